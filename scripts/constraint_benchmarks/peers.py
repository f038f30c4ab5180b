"""The fronts that pymoo's algorithms find, kept on disk because they are slow to get."""

import numpy as np
from pymoo.algorithms.moo.ctaea import CTAEA
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.algorithms.moo.nsga3 import NSGA3
from pymoo.optimize import minimize
from pymoo.util.ref_dirs import get_reference_directions

# By number of objectives: lattices of 100 and 91 directions.
PARTITIONS = {2: 99, 3: 12}
PEERS = {
    "NSGA-II": lambda directions: NSGA2(len(directions)),
    "NSGA-III": NSGA3,
    "C-TAEA": CTAEA,
}


def lattice(n_obj):
    return get_reference_directions("das-dennis", n_obj, n_partitions=PARTITIONS[n_obj])


def cached(path, compute):
    """The array in `path`, computed and stored first if it is not there."""
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        unfinished = path.with_suffix(".part.npy")
        np.save(unfinished, compute())
        unfinished.replace(path)
    return np.load(path)


def final_front(problem, algorithm, evals, seed):
    """The feasible part of the whole last population: `result.F` may hold only the point nearest to each direction."""
    population = minimize(problem, algorithm, ("n_eval", evals), seed=seed).pop
    return population.get("F")[population.get("FEAS")[:, 0]]


def peer_front(cache, name, problem, peer, evals, seed):
    path = cache / f"{name}_{peer}_{evals}_{seed}.npy"
    return cached(path, lambda: final_front(problem, PEERS[peer](lattice(problem.n_obj)), evals, seed))
