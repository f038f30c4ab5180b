"""The optimizers of the speed benchmark behind one interface. Each uses its own library's DTLZ2."""

import functools
import math
import statistics
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import torch

from torchmocsop import MOCSOPOptimizer, indicators, problems

PRESETS = ("paper", "adaptive")
BATCHED_RUNS = 20


@dataclass(frozen=True)
class Case:
    """`layers` are the divisions of a lattice of `pop_size` directions. A timed repeat is `block` evaluations."""

    name: str
    n_obj: int
    pop_size: int
    n_var: int
    layers: tuple[int, int]
    generations: int

    @property
    def block(self) -> int:
        # A generation of MOCSOP evaluates two populations.
        return 2 * self.pop_size * self.generations

    def igd(self, f: torch.Tensor | np.ndarray) -> float:
        return indicators.igd(f, problems.DTLZ2(n_obj=self.n_obj).pareto_front())


class Contender(Protocol):
    runs: int
    n_evals: int

    def advance(self, n_evals: int) -> None:
        """Search, in whole generations, until each run has made about this many evaluations in all."""

    def igd(self) -> float | None: ...


class Ours:
    def __init__(self, case: Case, device: torch.device, seed: int, *, preset: str, runs: int, compile: bool) -> None:
        self._case, self.runs, self.n_evals = case, runs, 0
        self._optimizer = MOCSOPOptimizer(
            problems.DTLZ2(n_obj=case.n_obj, n_var=case.n_var),
            pop_size=case.pop_size,
            preset=preset,
            runs=runs,
            seed=seed,
            device=device,
            dtype=torch.float32,
            compile=compile,
        )

    def advance(self, n_evals: int) -> None:
        while self.n_evals < n_evals:
            self.n_evals = self._optimizer.step().n_evals

    def igd(self) -> float:
        return statistics.median(self._case.igd(run.f) for run in self._optimizer.result().runs)


class ObjectiveAlone:
    """The floor: our DTLZ2 on batches of one population, with no search."""

    runs = 1

    def __init__(self, case: Case, device: torch.device, seed: int) -> None:
        self._problem = problems.DTLZ2(n_obj=case.n_obj, n_var=case.n_var).to(device)
        self._x = torch.rand(case.pop_size, case.n_var, generator=torch.Generator().manual_seed(seed)).to(device)
        self.n_evals = 0

    @torch.inference_mode()
    def advance(self, n_evals: int) -> None:
        while self.n_evals < n_evals:
            self.n_evals += len(self._problem(self._x))

    def igd(self) -> None:
        return None


class Pymoo:
    """NSGA-III with pymoo's default operators, always on the CPU and in float64."""

    runs = 1

    def __init__(self, case: Case, device: torch.device, seed: int) -> None:
        from pymoo.algorithms.moo.nsga3 import NSGA3
        from pymoo.core.termination import NoTermination
        from pymoo.problems import get_problem
        from pymoo.util.ref_dirs import get_reference_directions

        directions = np.vstack(
            [
                get_reference_directions("das-dennis", case.n_obj, n_partitions=divisions, scaling=scaling)
                for divisions, scaling in zip(case.layers, (1.0, 0.5), strict=True)
                if divisions
            ]
        )
        problem = get_problem("dtlz2", n_var=case.n_var, n_obj=case.n_obj)
        # Its default search for duplicates is quadratic in N and linear in D, and no other contender has one.
        self._algorithm = NSGA3(directions, pop_size=case.pop_size, eliminate_duplicates=False)
        self._algorithm.setup(problem, termination=NoTermination(), seed=seed)
        self._case, self.n_evals = case, 0

    def advance(self, n_evals: int) -> None:
        while self.n_evals < n_evals:
            self._algorithm.next()
            self.n_evals = self._algorithm.evaluator.n_eval

    def igd(self) -> float:
        return _igd_of_population(self._case, self._algorithm.pop.get("F"))


class Pygmo:
    """NSGA-III in C++, always on the CPU and in float64. Its population must be a multiple of 4."""

    runs = 1

    def __init__(self, case: Case, device: torch.device, seed: int) -> None:
        import pygmo

        self._case, self._seed, self._pygmo = case, seed, pygmo
        problem = pygmo.problem(pygmo.dtlz(prob_id=2, dim=case.n_var, fdim=case.n_obj))
        self._population = pygmo.population(problem, size=4 * math.ceil(case.pop_size / 4), seed=seed)
        self.n_evals = len(self._population)

    def advance(self, n_evals: int) -> None:
        size, (outer, inner) = len(self._population), self._case.layers
        generations = max(1, round((n_evals - self.n_evals) / size))
        self._seed += 1
        # One call for all generations, so that the loop stays in C++.
        nsga3 = self._pygmo.nsga3(
            gen=generations, mut=1 / self._case.n_var, divisions=outer, divisions_inner=inner, seed=self._seed
        )
        self._population = self._pygmo.algorithm(nsga3).evolve(self._population)
        self.n_evals += generations * size

    def igd(self) -> float:
        return _igd_of_population(self._case, self._population.get_f())


class EvoMO:
    """NSGA-III in torch. It draws from the global generator."""

    runs = 1

    def __init__(self, case: Case, device: torch.device, seed: int, *, compile: bool) -> None:
        from evomo.algorithms import NSGA3
        from evomo.problems.numerical import DTLZ2
        from evox.workflows import StdWorkflow

        torch.manual_seed(seed)
        lower, upper = torch.zeros(case.n_var, device=device), torch.ones(case.n_var, device=device)
        algorithm = NSGA3(case.pop_size, case.n_obj, lower, upper, device=device)
        self._workflow = StdWorkflow(algorithm, DTLZ2(d=case.n_var, m=case.n_obj), device=device)
        self._workflow.init_step()
        step = self._workflow.step
        self._step = torch.compile(step, dynamic=False, fullgraph=True) if compile else step
        self._case, self.n_evals = case, case.pop_size

    @torch.no_grad()
    def advance(self, n_evals: int) -> None:
        # Its crossover drops an odd last parent.
        children = self._case.pop_size // 2 * 2
        for _ in range(max(1, round((n_evals - self.n_evals) / children))):
            self._step()
            self.n_evals += children

    def igd(self) -> float:
        return _igd_of_population(self._case, self._workflow.algorithm.fit.cpu().numpy())


def _igd_of_population(case: Case, f: np.ndarray) -> float:
    import moocore

    return case.igd(moocore.filter_dominated(f))


Factory = Callable[[Case, torch.device, int], Contender]

MODES = {
    "eager": (1, False),
    "compiled": (1, True),
    "runs20-eager": (BATCHED_RUNS, False),
    "runs20-compiled": (BATCHED_RUNS, True),
}
OURS: dict[str, Factory] = {
    f"{preset}-{mode}": functools.partial(Ours, preset=preset, runs=runs, compile=compile)
    for preset in PRESETS
    for mode, (runs, compile) in MODES.items()
}
PEERS: dict[str, Factory] = {
    "pymoo": Pymoo,
    "pygmo": Pygmo,
    "evomo-eager": functools.partial(EvoMO, compile=False),
    "evomo-compiled": functools.partial(EvoMO, compile=True),
}
CONTENDERS: dict[str, Factory] = {**OURS, **PEERS, "objective": ObjectiveAlone}
