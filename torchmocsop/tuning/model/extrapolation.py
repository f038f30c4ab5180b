"""What an unfinished learning curve says about its end, judged by the curves that ran to theirs.

The change still to come in each metric is a Bayesian linear regression on its value and on its recent change.
"""

import math
from collections import deque
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from torchmocsop.algorithm.population import PENALTY

Array = NDArray[np.float64]
# Rows by step, counted from 1. A row holds the minimised objectives and then each limit's excess, NaN where unknown.
Curve = Mapping[int, Sequence[float]]

_MOST_CURVES = 32
# Curves are compared at these stages: every step up to 8, and from there four steps per doubling.
STAGES = np.unique(np.round(2 ** np.arange(0, 48, 0.25))).astype(np.float64)
# A positive metric that changes this many times over, as time and many losses do, changes by a factor and not by a sum.
_GROWTH = 1.25
# Until this many curves show otherwise, the change to come is uncertain by this share of itself.
_PRIOR_CURVES, _PRIOR_DOUBT = 1.0, 0.2
# The penalty on the regression's slopes, and how far it is trusted, both in units of the typical change to come.
_RIDGE, _FARTHEST = 0.5, 2.0


class Progress(NamedTuple):
    """An unfinished curve at the last stage that it has reached."""

    stage: int
    rows: Array  # (2, W) at that stage's step, and at half of it


def padded(row: Sequence[float], width: int) -> Array:
    return np.array([*row, *[math.nan] * width][:width], dtype=np.float64)


def progress_of(curve: Curve, width: int) -> Progress:
    """A metric that is NaN or infinite in the last report stays so."""
    stage = max(int(np.searchsorted(STAGES, max(curve), "right")) - 1, 0)
    rows, last = _interpolated(curve, STAGES[[stage, _halfway(stage)]], width), padded(curve[max(curve)], width)
    return Progress(stage, np.where(np.abs(last) < PENALTY, rows, last))


def condensed(curve: Curve, final: Sequence[float], width: int) -> Array:
    """(R + 1, width) values of a complete curve at the stages that it spans, and last its `final` row."""
    rows = np.vstack(
        [_interpolated(curve, STAGES[: np.searchsorted(STAGES, max(curve)) + 1], width), padded(final, width)]
    )
    return np.where(np.abs(rows) < PENALTY, rows, math.nan)


class Extrapolation:
    """Forecasts from one or more `condensed` curves. One that ended early stays at its last report."""

    def __init__(self, curves: Sequence[Array]) -> None:
        stages = np.arange(max(len(curve) - 1 for curve in curves))
        self._partial = np.array([curve[np.minimum(stages, len(curve) - 2)] for curve in curves])
        self.final = np.array([curve[-1] for curve in curves])
        self._models: dict[int, _Regression] = {}

    def at(self, stage: int) -> Array:
        """(n, W) values of the complete curves."""
        return self._partial[:, min(stage, self._partial.shape[1] - 1)]

    def predict(self, stage: int, rows: Array, deviations: Array | float = 0.0) -> Array:
        """(k, W) final values for the (k, 2, W) `rows` of curves at a stage, plus so many standard deviations.

        NaN where the row or all the complete curves lack a metric.
        """
        with np.errstate(all="ignore"):
            if stage not in self._models:
                self._models[stage] = _Regression(np.stack([self.at(stage), self.at(_halfway(stage))], 1), self.final)
            return self._models[stage].predict(rows, deviations)


class CompleteCurves:
    """The newest `condensed` curves, and their extrapolation, which is made when it is first needed."""

    def __init__(self) -> None:
        self._curves: deque[Array] = deque(maxlen=_MOST_CURVES)
        self._extrapolation: Extrapolation | None = None

    def __len__(self) -> int:
        return len(self._curves)

    def add(self, curve: Array) -> None:
        self._curves.append(curve)
        self._extrapolation = None

    def extrapolation(self) -> Extrapolation | None:
        if self._extrapolation is None and self._curves:
            self._extrapolation = Extrapolation(self._curves)
        return self._extrapolation


class _Regression:
    """From the (n, 2, W) `rows` of complete curves at one stage to their (n, W) `final` values."""

    def __init__(self, rows: Array, final: Array) -> None:
        known = ~np.isnan(rows[:, 0] + final)
        self._count = known.sum(0)

        def mean(values: Array) -> Array:
            return np.where(known, values, 0).sum(0) / self._count  # type: ignore[no-any-return]

        positive = ~((rows <= 0).any((0, 1)) | (final <= 0).any(0))
        self._log = positive & (mean(np.abs(np.log(final / rows[:, 0]))) > math.log(_GROWTH))
        rows = self._scaled(rows)
        change = self._scaled(final) - rows[:, 0]
        self._offset, self._unit = mean(change), mean(np.abs(change))
        self._centre = np.array([mean(rows[:, 0]), mean(rows[:, 0] - rows[:, 1])])

        features = self._features(rows) * known[:, None]
        targets = np.nan_to_num((change - self._offset) / self._unit)
        self._covariance = np.linalg.inv(np.einsum("niw,njw->wij", features, features) + _RIDGE * np.eye(2))
        self._slopes = np.einsum("wij,njw,nw->iw", self._covariance, features, targets)
        misfit = (targets * (targets - (features * self._slopes).sum(1))).sum(0)
        self._noise = (misfit + _PRIOR_CURVES * _PRIOR_DOUBT**2) / (self._count - 1 + _PRIOR_CURVES)

    def predict(self, rows: Array, deviations: Array | float) -> Array:
        scaled = self._scaled(rows)
        features = self._features(scaled)
        leverage = 1 / self._count + np.einsum("kiw,wij,kjw->kw", features, self._covariance, features)
        surprise = (features * self._slopes).sum(1) + deviations * np.sqrt(self._noise * (1 + leverage))
        end = scaled[:, 0] + self._offset + self._unit * surprise
        # Neither an infinity nor a value that has no logarithm is expected to change.
        return np.where(np.isinf(scaled[:, 0]), rows[:, 0], np.where(self._log, np.exp(end), end))

    def _scaled(self, values: Array) -> Array:
        return np.where(self._log, np.log(np.maximum(values, 0)), values)

    def _features(self, rows: Array) -> Array:
        """(k, 2, W) values and recent changes, as distances from those of the complete curves."""
        distances = np.stack([rows[:, 0], rows[:, 0] - rows[:, 1]], 1) - self._centre
        features: Array = np.nan_to_num(distances / self._unit).clip(-_FARTHEST, _FARTHEST)
        return features


def _halfway(stage: int) -> int:
    return int(np.searchsorted(STAGES, STAGES[stage] // 2))


def _interpolated(curve: Curve, at: Array, width: int) -> Array:
    steps = np.array(sorted(curve), dtype=np.float64)
    columns = np.array([padded(curve[step], width) for step in sorted(curve)]).T
    return np.transpose(
        [
            np.interp(at, steps[known], column[known]) if known.any() else np.full(len(at), math.nan)
            for column, known in zip(columns, np.abs(columns) < PENALTY, strict=True)
        ]
    )
