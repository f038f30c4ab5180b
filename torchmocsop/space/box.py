"""The search box in the optimizer's dtype, and the known points inside it."""

from typing import Any

import torch
from torch import Tensor

from torchmocsop._checks import as_tensor, is_scalar, shown
from torchmocsop._warn import warn
from torchmocsop.evaluation.values import checked_values
from torchmocsop.problems import Problem

# A variable with fewer distinct values than this is a visible grid, not a continuum.
FEWEST_VALUES = 1000
# A move adds several box widths before it is clipped, and that sum must stay finite.
HEADROOM = 1024

Initial = tuple[Tensor, Tensor | None, Tensor | None]


def read_bounds(bounds: Any, problem: Problem | None) -> tuple[Tensor, Tensor]:
    """(lower, upper), given or else the problem's, as float64 vectors on the CPU. One side may be a single number."""
    if bounds is None and problem is not None:
        bounds = problem.bounds
    if is_scalar(bounds) or len(bounds) != 2:
        per_variable = not is_scalar(bounds) and all(not is_scalar(row) and len(row) == 2 for row in bounds)
        hint = "; for a (low, high) per variable, pass tuple(zip(*bounds))" if per_variable else ""
        raise ValueError(f"bounds must be a pair (lower, upper) of sequences of length D, got {shown(bounds)}{hint}")
    lower, upper = (as_tensor(side, "bounds").detach() for side in bounds)
    shapes = {side.shape for side in (lower, upper) if side.ndim}
    if len(shapes) != 1 or max(lower.ndim, upper.ndim) != 1 or (0,) in shapes:
        raise ValueError(
            "bounds must be a pair (lower, upper) of sequences of one length D >= 1, "
            f"got shapes {tuple(lower.shape)} and {tuple(upper.shape)}"
        )
    lower, upper = (side.clone() for side in torch.broadcast_tensors(lower, upper))
    if problem is not None and len(lower) != problem.n_var:
        raise ValueError(f"bounds must have length {problem.n_var}, the problem's n_var, got {len(lower)}")
    _require(lower.isfinite() & upper.isfinite(), "be finite", lower, upper)
    _require(lower <= upper, "have lower <= upper", lower, upper)
    return lower, upper


def cast_bounds(lower: Tensor, upper: Tensor, dtype: torch.dtype) -> tuple[Tensor, Tensor]:
    """The bounds in `dtype`, rounded inward so that no candidate leaves the box that the user wrote."""
    limit = torch.finfo(dtype).max / HEADROOM
    _require((lower >= -limit) & (upper <= limit), f"lie within ±{limit:.1e} in {dtype}", lower, upper)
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
        index = int(coarse.nonzero()[0])
        remedy = "shift the variable toward 0" if dtype == torch.float64 else "pass dtype=torch.float64"
        warn(
            f"bounds {_describe(index, lower, upper)} leave only about {int(steps[index]) + 1} distinct values "
            f"in {dtype}; {remedy}"
        )
    return low, high


def _require(holds: Tensor, expectation: str, lower: Tensor, upper: Tensor) -> None:
    if not holds.all():
        raise ValueError(f"bounds must {expectation}, got {_describe(int((~holds).nonzero()[0]), lower, upper)}")


def _describe(index: int, lower: Tensor, upper: Tensor) -> str:
    return f"[{lower[index].item()!r}, {upper[index].item()!r}] for variable {index}"


def read_initial(initial: Any, bounds: tuple[Tensor, Tensor], n_obj: int, like: Tensor) -> Initial | None:
    """`x`, `(x, f)` or `(x, f, g)` as copies with the device and dtype of `like`, in the user's signs."""
    if initial is None:
        return None
    has_values = isinstance(initial, tuple | list) and len(initial) in (2, 3) and _is_matrix(initial[0])
    given_x, f, g = (*initial, None)[:3] if has_values else (initial, None, None)
    lower, upper = bounds
    x = as_tensor(given_x, "initial x").detach()
    if x.shape == lower.shape:
        x = x.unsqueeze(0)
    if x.ndim != 2 or x.shape[1] != len(lower):
        raise ValueError(f"initial x must have shape (k, {len(lower)}), a row per point, got {tuple(x.shape)}")
    _refuse_outside(x, lower, upper, like.dtype)
    x = x.to(like.device, like.dtype, copy=True)
    if f is None and g is not None:
        raise ValueError("initial must be x, (x, f) or (x, f, g), got g without f")
    if f is not None:
        f, g = (values.detach().clone() for values in checked_values(f, g, len(x), n_obj, like, "initial"))
    return (x, f, g) if len(x) else None


def _is_matrix(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return bool(value) and not is_scalar(value[0])
    return getattr(value, "ndim", 0) == 2


def _refuse_outside(x: Tensor, lower: Tensor, upper: Tensor, dtype: torch.dtype) -> None:
    # Compared after the cast, so that a point on a bound such as 0.1 is inside whichever precision it came in.
    cast = x.to(dtype)
    outside = ~((cast >= lower.to(dtype)) & (cast <= upper.to(dtype)))
    if outside.any():
        row, column = outside.nonzero()[0].tolist()
        rows = outside.any(1).nonzero().flatten().tolist()
        raise ValueError(
            f"initial x must lie within the bounds, but row {row} has {x[row, column].item()!r} outside "
            f"{_describe(column, lower, upper)}" + (f"; rows outside: {shown(rows)}" if len(rows) > 1 else "")
        )
