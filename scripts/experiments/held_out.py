"""The comparison on problems that no preset was tuned on. Every method evaluates the same pymoo problem, in float64."""

import time
from dataclasses import replace
from typing import Any

import moocore
import numpy as np
import torch
from pymoo.optimize import minimize
from pymoo.problems import get_problem
from pymoo.problems.many.dtlz import DTLZ2, InvertedDTLZ1

from experiments.catalog import Instance, has_known_front
from experiments.methods import Method
from experiments.peers import pymoo_algorithm
from experiments.store import Record
from torchmocsop import MOCSOPOptimizer, Preset, indicators, problems

REFERENCE = 1.1


class InvertedDTLZ2(DTLZ2):
    def _evaluate(self, x: np.ndarray, out: dict[str, Any], *args: Any, **kwargs: Any) -> None:
        super()._evaluate(x, out, *args, **kwargs)
        out["F"] = 1 + self.g2(x[:, self.n_obj - 1 :])[:, None] - out["F"]


def build(instance: Instance) -> Any:
    sizes = {"n_var": instance.n_var, "n_obj": instance.n_obj}
    if inverted := {"inverted_dtlz1": InvertedDTLZ1, "inverted_dtlz2": InvertedDTLZ2}.get(instance.problem):
        return inverted(**sizes)
    return get_problem(instance.problem, **(sizes if "dtlz" in instance.problem else {}))


def record(instance: Instance, method: Method, runs: int, seed: int) -> Record:
    """The feasible fronts, without scores, as the scale of a score may depend on the other methods."""
    started = time.process_time()
    if isinstance(method, str):
        seeds = np.random.SeedSequence(seed).generate_state(runs).tolist()
        fronts = [_peer_front(instance, method, one) for one in seeds]
    else:
        fronts = _our_fronts(instance, method, runs, seed)
    return Record(fronts, {}, {}, {"cpu_seconds": time.process_time() - started})


def with_volumes(instance: Instance, records: dict[str, Record]) -> dict[str, Record]:
    """Adds exact HV: the ideal point is scaled to 0, the nadir to 1, and the volume up to 1.1 to at most 1."""
    pooled = np.vstack([front for one in records.values() for front in one.fronts])
    ideal, nadir = _extent(instance, pooled)
    span, corner = np.where(nadir > ideal, nadir - ideal, 1) * REFERENCE, np.ones(instance.n_obj)

    def volumes(one: Record) -> np.ndarray:
        return np.array([indicators.hypervolume((f - ideal) / span, corner) for f in one.fronts])

    return {name: replace(one, scores={"hv": volumes(one)}) for name, one in records.items()}


def _extent(instance: Instance, pooled: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The true front's; for an engineering problem, that of the best points that any method found."""
    if "dtlz" in instance.problem or not len(pooled):
        return np.zeros(instance.n_obj), np.full(instance.n_obj, 0.5 if "dtlz1" in instance.problem else 1.0)
    is_known = has_known_front(instance)
    front = problems.get(instance.problem).pareto_front().numpy() if is_known else moocore.filter_dominated(pooled)
    return front.min(0), front.max(0)


def _our_fronts(instance: Instance, preset: Preset, runs: int, seed: int) -> list[np.ndarray]:
    problem = build(instance)

    def objective(x: torch.Tensor) -> Any:
        # The truss divides by a cross-section that may be 0.
        with np.errstate(divide="ignore", invalid="ignore"):
            f, g = problem.evaluate(x.numpy(), return_values_of=["F", "G"])
        return (f, g) if problem.n_ieq_constr else f

    optimizer = MOCSOPOptimizer(
        objective,
        bounds=(problem.xl, problem.xu),
        n_obj=instance.n_obj,
        pop_size=instance.pop_size,
        preset=preset,
        runs=runs,
        seed=seed,
        device="cpu",
        dtype=torch.float64,
    )
    return [run.f[(run.g <= 0).all(1)].numpy() for run in optimizer.run(instance.budget, progress=False).runs]


def _peer_front(instance: Instance, peer: str, seed: int) -> np.ndarray:
    """From the whole last population, as pymoo's own answer may be a part of its non-dominated members."""
    algorithm = pymoo_algorithm(peer, instance.n_obj, instance.pop_size)
    with np.errstate(divide="ignore", invalid="ignore"):
        population = minimize(
            build(instance), algorithm, ("n_gen", instance.budget // instance.pop_size), seed=seed
        ).pop
    feasible = population.get("F")[population.get("CV")[:, 0] <= 0]
    return moocore.filter_dominated(feasible) if len(feasible) else feasible
