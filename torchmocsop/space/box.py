"""The search box in the optimizer's dtype."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from torchmocsop._bounds import checked_bounds, describe_bounds
from torchmocsop._warn import warn
from torchmocsop.problems import Problem

# A variable with fewer distinct values than this is a visible grid, not a continuum.
FEWEST_VALUES = 1000
# A move adds several box widths before it is clipped, and that sum must stay finite.
HEADROOM = 1024


def read_bounds(bounds: Any, problem: Problem | None) -> tuple[Tensor, Tensor]:
    """(lower, upper), given or else the problem's."""
    if bounds is None and problem is not None:
        bounds = problem.bounds
    lower, upper = checked_bounds(bounds)
    if problem is not None and len(lower) != problem.n_var:
        raise ValueError(f"bounds must have length {problem.n_var}, the problem's n_var, got {len(lower)}")
    return lower, upper


def cast_bounds(lower: Tensor, upper: Tensor, dtype: torch.dtype, names: Sequence[str] = ()) -> tuple[Tensor, Tensor]:
    """The bounds in `dtype`, rounded inward so that no candidate leaves the box that the user wrote."""
    limit = torch.finfo(dtype).max / HEADROOM

    def first(mask: Tensor) -> str:
        index = int(mask.nonzero()[0])
        return describe_bounds(index, lower, upper) + (f" ({names[index]!r})" if names else "")

    if (beyond := (lower < -limit) | (upper > limit)).any():
        raise ValueError(f"bounds must lie within ±{limit:.1e} in {dtype}, got {first(beyond)}")
    low, high = lower.to(dtype), upper.to(dtype)
    infinity = torch.full_like(low, torch.inf)
    inner_low = torch.where(low < lower, low.nextafter(infinity), low)
    inner_high = torch.where(high > upper, high.nextafter(-infinity), high)
    # Equal bounds, or very close ones, may have no number of this dtype between them: take the nearest.
    has_room = inner_low <= inner_high
    low, high = torch.where(has_room, inner_low, low), torch.where(has_room, inner_high, low)

    largest = torch.maximum(low.abs(), high.abs())
    steps = (high - low) / (largest.nextafter(infinity) - largest)
    if (coarse := (steps < FEWEST_VALUES) & (lower < upper)).any():
        remedy = "shift the variable toward 0" if dtype == torch.float64 else "pass dtype=torch.float64"
        count = int(steps[coarse][0]) + 1
        warn(f"bounds {first(coarse)} leave only about {count} distinct values in {dtype}; {remedy}")
    return low, high
