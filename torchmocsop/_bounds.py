"""Reading `bounds`, and telling them from SciPy's pair per variable."""

from typing import Any

import torch
from torch import Tensor

from torchmocsop._checks import as_tensor, is_scalar, shown
from torchmocsop._warn import warn

_BLOCK_HINT = "; for a block of variables, pass variables={name: Float(low, high, size=shape)}, or flatten them"


def checked_bounds(bounds: Any) -> tuple[Tensor, Tensor]:
    """(lower, upper) as float64 vectors on the CPU. One side may be a single number."""
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):  # scipy.optimize.Bounds
        bounds = bounds.lb, bounds.ub
    if is_scalar(bounds) or len(bounds) != 2:
        per_variable = not is_scalar(bounds) and all(not is_scalar(row) and len(row) == 2 for row in bounds)
        hint = "; for a (low, high) per variable, pass tuple(zip(*bounds))" if per_variable else ""
        hint = hint or _BLOCK_HINT * (getattr(bounds, "ndim", 0) > 1)
        raise ValueError(f"bounds must be a pair (lower, upper) of sequences of length D, got {shown(bounds)}{hint}")
    lower, upper = (as_tensor(side, "bounds").detach() for side in bounds)
    shapes = {side.shape for side in (lower, upper) if side.ndim}
    if len(shapes) != 1 or max(lower.ndim, upper.ndim) != 1 or (0,) in shapes:
        raise ValueError(
            "bounds must be a pair (lower, upper) of sequences of one length D >= 1, "
            f"got shapes {tuple(lower.shape)} and {tuple(upper.shape)}{_BLOCK_HINT * (max(lower.ndim, upper.ndim) > 1)}"
        )
    lower, upper = (side.clone() for side in torch.broadcast_tensors(lower, upper))
    _require(lower.isfinite() & upper.isfinite(), "be finite", lower, upper)
    doubt = _scipy_reading(bounds, lower, upper)
    _require(lower <= upper, "have lower <= upper", lower, upper, doubt and f". {doubt}")
    # Whatever the form, nobody means a box that is a single point.
    if doubt and (_looks_like_scipy(bounds) or torch.equal(lower, upper)):
        low, high = lower.tolist(), upper.tolist()
        warn(
            f"bounds are read as (lower, upper), so the box is [{low[0]:g}, {high[0]:g}] by [{low[1]:g}, {high[1]:g}]. "
            + (doubt if low == high else f"To say so, write bounds=({low}, {high}). {doubt}")
        )
    return lower, upper


def _scipy_reading(bounds: Any, lower: Tensor, upper: Tensor) -> str:
    """Advice, if the bounds could also be SciPy's (low, high) for each of two variables, and then be another box."""
    if len(lower) != 2 or any(map(is_scalar, bounds)):
        return ""
    (a, b), (c, d) = lower.tolist(), upper.tolist()
    if not (a < b and c < d and b != c):
        return ""
    return f"For a (low, high) per variable, as in SciPy, write bounds=({[a, c]}, {[b, d]})"


def _looks_like_scipy(bounds: Any) -> bool:
    """SciPy's users write inner tuples, or an outer list. The documented form is a tuple of two lists or arrays."""
    inner = tuple if isinstance(bounds, tuple) else list | tuple
    return isinstance(bounds, list | tuple) and all(isinstance(side, inner) for side in bounds)


def _require(holds: Tensor, expectation: str, lower: Tensor, upper: Tensor, hint: str = "") -> None:
    if not holds.all():
        first = describe_bounds(int((~holds).nonzero()[0]), lower, upper)
        raise ValueError(f"bounds must {expectation}, got {first}{hint}")


def describe_bounds(index: int, lower: Tensor, upper: Tensor) -> str:
    return f"[{lower[index].item()!r}, {upper[index].item()!r}] for variable {index}"
