"""Monotone warps that make skewed and heavy-tailed metrics easy to model.

They are Box-Cox transforms of the distance above the best value, from a straight line through the logarithm to one
that saturates. None squeezes the good end, where the search needs its resolution.
"""

from typing import NamedTuple

import torch
from torch import Tensor

# The power, with 1e-6 for the logarithm, and the distance at which the bend sets in, in units of the data's spread.
_SHAPES = [(1, 1), (0.5, 0.3), (1e-6, 1), (1e-6, 0.3), (1e-6, 0.1), (-0.5, 0.3), (-1, 3), (-1, 1)]
# Values further from the median than this many spreads only count as far away.
_FENCE = 1e4


class Warps(NamedTuple):
    """W warps for each of M metrics, as (M, 1, W) tensors. They may be applied to the first few metrics alone."""

    best: Tensor
    width: Tensor
    power: Tensor
    height: Tensor

    def __call__(self, y: Tensor) -> Tensor:
        """(m, n) values to (m, n, W) warped values. Below the best value they go on as straight lines."""
        best, width, power, height = (part[: len(y)] for part in self)
        above = (y[..., None] - best) / width
        return (_bend(above.clamp_min(0), power) + above.clamp_max(0)) / height

    def inverse(self, warped: Tensor) -> Tensor:
        best, width, power, height = (part[: len(warped)] for part in self)
        warped = warped * height
        bent = ((warped.clamp_min(0) * power).clamp_min(-1).log1p() / power).expm1()
        return best + width * (bent + warped.clamp_max(0))

    def take(self, index: Tensor) -> "Warps":
        """Keep one warp per metric."""
        return Warps(*(part.gather(2, index[:, None, None]) for part in self))


def candidate_warps(y: Tensor) -> tuple[Tensor, Warps]:
    """The (M, n) values with far outliers pulled in and the median for NaN, and the warps worth trying."""
    y = y.where(~y.isnan(), y.nanmedian(1, keepdim=True).values.nan_to_num(0.0))
    low, lower, median, upper, high = y.quantile(y.new_tensor([0, 0.25, 0.5, 0.75, 1]), dim=1, keepdim=True)
    # The better half gives the scale even when many trials diverged. Ties need the fallbacks.
    spread = torch.minimum(upper - lower, 2 * (median - low))
    for fallback in (upper - lower, high - low, median.abs(), torch.ones_like(median)):
        spread = spread.where(spread > 1e-12 * median.abs() + 1e-200, fallback)
    y = y.clamp(median - _FENCE * spread, median + _FENCE * spread)
    powers, widths = y.new_tensor(_SHAPES).T
    best = y.amin(1, keepdim=True)
    # Every warp maps the better three quarters to the unit interval, so that errors compare across warps.
    heights = _bend(((upper - best) / spread).clamp(1, 4) / widths, powers)
    parts = torch.broadcast_tensors(best, spread * widths, powers, heights)
    return y, Warps(*(part[:, None] for part in parts))


def _bend(distance: Tensor, power: Tensor) -> Tensor:
    return (distance.log1p() * power).expm1() / power
