"""What an unfinished learning curve says about its end, judged by the curves that ran to theirs."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from torchmocsop.algorithm.population import PENALTY

Array = NDArray[np.float64]
# Rows by step, counted from 1. A row holds the minimised objectives and then each limit's excess, NaN where unknown.
Curve = Mapping[int, Sequence[float]]

MOST_CURVES = 32
# A complete curve is kept at every step up to 8, and from there at four steps per doubling.
_KEPT_STEPS = np.unique(np.round(2 ** np.arange(0, 48, 0.25)))
# A positive metric that ends this many times higher, as time does, grows by a factor and not by a sum.
_GROWTH = 1.25
# Until curves show otherwise, a lead is kept, and the change still to come is uncertain by this share of itself.
_PRIOR_CURVES, _PRIOR_DOUBT = 2.0, 0.3


def padded(row: Sequence[float], width: int) -> Array:
    return np.array([*row, *[math.nan] * width][:width], dtype=np.float64)


def condensed(curve: Curve, final: Sequence[float], width: int) -> Array:
    """(R + 1, width) values of a complete curve at the kept steps that it spans, and last its `final` row."""
    steps = np.array(sorted(curve), dtype=np.float64)
    rows = np.array([*(padded(curve[step], width) for step in sorted(curve)), padded(final, width)])
    rows[~(np.abs(rows) < PENALTY)] = math.nan
    kept = _KEPT_STEPS[: np.searchsorted(_KEPT_STEPS, steps[-1]) + 1]
    columns = [
        np.interp(kept, steps[known], column[known]) if known.any() else np.full(len(kept), math.nan)
        for column in rows[:-1].T
        for known in [~np.isnan(column)]
    ]
    return np.vstack([np.transpose(columns), rows[-1]])


@dataclass(frozen=True, eq=False)
class Extrapolation:
    """A straight line from each metric at a step to its final value, through n complete curves."""

    partial: Array  # (n, R, W) at the kept steps
    final: Array  # (n, W)

    @classmethod
    def of(cls, curves: Sequence[Array]) -> "Extrapolation":
        """From one or more `condensed` curves. One that ended early stays at its last report."""
        steps = np.arange(max(2, *(len(curve) - 1 for curve in curves)))
        partial = np.array([curve[np.minimum(steps, len(curve) - 2)] for curve in curves])
        return cls(partial, np.array([curve[-1] for curve in curves]))

    def at(self, steps: Array) -> Array:
        """(n, k, W) values of the complete curves at k steps."""
        kept = _KEPT_STEPS[: self.partial.shape[1]]
        position = np.interp(steps, kept, np.arange(len(kept)))
        below = np.minimum(position.astype(int), len(kept) - 2)
        share = (position - below)[:, None]
        values: Array = self.partial[:, below] + share * (self.partial[:, below + 1] - self.partial[:, below])
        return values

    def predict(self, steps: Array, rows: Array, optimism: float = 0.0) -> Array:
        """(k, W) final values for (k, W) `rows` reported at `steps`, less `optimism` standard deviations.

        NaN where the row or all the complete curves lack a metric.
        """
        before, after = self.at(steps), self.final[:, None]
        known = ~np.isnan(before + after)
        count = known.sum(0)

        def total(values: Array) -> Array:
            return np.where(known, values, 0).sum(0)  # type: ignore[no-any-return]

        with np.errstate(all="ignore"):
            positive = (total((before <= 0) | (after <= 0)) == 0) & (rows > 0)
            grows = positive & (total(np.log(after / before)) > count * math.log(_GROWTH))
            before, after, start = (np.where(grows, np.log(part), part) for part in (before, after, rows))
            change = after - before
            centre, mean_change = total(before) / count, total(change) / count
            before, change = before - centre, change - mean_change
            slope = np.nan_to_num(total(before * change) / total(before**2)).clip(-1, 1)
            slope *= (count - 1) / (count - 1 + _PRIOR_CURVES)
            doubt = (total((change - slope * before) ** 2) + (_PRIOR_DOUBT * mean_change) ** 2) / count
            end = start + mean_change + slope * (start - centre) - optimism * np.sqrt(doubt)
            return np.where(np.isinf(rows), rows, np.where(grows, np.exp(end), end))
