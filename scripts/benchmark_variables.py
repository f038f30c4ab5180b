"""Missed hypervolume with choices, integers and bits, beside pymoo at the same budget and with populations of 100.

    python scripts/benchmark_variables.py [GROUP ...] [--runs 10] [--functions 1 17 ...] [--data FOLDER]
    python scripts/benchmark_variables.py --time

Needs the `experiments` extra, and for the NAS groups a folder with the two tables as CSV files. A figure is
1 - HV / best HV: the median over the runs, and the geometric mean of those over a group's tasks. The best front is the
true one where that is known, and else the best of all that is in the cache. Finished runs are kept there.
"""

import argparse
import hashlib
import statistics
import time
from pathlib import Path

import moocore
import numpy as np
import torch
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core import variable
from pymoo.core.mixed import MixedVariableGA
from pymoo.core.problem import Problem
from pymoo.core.repair import Repair
from pymoo.operators.crossover.ux import UniformCrossover
from pymoo.operators.mutation.bitflip import BitflipMutation
from pymoo.operators.sampling.rnd import BinaryRandomSampling
from pymoo.operators.survival.rank_and_crowding import RankAndCrowding
from pymoo.optimize import minimize
from variable_tasks import groups

import torchmocsop

POP_SIZE = 100
FUNCTIONS = range(1, 93, 16)
METHODS = ("pymoo", "paper", "adaptive")


class Recorder:
    """Evaluates a task for several runs, whose rows come run after run, and keeps what each has seen."""

    def __init__(self, task, runs):
        self.task, self.points, self.values = task, [[] for _ in range(runs)], [[] for _ in range(runs)]

    def __call__(self, x):
        x = np.asarray(x, dtype=float)
        f, g = self.task.evaluate(x)
        for run, rows in enumerate(np.split(np.arange(len(x)), len(self.points))):
            self.points[run] += [hash(row.tobytes()) for row in x[rows] + 0.0]
            self.values[run].append(f[rows][(g[rows] <= 0).all(1)])
        return f, g

    def outcome(self, run, x):
        """What is stored of a run that has returned the points `x`."""
        f, g = self.task.evaluate(np.asarray(x, dtype=float))
        seen, points = np.concatenate(self.values[run]), self.points[run]
        return {
            "returned": f[(g <= 0).all(1)],
            "evaluated": moocore.filter_dominated(seen) if len(seen) else seen,
            "repeated": 1 - len(set(points)) / len(points),
        }


class Batched(Problem):
    """A function of rows as a pymoo problem, whose points are rows or dicts."""

    def __init__(self, function, **options):
        super().__init__(**options)
        self.function = function

    def rows(self, x):
        return np.array([[point[name] for name in self.vars] for point in x], dtype=float) if x.ndim == 1 else x

    def _evaluate(self, x, out):
        out["F"], g = self.function(self.rows(x))
        if self.n_ieq_constr:
            out["G"] = g


class RoundIntegers(Repair):
    def __init__(self, whole):
        super().__init__()
        self.whole = whole

    def _do(self, problem, x, **kwargs):
        return np.where(self.whole, x.round(), x)


def pymoo_setup(task):
    """The problem's options and the algorithm."""
    if task.kind == "choices":
        choices = {f"x{index}": variable.Choice(options=list(range(n))) for index, n in enumerate(task.levels)}
        return {"vars": choices}, MixedVariableGA(POP_SIZE, survival=RankAndCrowding())
    if task.kind == "bits":
        moves = {"sampling": BinaryRandomSampling(), "crossover": UniformCrossover(), "mutation": BitflipMutation()}
        return {"n_var": len(task.levels), "xl": 0, "xu": 1, "vtype": bool}, NSGA2(POP_SIZE, **moves)
    lower, upper = np.array([(0, n - 1) if n else (-5, 5) for n in task.levels], dtype=float).T
    repair = RoundIntegers([n is not None for n in task.levels])
    return {"n_var": len(lower), "xl": lower, "xu": upper}, NSGA2(POP_SIZE, repair=repair)


def run_pymoo(task, runs):
    n_constraints = task.evaluate(np.zeros((1, len(task.levels))))[1].shape[1]
    for seed in range(runs):
        recorder, (options, algorithm) = Recorder(task, 1), pymoo_setup(task)
        problem = Batched(recorder, n_obj=task.n_obj, n_ieq_constr=n_constraints, **options)
        result = minimize(problem, algorithm, ("n_eval", task.budget), seed=seed)
        yield recorder.outcome(0, problem.rows(result.pop.get("X")))


def variables_of(task):
    if task.kind == "bits":
        return [torchmocsop.Binary(size=len(task.levels))]
    if task.kind == "choices":
        return [torchmocsop.Choice(range(n)) for n in task.levels]
    return [torchmocsop.Int(0, n - 1) if n else torchmocsop.Float(-5, 5) for n in task.levels]


def run_mocsop(task, runs, preset, seed=0):
    recorder = Recorder(task, runs)

    def objective(x):
        f, g = recorder(x.numpy())
        return (f, g) if g.size else f

    options = {"n_obj": task.n_obj, "pop_size": POP_SIZE, "preset": preset, "runs": runs, "seed": seed, "device": "cpu"}
    result = torchmocsop.MOCSOPOptimizer(objective, variables=variables_of(task), **options).run(task.budget)
    return [recorder.outcome(run, own.x.numpy()) for run, own in enumerate(result.runs)]


def search_version():
    """Changes with the code of the search, so that the cache never answers for an older one."""
    package = Path(torchmocsop.__file__).parent
    files = sorted([*package.glob("algorithm/**/*.py"), *package.glob("space/*.py")])
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:8]


def outcomes(task, method, runs, cache):
    label = method if method == "pymoo" else f"{method}-{search_version()}"
    paths = [cache / task.name / f"{label}-{task.budget}-{run + 1}-of-{runs}.npz" for run in range(runs)]
    if not all(path.exists() for path in paths):
        paths[0].parent.mkdir(parents=True, exist_ok=True)
        found = run_pymoo(task, runs) if method == "pymoo" else run_mocsop(task, runs, method)
        for path, outcome in zip(paths, found, strict=True):
            np.savez(path, **outcome)
    return [dict(np.load(path)) for path in paths]


def missed_hypervolume(task, cache):
    """A function from a front to the share of the best front's hypervolume that it lacks."""
    seen = [np.load(path)["evaluated"] for path in (cache / task.name).glob("*.npz")]
    best = moocore.filter_dominated(np.concatenate([task.front(), *seen]))
    reference = best.max(0) + 0.1 * np.ptp(best, axis=0) if task.reference is None else task.reference
    whole = moocore.hypervolume(best, ref=reference)
    return lambda front: max(0, 1 - moocore.hypervolume(front, ref=reference) / whole) if len(front) else 1


def report(name, tasks, methods, runs, cache):
    figures = {method: [] for method in methods}
    for task in tasks:
        found = {method: outcomes(task, method, runs, cache) for method in methods}
        missed = missed_hypervolume(task, cache)
        for method, own in found.items():
            each = [(missed(run["returned"]), missed(run["evaluated"]), run["repeated"]) for run in own]
            figures[method].append(np.median(each, axis=0))
    for method, medians in figures.items():
        returned, evaluated, repeated = np.transpose(medians)
        means = (np.prod(part) ** (1 / len(part)) for part in (returned, evaluated))
        print(f"{name:17}{method:9}", *(f"{100 * value:10.4f}%" for value in (*means, repeated.mean())), flush=True)


def report_time(block=250, budget=3000):
    """CPU microseconds per evaluation of a trivial objective, with a block of each kind of variable."""
    weights = torch.rand(4 * block, 2, generator=torch.Generator().manual_seed(0)) - 0.5

    def seconds(run, evaluations):
        start = time.process_time()
        run(evaluations)
        return (time.process_time() - start) / evaluations

    def ours(**space):
        optimizer = torchmocsop.MOCSOPOptimizer(lambda x: x @ weights, n_obj=2, seed=0, device="cpu", **space)
        optimizer.run(budget)
        return lambda evaluations: optimizer.run(optimizer.n_evals + evaluations)

    kinds = (torchmocsop.Float(0, 1, size=block), torchmocsop.Int(0, 15, size=block))
    kinds += (torchmocsop.Choice(range(4), size=block), torchmocsop.Binary(size=block))
    searches = {"floats": ours(bounds=(0, torch.ones(4 * block))), "mixed": ours(variables=list(kinds))}
    rounds = [{name: seconds(run, budget) for name, run in searches.items()} for _ in range(7)]
    times = {name: statistics.median(one[name] for one in rounds) for name in searches}

    theirs = variable.Real(bounds=(0, 1)), variable.Integer(bounds=(0, 15))
    theirs += variable.Choice(options=list(range(4))), variable.Binary()
    named = {f"x{index}": theirs[index // block] for index in range(4 * block)}
    problem = Batched(lambda x: (x @ weights.numpy(), None), vars=named, n_obj=2)
    algorithm = MixedVariableGA(POP_SIZE, survival=RankAndCrowding())
    times["pymoo, mixed"] = seconds(lambda n: minimize(problem, algorithm, ("n_eval", n), seed=0), 3 * POP_SIZE)
    for name, taken in times.items():
        print(f"{name:13}{1e6 * taken:9.1f} µs per evaluation")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("groups", nargs="*", help="by default all")
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=METHODS)
    parser.add_argument("--runs", type=int, default=10)
    parser.add_argument("--functions", type=int, nargs="+", default=FUNCTIONS, help="of bbob-biobj-mixint, 1 to 92")
    parser.add_argument("--instance", type=int, default=3, help="of bbob-biobj-mixint and of the generated tasks")
    parser.add_argument("--data", type=Path, default=Path(), help="the folder of the two tables")
    parser.add_argument("--cache", type=Path, default=Path("runs/benchmark-variables"))
    parser.add_argument("--time", action="store_true", help="measure the time per evaluation instead")
    args = parser.parse_args()
    torch.set_num_threads(1)
    if args.time:
        report_time()
        return
    makers = groups(args.data, args.functions, args.instance)
    if unknown := set(args.groups) - set(makers):
        parser.error(f"groups must be among {', '.join(makers)}, got {', '.join(unknown)}")
    try:
        tasks = {name: [make() for make in makers[name]] for name in args.groups or makers}
    except FileNotFoundError as error:
        parser.error(f"--data must be a folder that holds {Path(error.filename).name}, got {args.data}")
    print(f"{'':26} {'returned':>11} {'evaluated':>11} {'repeated':>11}")
    for name, group in tasks.items():
        report(name, group, args.methods, args.runs, args.cache)


if __name__ == "__main__":
    main()
