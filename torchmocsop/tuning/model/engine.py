"""Proposes configurations one at a time: MOCSOP's operators breed candidates, and models of the trials rank them.

A proposal depends only on the seed, the trial's number, the finished trials in their order and the running ones. So
an engine that is told the same history in a new process carries on exactly.
"""

import itertools
import math
from collections.abc import Callable, Collection, Iterator, Sequence

import torch
from torch import Tensor

from torchmocsop._fork import make_fork_safe
from torchmocsop.space.space import Codes, Space
from torchmocsop.tuning.model.candidates import best_candidate
from torchmocsop.tuning.model.cube import Cube, as_tensor, keyed_generator, uniform
from torchmocsop.tuning.model.extrapolation import Curve
from torchmocsop.tuning.model.forecast import Forecast, Kernels
from torchmocsop.tuning.model.importance import importance
from torchmocsop.tuning.model.memory import Memory

# These caps bound a proposal's cost: finished trials in a model, and running ones.
_MODEL_SIZE, _MOST_RUNNING = 200, 64
# A study this long has cheap trials, so its models of many metrics share a fixed number of kernel entries.
_LONG_STUDY, _KERNEL_ENTRIES = 500, 120_000
# Rounds of local search on the best candidates, by the most trials for which they are made.
_REFINEMENTS = ((100, 3), (300, 1))
# This many trials are proposed boldly, and after n of them a share of this number over n.
_BOLD_TRIALS = 35
# How many random configurations, and then how many in order, may be refused before none counts as left.
_RANDOM_BATCHES, _MOST_REFUSED = (32, 1024, *[4096] * 8), 200_000


class Engine:
    """The search behind both `Study` and the Optuna sampler. Objectives are minimised and `g <= 0` is feasible."""

    def __init__(
        self, space: Space, n_obj: int, n_constraints: int, seed: int, allowed: Callable[[Codes], bool] | None = None
    ) -> None:
        make_fork_safe()
        self._space, self._cube, self._seed, self._allowed = space, Cube(space), seed, allowed
        self._n_metrics = n_obj + n_constraints
        self._memory = Memory(self._cube, n_obj, n_constraints, seed)
        self._tried: set[Codes] = set()

    def observe(
        self,
        codes: Codes,
        f: Sequence[float] | None,
        g: Sequence[float] | None = None,
        curve: Curve | None = None,
        tried: bool = True,
    ) -> None:
        """Add a finished trial. Without `f` it was stopped where its `curve` ends, or, without that too, it failed.

        A trial from an earlier space may have codes beyond a range or off a grid, -1 for a choice that is gone, and NaN
        for a parameter that it lacked. Unless `tried`, the configuration may still be proposed.
        """
        if tried:
            self._tried.add(codes)
        self._memory.add(codes, None if f is None else [*f, *(g or ())], curve)

    def exclude(self, codes: Codes) -> None:
        """Never propose this configuration."""
        self._tried.add(codes)

    def has_tried(self, codes: Codes) -> bool:
        return codes in self._tried

    def propose(self, number: int, running: Collection[Codes] = ()) -> Codes | None:
        """An allowed configuration that is neither finished nor running, or None if none is found."""
        generator, busy = keyed_generator(self._seed, "trial", number), set(running)

        def is_open(codes: Codes) -> bool:
            return codes not in self._tried and codes not in busy and (self._allowed is None or self._allowed(codes))

        with torch.inference_mode():
            kernels = self._memory.kernels()
            best = None if kernels is None else self._best_candidate(kernels, list(running), is_open, generator)
            return best or next(filter(is_open, self._unguided(number, len(busy), generator)), None)

    def draw(self, *key: object) -> Codes:
        """A random configuration, tried or not, that depends on the seed and `key` alone."""
        return next(self._as_codes(uniform(keyed_generator(self._seed, *key), 1, self._cube.n_var)))

    @torch.inference_mode()
    def importance(self) -> list[list[float]]:
        """For each objective, each parameter's share in its variation over the space."""
        shares: list[list[float]] = importance(self._cube, self._memory.history()).tolist()
        return shares

    def _best_candidate(
        self, kernels: Kernels, running: list[Codes], is_open: Callable[[Codes], bool], generator: torch.Generator
    ) -> Codes | None:
        history, n_trials = self._memory.history(), self._memory.n_trials
        size = _MODEL_SIZE
        if n_trials > _LONG_STUDY:
            size = min(size, math.isqrt(_KERNEL_ENTRIES // self._n_metrics))
        ranks = history.ranks()
        sample = history.take(history.sample(size, ranks, generator))
        if not sample.usable.any():
            return None
        pending = as_tensor(running[-_MOST_RUNNING:]).reshape(-1, self._cube.n_var)
        forecast = Forecast(self._cube, kernels, sample, pending)
        if (ranks == 0).any():
            bold = float(uniform(generator)) * int((history.stopped_at == 0).sum()) < _BOLD_TRIALS
            forecast.set_front(history.f[ranks == 0], history.f[ranks <= len(ranks)], bold, generator)
        rounds = next((rounds for most, rounds in _REFINEMENTS if n_trials <= most), 0)
        return best_candidate(self._cube, history, ranks, forecast, is_open, rounds, generator)

    def _unguided(self, number: int, n_running: int, generator: torch.Generator) -> Iterator[Codes]:
        """This trial's point of a space-filling design, then random configurations, then all in order."""
        n_var = self._cube.n_var
        if n_var <= torch.quasirandom.SobolEngine.MAXDIM:
            seed = keyed_generator(self._seed, "design").initial_seed()
            with torch.device("cpu"):
                design = torch.quasirandom.SobolEngine(n_var, scramble=True, seed=seed)
                point = design.fast_forward(number + 1).draw(dtype=torch.float64)
            yield from self._as_codes(point)
        for count in _RANDOM_BATCHES if self._allowed else _RANDOM_BATCHES[:1]:
            yield from self._as_codes(uniform(generator, count, n_var))
        yield from itertools.islice(self._space.configurations(), len(self._tried) + n_running + _MOST_REFUSED)

    def _as_codes(self, unit: Tensor) -> Iterator[Codes]:
        return map(tuple, self._cube.to_codes(unit).tolist())
