"""Running a preset or a peer on a built-in problem, and scoring it as the paper does."""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import torch

from experiments import peers
from experiments.catalog import WITH_CURVES, WITH_LEADERS, Instance
from experiments.store import Record
from torchmocsop import MOCSOPOptimizer, Preset, Snapshot, indicators, problems

CURVE_POINTS = 16
# Scored against the whole reference front, a curve would cost as much as the search.
CURVE_FRONT_POINTS = 1000
# Figures 4 and 12 show the swarm after 3 and 51 populations' worth of evaluations.
LEADER_GENERATIONS = {1: "early", 25: "late"}


@dataclass(frozen=True)
class Settings:
    compile: bool
    device: str
    hv_samples: int


def build(instance: Instance, seed: int = 0) -> problems.Benchmark:
    problem = problems.get(instance.problem, n_obj=instance.n_obj, n_var=instance.n_var)
    return problems.Scrambled(problem, seed) if instance.family == "scrambled" else problem


def record_budgets(
    instances: Sequence[Instance], preset: Preset, runs: int, seed: int, settings: Settings
) -> Iterator[tuple[Instance, Record]]:
    """The records of instances that differ only in their budgets, each as one batch of runs passes it."""
    started = time.process_time()
    shape, problem = instances[0].any_budget(), build(instances[0], seed)
    true_front = problem.pareto_front()
    coarse_front = problem.pareto_front(CURVE_FRONT_POINTS) if shape in WITH_CURVES else None
    swarms: dict[str, np.ndarray] = {}

    def keep_leaders(snapshot: Snapshot) -> None:
        if stage := LEADER_GENERATIONS.get(snapshot.generation):
            swarms[f"{stage}_swarm"] = snapshot.swarm_f.cpu().numpy()
            swarms[f"{stage}_winners"] = snapshot.winners.cpu().numpy()

    optimizer = MOCSOPOptimizer(
        problem,
        pop_size=shape.pop_size,
        preset=preset,
        runs=runs,
        seed=seed,
        device=settings.device,
        dtype=torch.float32,
        compile=settings.compile,
        callbacks=[keep_leaders] if shape in WITH_LEADERS else None,
    )
    stops = {one: [one.budget] if coarse_front is None else _curve_stops(one) for one in instances}
    curve: dict[int, list[float]] = {}
    for stop in sorted(set().union(*stops.values())):
        fronts = [run.f.numpy() for run in optimizer.run(max_evals=stop, progress=False).runs]
        if coarse_front is not None:
            curve[stop] = [indicators.igd(f, coarse_front) for f in fronts]
        for instance in (one for one in instances if one.budget == stop):
            scores = _front_scores(fronts, true_front, settings.hv_samples) | _leader_scores(swarms, true_front)
            details = dict(swarms)
            if curve:
                details["curve_evals"] = np.array(stops[instance])
                details["curve_igd"] = np.array([curve[evals] for evals in stops[instance]]).T
                scores["igd_over_time"] = np.exp(np.log(details["curve_igd"]).mean(1))
            used = {**vars(settings), "cpu_seconds": time.process_time() - started}
            yield instance, Record(fronts, scores, details, used)


def record_peer(instance: Instance, peer: str, runs: int, seed: int, settings: Settings) -> Record:
    started, problem = time.process_time(), build(instance, seed)
    fronts = []
    for run_seed in np.random.SeedSequence(seed).generate_state(runs).tolist():
        task = peer_task(problem, instance.pop_size, run_seed, lambda spent: spent / instance.budget)
        fronts.append(peers.Search(peer, task).front_at(instance.budget))
    scores = _front_scores(fronts, problem.pareto_front(), settings.hv_samples)
    return Record(fronts, scores, {}, {"hv_samples": settings.hv_samples, "cpu_seconds": time.process_time() - started})


def peer_task(problem: problems.Benchmark, pop_size: int, seed: int, progress: Callable[[int], float]) -> peers.Task:
    bounds = problem.lower.double().numpy(), problem.upper.double().numpy()
    return peers.Task(lambda x: problem(torch.as_tensor(x)).numpy(), bounds, problem.n_obj, pop_size, seed, progress)


def _curve_stops(instance: Instance) -> list[int]:
    """Dense at the start, where most happens."""
    shares = np.linspace(0, 1, CURVE_POINTS) ** 2
    return [round(instance.pop_size + share * (instance.budget - instance.pop_size)) for share in shares.tolist()]


def _front_scores(fronts: list[np.ndarray], true_front: torch.Tensor, hv_samples: int) -> dict[str, np.ndarray]:
    volumes = [
        indicators.normalized_hypervolume(f, true_front, n_samples=hv_samples, seed=run) for run, f in enumerate(fronts)
    ]
    return {"igd": np.array([indicators.igd(f, true_front) for f in fronts]), "hv": np.array(volumes)}


def _leader_scores(swarms: dict[str, np.ndarray], true_front: torch.Tensor) -> dict[str, np.ndarray]:
    """The paper's claims in numbers: leaders lie near the ideal point at first, and later cover the whole front."""
    scores = {}
    if "early_swarm" in swarms:
        gaps = swarms["early_swarm"] - true_front.numpy().min(0)
        # In raw units the norm wins almost by definition. A plot's axes scale each objective to the swarm's extent.
        for suffix, unit in (("", 1), ("_scaled", gaps.max(1, keepdims=True))):
            distances = np.linalg.norm(gaps / unit, axis=2)
            scores[f"early_leader_distance{suffix}"] = distances.mean(1, where=swarms["early_winners"])
    if "late_swarm" in swarms:
        pools = (f[winners] for f, winners in zip(swarms["late_swarm"], swarms["late_winners"], strict=True))
        scores["late_leader_igd"] = np.array([indicators.igd(pool, true_front) for pool in pools])
    return scores
