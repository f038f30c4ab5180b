"""Other libraries' optimizers with their default operators, behind one interface."""

import contextlib
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import moocore
import numpy as np

# The divisions of the outer and inner lattice that have as many directions as the population has members.
LAYERS = {2: (99, 0), 3: (13, 0), 5: (5, 0), 8: (3, 2)}
# pymoo's search for duplicates is quadratic in N and linear in D. With many variables it finds none.
MOST_VARIABLES_WITH_DUPLICATE_SEARCH = 100
COMOCMA_KERNELS = 5

# The evaluations so far, and the values of the population.
Generation = tuple[int, np.ndarray]


@dataclass(frozen=True)
class Task:
    """`progress` maps the evaluations so far to the share of the budget that is spent, for RVEA and LMOCSO."""

    objective: Callable[[Any], Any]
    bounds: tuple[np.ndarray, np.ndarray]
    n_obj: int
    pop_size: int
    seed: int
    progress: Callable[[int], float]
    reference_point: np.ndarray | None = None


class Search:
    """A peer at work. It has made `n_evals` evaluations, and `f` are the values of its population."""

    def __init__(self, peer: str, task: Task) -> None:
        if peer.startswith("EvoMO "):
            self._generations = _evomo(peer.removeprefix("EvoMO "), task)
        else:
            self._generations = _comocma(task) if peer == "comocma" else _pymoo(peer, task)
        self.n_evals, self.f = next(self._generations)

    def front_at(self, n_evals: int) -> np.ndarray:
        """Carries on, in whole generations, until it has made this many evaluations or has converged."""
        while self.n_evals < n_evals and (generation := next(self._generations, None)):
            self.n_evals, self.f = generation
        return moocore.filter_dominated(self.f)


def pymoo_algorithm(peer: str, n_obj: int, pop_size: int, **options: Any) -> Any:
    if peer == "NSGA-II":
        from pymoo.algorithms.moo.nsga2 import NSGA2

        return NSGA2(pop_size=pop_size, **options)
    if peer == "SMS-EMOA":
        from pymoo.algorithms.moo.sms import SMSEMOA

        return SMSEMOA(pop_size=pop_size, **options)
    if peer == "AGE-MOEA":
        from pymoo.algorithms.moo.age import AGEMOEA

        return AGEMOEA(pop_size=pop_size, **options)
    if peer == "NSGA-III":
        from pymoo.algorithms.moo.nsga3 import NSGA3

        return NSGA3(pymoo_directions(n_obj, LAYERS[n_obj]), **options)
    if peer == "RVEA":
        from pymoo.algorithms.moo.rvea import RVEA

        return RVEA(pymoo_directions(n_obj, LAYERS[n_obj]), **options)
    raise ValueError(f"unknown peer {peer!r}")


def pymoo_directions(n_obj: int, layers: tuple[int, int]) -> np.ndarray:
    from pymoo.util.ref_dirs import get_reference_directions

    return np.vstack(
        [
            get_reference_directions("das-dennis", n_obj, n_partitions=divisions, scaling=scaling)
            for divisions, scaling in zip(layers, (1.0, 0.5), strict=True)
            if divisions
        ]
    )


def _horizon(generation: int, progress: float) -> int:
    """The number of generations that the whole budget allows at the pace so far."""
    return max(generation, round(generation / progress))


def _pymoo(peer: str, task: Task) -> Iterator[Generation]:
    from pymoo.core.problem import Problem

    class Batched(Problem):
        def _evaluate(self, x: np.ndarray, out: dict[str, Any], *args: Any, **kwargs: Any) -> None:
            out["F"] = task.objective(x)

    lower, upper = task.bounds
    problem = Batched(n_var=len(lower), n_obj=task.n_obj, xl=lower, xu=upper)
    is_small = len(lower) <= MOST_VARIABLES_WITH_DUPLICATE_SEARCH
    algorithm = pymoo_algorithm(peer, task.n_obj, task.pop_size, eliminate_duplicates=is_small)
    algorithm.setup(problem, termination=("n_gen", _horizon(1, task.progress(task.pop_size))), seed=task.seed)
    generation = 0
    while True:
        algorithm.next()
        generation += 1
        yield algorithm.evaluator.n_eval, algorithm.pop.get("F")
        algorithm.termination.n_max_gen = _horizon(generation, task.progress(algorithm.evaluator.n_eval))


def _evomo(name: str, task: Task) -> Iterator[Generation]:
    """In float32. It draws from torch's global generator."""
    import torch
    from evomo.algorithms import LMOCSO, NSGA3
    from evox.core import Problem
    from evox.workflows import StdWorkflow

    n_evals = 0

    class Batched(Problem):
        def evaluate(self, x: torch.Tensor) -> torch.Tensor:
            nonlocal n_evals
            n_evals += len(x)
            return torch.as_tensor(task.objective(x))

    torch.manual_seed(task.seed)
    lower, upper = (torch.as_tensor(bound, dtype=torch.float32) for bound in task.bounds)
    kind = {"LMOCSO": LMOCSO, "NSGA-III": NSGA3}[name]
    workflow = StdWorkflow(kind(n_objs=task.n_obj, pop_size=task.pop_size, lb=lower, ub=upper), Batched())
    algorithm, step, generation = workflow.algorithm, workflow.init_step, 0
    while True:
        with torch.no_grad():
            step()
        step, generation = workflow.step, generation + 1
        # Directions without a member are rows of NaN.
        yield n_evals, algorithm.fit[algorithm.fit.isfinite().all(1)].double().numpy()
        algorithm.max_gen = _horizon(generation, task.progress(n_evals))


def _comocma(task: Task) -> Iterator[Generation]:
    """Its population is the means of its kernels. It draws from NumPy's global generator."""
    import comocma

    np.random.seed(task.seed)
    lower, upper = task.bounds
    starts = np.random.uniform(lower, upper, (COMOCMA_KERNELS, len(lower)))
    # With a seed of its own, each kernel would reset the global generator.
    options = {"bounds": [lower, upper], "seed": np.nan, "verbose": -9, "verb_log": 0}
    # Its loggers make folders, even when they write nothing.
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        kernels = comocma.get_cmas(starts, float(np.mean(upper - lower)) / 5, options)
        solver = comocma.Sofomore(kernels, list(task.reference_point), {"archive": False, "verb_log": 0})
    while not solver.stop():
        x = solver.ask("all")
        solver.tell(x, task.objective(np.array(x)))
        yield solver.countevals, np.array([kernel.objective_values for kernel in solver.kernels])
