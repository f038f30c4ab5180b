"""COCO's `bbob-biobj` suite as batched objectives, and the share of the best known hypervolume that a set misses."""

import functools
import re
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import cocoex
import moocore
import numpy as np
import torch
from numpy.typing import ArrayLike

from experiments import peers
from experiments.catalog import COCO_METRICS, Instance, coco_numbers
from experiments.methods import Method
from experiments.store import Record
from torchmocsop import MOCSOPOptimizer

BOUND = 5.0
# The best known hypervolume can be beaten, and a geometric mean needs positive terms.
LEAST_MISSED = 1e-6


class BiobjProblem:
    """Maps `(n, D)` points to `(n, 2)` values in float64, and keeps the values in the order of evaluation."""

    def __init__(self, function: int, instance: int, n_var: int) -> None:
        self.bounds = np.full(n_var, -BOUND), np.full(n_var, BOUND)
        self._key = function, instance, n_var
        self._suite = _suite(*self._key)
        self._problem = self._suite[0]
        self._batches: list[np.ndarray] = []

    def __call__(self, x: ArrayLike) -> np.ndarray:
        f = np.array(list(map(self._problem, np.ascontiguousarray(x, dtype=np.float64))))
        self._batches.append(f)
        return f.copy()

    def evaluated(self) -> np.ndarray:
        return np.concatenate(self._batches)

    @property
    def nadir(self) -> np.ndarray:
        return np.array(self._problem.largest_fvalues_of_interest)

    def missed(self, f: ArrayLike) -> float:
        """1 - HV / best known HV, with the ideal point scaled to 0 and the nadir, which is the reference, to 1."""
        ideal, nadir, best_known = _reference(*self._key)
        scaled = (np.asarray(f, dtype=np.float64) - ideal) / (nadir - ideal)
        inside = scaled[(scaled < 1).all(1)]
        volume = moocore.hypervolume(inside, ref=[1, 1]) if len(inside) else 0.0
        return max(1 - volume / best_known, LEAST_MISSED)


def record(instance: Instance, method: Method, runs: int, seed: int) -> Record:
    """Scores the front at the end, all evaluated points, and the front after a tenth of the budget."""
    started, numbers = time.process_time(), coco_numbers(instance)
    fronts, scores = [], []
    for run_seed in np.random.SeedSequence([seed, *numbers]).generate_state(runs).tolist():
        problem = BiobjProblem(*numbers, instance.n_var)
        front_at = _search(problem, instance, method, run_seed)
        early = front_at(max(instance.budget // 10, instance.pop_size))
        fronts.append(front_at(instance.budget))
        scores.append([problem.missed(f) for f in (fronts[-1], problem.evaluated()[: instance.budget], early)])
    named = dict(zip(COCO_METRICS, np.array(scores).T, strict=True))
    return Record(fronts, named, {}, {"cpu_seconds": time.process_time() - started})


def _search(problem: BiobjProblem, instance: Instance, method: Method, seed: int) -> Callable[[int], np.ndarray]:
    """A function that carries the search on to a number of evaluations, and returns its front."""
    if isinstance(method, str):
        # comocma needs a reference point. The score's own is the best that it could be given.
        task = peers.Task(
            problem, problem.bounds, 2, instance.pop_size, seed, lambda spent: spent / instance.budget, problem.nadir
        )
        return peers.Search(method, task).front_at
    optimizer = MOCSOPOptimizer(
        problem,
        bounds=problem.bounds,
        n_obj=2,
        pop_size=instance.pop_size,
        preset=method,
        seed=seed,
        device="cpu",
        dtype=torch.float64,
    )
    return lambda n_evals: optimizer.run(n_evals, progress=False).f.numpy()


def _suite(function: int, instance: int, n_var: int) -> cocoex.Suite:
    cocoex.log_level("warning")
    return cocoex.Suite("bbob-biobj", f"instances: {instance}", f"dimensions: {n_var} function_indices: {function}")


@functools.cache
def _reference(function: int, instance: int, n_var: int) -> tuple[np.ndarray, np.ndarray, float]:
    """The ideal point, the nadir and the best known hypervolume, which COCO tells only in its observer's files."""
    suite = _suite(function, instance, n_var)
    problem = suite[0]
    parts = re.findall(r"bbob_f(\d+)_i(\d+)", problem.name)
    ideal = np.array([cocoex.BareProblem("bbob", int(f), n_var, int(i)).best_value() for f, i in parts])
    nadir = np.array(problem.largest_fvalues_of_interest)
    with tempfile.TemporaryDirectory() as folder:
        problem.observe_with(cocoex.Observer("bbob-biobj", f"outer_folder: {folder} result_folder: observed"))
        problem(np.zeros(n_var))
        problem.free()
        head = next(Path(folder).rglob("*_hyp.dat")).read_text()
    return ideal, nadir, float(re.findall(r"reference value = (\S+)", head)[0])
