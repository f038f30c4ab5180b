"""What the engine keeps of the trials, and when it fits its kernels anew.

Forgetting and refitting fall on fixed counts of trials, so the outcome is the same however the trials arrive.
"""

import math
from collections.abc import Sequence

from torchmocsop.space.space import Codes
from torchmocsop.tuning.model.cube import Cube, as_tensor, keyed_generator
from torchmocsop.tuning.model.extrapolation import (
    STAGES,
    Array,
    CompleteCurves,
    Curve,
    Extrapolation,
    condensed,
    padded,
    progress_of,
)
from torchmocsop.tuning.model.forecast import Kernels, fit_kernels
from torchmocsop.tuning.model.history import History

DESIGN_TRIALS = 5
_LEAST_USABLE = 3
# Trials that are remembered, and trials in a fit of the kernels.
_CAPACITY, _FIT_SIZE = 1024, 128
# The kernels are fitted again once the trials have grown by this share, or by this number.
_REFIT_GROWTH, _LONGEST_GAP = 0.2, 200


class Memory:
    def __init__(self, cube: Cube, n_obj: int, n_constraints: int, seed: int) -> None:
        self._cube, self._seed, self._widths = cube, seed, [cube.n_var, n_obj, n_constraints, 1, n_obj + n_constraints]
        self._unread: list[tuple[list[float], Array | None]] = []
        self._history = self._as_history([])
        self._curves = CompleteCurves()
        self.n_trials = self._n_usable = self._next_fit = 0
        self._fit_data: tuple[int, History, Extrapolation | None] | None = None
        self._kernels: Kernels | None = None

    def add(self, codes: Codes, final: Sequence[float] | None, curve: Curve | None) -> None:
        width = sum(self._widths[1:3])
        if curve and final is None:
            stage, (row, earlier) = progress_of(curve, width)
            step = STAGES[stage]
        else:
            step, row, earlier = 0, padded(final or (), width), padded((), width)
        whole = condensed(curve, final, width) if curve and final is not None else None
        self._unread.append(([*codes, *row.tolist(), step, *earlier.tolist()], whole))

    def history(self) -> History:
        """The remembered trials, with stopped ones extrapolated to their end."""
        self._catch_up()
        return self._history.extrapolated(self._curves.extrapolation())

    def kernels(self) -> Kernels | None:
        """None while the trials are too few for a model."""
        self._catch_up()
        if self._kernels is None and self._fit_data is not None:
            count, history, extrapolation = self._fit_data
            history = history.extrapolated(extrapolation)
            rows = history.sample(_FIT_SIZE, history.ranks(), keyed_generator(self._seed, "fit", count))
            self._kernels = fit_kernels(self._cube, history.take(rows))
        return self._kernels

    def _catch_up(self) -> None:
        if not self._unread:
            return
        rows, curves = zip(*self._unread, strict=True)
        unread, start, self._unread = self._as_history(rows), 0, []
        flags = zip(unread.usable.tolist(), unread.stopped_at.tolist(), curves, strict=True)
        for end, (usable, stopped, curve) in enumerate(flags, 1):
            if usable and curve is not None:
                self._curves.add(curve)
            self.n_trials += 1
            self._n_usable += usable and (not stopped or bool(self._curves))
            refit = self.n_trials >= max(self._next_fit, DESIGN_TRIALS) and self._n_usable >= _LEAST_USABLE
            forget = len(self._history.f) + end - start > _CAPACITY + _CAPACITY // 8
            if refit or forget or end == len(rows):
                self._history, start = self._history.join(unread.take(slice(start, end))), end
            if forget:
                history = self._history.extrapolated(self._curves.extrapolation())
                generator = keyed_generator(self._seed, "prune", self.n_trials)
                self._history = self._history.take(history.sample(_CAPACITY, history.ranks(), generator, 0.75))
            if refit:
                self._fit_data, self._kernels = (self.n_trials, self._history, self._curves.extrapolation()), None
                self._next_fit = self.n_trials + min(math.floor(_REFIT_GROWTH * self.n_trials), _LONGEST_GAP)

    def _as_history(self, rows: Sequence[list[float]]) -> History:
        codes, f, g, step, earlier = as_tensor(rows).reshape(-1, sum(self._widths)).split(self._widths, dim=1)
        return History(codes, f, g, step[:, 0], earlier, self._cube.contains(codes))
