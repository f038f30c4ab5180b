"""Proposes configurations one at a time: MOCSOP's operators breed candidates, and models of the trials rank them.

A proposal depends only on the seed, the trial's number, the finished trials in their order and the running ones. So
an engine that is told the same history in a new process carries on exactly.
"""

import hashlib
import math
from collections.abc import Collection, Container, Sequence

import torch
from torch import Tensor

from torchmocsop.algorithm.leaders import winner_pool
from torchmocsop.algorithm.pareto.probability import probability_value
from torchmocsop.space.space import Codes, Space
from torchmocsop.tuning.model.candidates import breed
from torchmocsop.tuning.model.cube import Cube, as_tensor, uniform
from torchmocsop.tuning.model.forecast import Forecast, Kernels, Prediction, fit_kernels
from torchmocsop.tuning.model.history import History

RANDOM_TRIALS = 10
# These caps bound a proposal's cost: trials remembered, trials in a model, trials in a fit of its kernel, and
# running trials in a model.
_MEMORY, _MODEL_SIZE, _FIT_SIZE, _MOST_RUNNING = 1024, 200, 128, 64
# A study this long has cheap trials, so its models of many metrics share a fixed number of kernel entries.
_LONG_STUDY, _KERNEL_ENTRIES = 500, 120_000
_LEAST_ARCHIVE = 10
_WINNER_SHARE = 0.1
_ROUND_SIZES = (64, 32)
_RANDOM_CANDIDATES = 32
_FINALISTS = 16


class Engine:
    """The search behind both `Study` and the Optuna sampler. Objectives are minimised and `g <= 0` is feasible."""

    def __init__(self, space: Space, n_obj: int, n_constraints: int, seed: int) -> None:
        self._space, self._cube, self._seed = space, Cube(space), seed
        self._widths = [len(space.names), n_obj, n_constraints]
        self._tried: set[Codes] = set()
        self._unread: list[list[float]] = []
        self._history = self._as_history([])
        self._n_finished = self._n_usable = self._next_fit = 0
        self._fit_data: tuple[int, History] | None = None
        self._kernels: Kernels | None = None

    def observe(self, codes: Codes, f: Sequence[float] | None, g: Sequence[float] | None = None) -> None:
        """Add a finished trial; `f` is None if it failed."""
        _, n_obj, n_constraints = self._widths
        self._tried.add(codes)
        self._unread.append([*codes, *([math.nan] * (n_obj + n_constraints) if f is None else [*f, *(g or ())])])

    def exclude(self, codes: Codes) -> None:
        """Never propose this configuration."""
        self._tried.add(codes)

    def has_tried(self, codes: Codes) -> bool:
        return codes in self._tried

    @torch.inference_mode()
    def propose(self, number: int, running: Collection[Codes] = ()) -> Codes | None:
        """A configuration that is neither finished nor running, or None if there is none left."""
        self._catch_up()
        generator, busy = self._generator("trial", number), set(running)
        if self._fit_data is not None and (best := self._best_candidate(list(running), generator)) is not None:
            return best
        if drawn := self._new_among(self._random(_RANDOM_CANDIDATES, generator), busy):
            return drawn[0]
        return next((c for c in self._space.configurations() if c not in self._tried and c not in busy), None)

    def draw(self, *key: object) -> Codes:
        """A random configuration, tried or not, that depends on the seed and `key` alone."""
        return tuple(self._random(1, self._generator(*key))[0].tolist())

    def _catch_up(self) -> None:
        """Move new trials into the history. Pruning and refitting fall on fixed counts, however trials arrive."""
        unread, self._unread = self._as_history(self._unread), []
        start = 0
        for end, usable in enumerate(unread.usable.tolist(), 1):
            self._n_finished += 1
            self._n_usable += usable
            refit = self._n_finished >= max(self._next_fit, RANDOM_TRIALS) and self._n_usable >= RANDOM_TRIALS // 2
            prune = len(self._history.f) + end - start > _MEMORY + _MEMORY // 8
            if refit or prune or end == len(unread.f):
                self._history, start = self._history.join(History(*(part[start:end] for part in unread))), end
            if prune:
                generator = self._generator("prune", self._n_finished)
                self._history = self._history.sample(_MEMORY, self._history.ranks(), generator, best_share=0.75)
            if refit:
                self._fit_data, self._kernels = (self._n_finished, self._history), None
                self._next_fit = self._n_finished + min(max(3, self._n_finished // 3), 200)

    def _fitted_kernels(self, count: int, history: History) -> Kernels:
        if self._kernels is None:
            sample = history.sample(_FIT_SIZE, history.ranks(), self._generator("fit", count))
            self._kernels = fit_kernels(self._cube, sample)
        return self._kernels

    def _best_candidate(self, running: list[Codes], generator: torch.Generator) -> Codes | None:
        assert self._fit_data is not None
        cube, history = self._cube, self._history
        ranks, usable = history.ranks(), history.usable
        forecast = Forecast(
            cube,
            self._fitted_kernels(*self._fit_data),
            history.sample(self._model_size(), ranks, generator),
            as_tensor(running[-_MOST_RUNNING:]).reshape(-1, cube.n_var),
        )
        feasible = ranks < len(ranks)
        if feasible.any():
            forecast.set_front(history.f[ranks == 0], history.f[feasible], generator)

        size = min(max(_LEAST_ARCHIVE, int((ranks == 0).sum())), int(usable.sum()))
        elite = history.take((ranks + uniform(generator, len(ranks))).argsort()[:size])
        parents = archive = cube.to_unit(elite.codes)
        winners = archive[winner_pool(probability_value(elite.f), _WINNER_SHARE)]

        # Each round's most promising members are the parents of the next.
        excluded, predictions = set(running), []
        finalists: list[Codes] = []
        for count in _ROUND_SIZES:
            children = breed(cube, parents, archive, winners, count, generator)
            if not finalists:
                children = torch.cat([children, self._random(_RANDOM_CANDIDATES, generator)])
            if not (new := self._new_among(children, excluded)):
                continue
            excluded.update(new)
            codes = as_tensor(new)
            prediction = forecast.predict(codes)
            best = forecast.score(prediction, rough=True).topk(min(_FINALISTS, len(new))).indices
            finalists += [new[row] for row in best.tolist()]
            predictions.append([part[..., best] for part in prediction])
            parents = cube.to_unit(codes[best])
        if not finalists:
            return None
        scores = forecast.score(Prediction(*(torch.cat(parts, dim=-1) for parts in zip(*predictions, strict=True))))
        return finalists[int(scores.argmax())]

    def _model_size(self) -> int:
        if self._n_finished <= _LONG_STUDY:
            return _MODEL_SIZE
        return min(_MODEL_SIZE, math.isqrt(_KERNEL_ENTRIES // sum(self._widths[1:])))

    def _new_among(self, codes: Tensor, excluded: Container[Codes]) -> list[Codes]:
        distinct = dict.fromkeys(map(tuple, codes.tolist()))
        return [row for row in distinct if row not in self._tried and row not in excluded]

    def _random(self, count: int, generator: torch.Generator) -> Tensor:
        return self._cube.to_codes(uniform(generator, count, self._cube.n_var))

    def _as_history(self, rows: list[list[float]]) -> History:
        return History(*as_tensor(rows).reshape(-1, sum(self._widths)).split(self._widths, dim=1))

    def _generator(self, *key: object) -> torch.Generator:
        digest = hashlib.blake2b(repr((self._seed, *key)).encode(), digest_size=8).digest()
        return torch.Generator(device="cpu").manual_seed(int.from_bytes(digest, "little"))
