"""Each table is a generator of rows, the header first. Figures are medians unless they say otherwise."""

from functools import partial

import moocore
import numpy as np
from pymoo.algorithms.moo.rnsga3 import RNSGA3
from pymoo.problems import get_problem
from scipy.stats import rankdata

from constraint_benchmarks import equalities as with_equalities
from constraint_benchmarks.peers import PEERS, cached, final_front, lattice, peer_front
from torchmocsop import MOCSOPOptimizer, problems

# DAS-CMOP's eighth difficulty is (0.5, 0.5, 0.5).
SUITES = {f"mw{n}": () for n in range(1, 15)} | {f"dascmop{n}": (8,) for n in range(1, 10)}
DESIGNS = dict.fromkeys(("welded_beam", "osy", "truss2d", "carside", "tnk", "srn"), ())
ASPIRATION = np.array([0.1, 0.2, 0.3, 0.4, 0.15, 0.25, 0.35, 0.2])
WIDTH = 0.1


def suites(options):
    return _beside_peers(options, SUITES, list(PEERS), options.evals or 20_000)


def designs(options):
    return _beside_peers(options, DESIGNS, ["NSGA-II", "NSGA-III"], options.evals or 10_000)


def equalities(options):
    yield "Problem", "Variables", "Equalities", "Feasible runs", "Missed hypervolume", "Worst run"
    for name in _chosen(options, with_equalities.PROBLEMS):
        problem = with_equalities.PROBLEMS[name]
        known = cached(options.cache / f"{name}_front.npy", partial(with_equalities.solved_front, problem))
        fronts = _own_fronts(options, problem, options.evals or 20_000)
        missed, feasible = missed_volumes(fronts, known), sum(len(front) > 0 for front in fronts)
        sizes = map(str, (problem.n_var, problem.n_eq_constr, feasible))
        yield name, *sizes, f"{np.median(missed):.2%}", f"{missed.max():.2%}"


def aspirations(options):
    """DTLZ2's front is the unit sphere, so its nearest point lies in the aspiration's direction."""
    yield "Algorithm", "Within the width", "Distance from the front"
    problem, evals = get_problem("dtlz2", n_var=17, n_obj=8), options.evals or 30_000

    def peer(seed):
        compute = partial(final_front, problem, RNSGA3(ASPIRATION[None], 120, mu=WIDTH), evals, seed)
        return cached(options.cache / f"dtlz2_R-NSGA-III_{evals}_{seed}.npy", compute)

    own = _own_fronts(options, problem, evals, pop_size=128, aspirations=[ASPIRATION], aspiration_width=WIDTH)
    for name, fronts in {options.preset: own, "R-NSGA-III": list(map(peer, range(options.peer_runs)))}.items():
        within = [(np.abs(f - ASPIRATION / np.linalg.norm(ASPIRATION)).max(1) <= WIDTH).mean() for f in fronts]
        distance = [np.median(np.linalg.norm(f, axis=1)) - 1 for f in fronts]
        yield name, f"{np.median(within):.1%}", f"{np.median(distance):.1e}"


def tol(options):
    """Runs with `tol=1e-3`, against the median of three long ones."""
    yield "Problem", "Stops after", "Below the long runs", "Worst run"
    for name in _chosen(options, ("zdt1", "dtlz1", "dtlz2", "wfg4")):
        problem, evals = problems.get(name), options.evals or 150_000
        optimizer, known = partial(MOCSOPOptimizer, problem, preset=options.preset), problem.pareto_front().numpy()
        stopped = [optimizer(seed=seed).run(evals, tol=1e-3) for seed in range(options.runs)]
        long = optimizer(runs=3, seed=options.runs).run(evals).runs
        reached, best = (1 - missed_volumes([run.f.numpy() for run in runs], known) for runs in (stopped, long))
        loss, spent = 1 - reached / np.median(best), np.median([run.n_evals for run in stopped])
        yield name, f"{spent:,.0f}", f"{np.median(loss):.2%}", f"{loss.max():.2%}"


def missed_volumes(fronts, best):
    """1 − HV / HV of the `best` front, with objectives scaled to its range and the reference point at 1.1."""
    if not len(best):
        return np.ones(len(fronts))
    low, extent = best.min(0), np.ptp(best, axis=0)

    def volume(front):
        return moocore.hypervolume((front - low) / np.where(extent > 0, extent, 1), ref=1.1) if len(front) else 0.0

    return 1 - np.array([volume(front) for front in fronts]) / volume(best)


def _beside_peers(options, arguments, peers, evals):
    """Missed hypervolume against the joint front of all runs."""
    yield "Problem", options.preset, *peers
    medians, is_feasible = [], []
    for name in _chosen(options, arguments):
        problem, seeds = get_problem(name, *arguments[name]), range(options.peer_runs)
        found = [_own_fronts(options, problem, evals, pop_size=len(lattice(problem.n_obj)))]
        found += [[peer_front(options.cache, name, problem, peer, evals, seed) for seed in seeds] for peer in peers]
        joint = np.concatenate([front for fronts in found for front in fronts])
        joint = moocore.filter_dominated(joint) if len(joint) else joint
        medians.append([np.median(missed_volumes(fronts, joint)) for fronts in found])
        is_feasible.append([np.mean([len(front) > 0 for front in fronts]) for fronts in found])
        yield name, *(f"{missed:.2%}" for missed in medians[-1])
    if medians:
        yield "Mean rank", *(f"{rank:.2f}" for rank in rankdata(medians, axis=1).mean(0))
        yield "Runs with a feasible point", *(f"{share:.1%}" for share in np.mean(is_feasible, 0))


def _own_fronts(options, problem, evals, **keywords):
    result = MOCSOPOptimizer(problem, preset=options.preset, runs=options.runs, seed=1, **keywords).run(evals)
    return [run.f.numpy()[: None if run.feasible else 0] for run in result.runs]


def _chosen(options, names):
    return [name for name in names if options.problems is None or name in options.problems]
