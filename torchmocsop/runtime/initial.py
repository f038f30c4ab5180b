"""The points that a search starts from."""

from typing import Any

import torch
from torch import Tensor

from torchmocsop._checks import as_tensor, describe_bounds, is_scalar, shown
from torchmocsop.evaluation.values import checked_values
from torchmocsop.runtime.settings import Settings

Initial = tuple[Tensor, Tensor | None, Tensor | None]


def read_initial(initial: Any, bounds: tuple[Tensor, Tensor], settings: Settings) -> Initial | None:
    """`x`, `(x, f)` or `(x, f, g)` as copies on the search's device, with f minimised."""
    if initial is None:
        return None
    has_values = isinstance(initial, tuple | list) and len(initial) in (2, 3) and _is_matrix(initial[0])
    given_x, f, g = (*initial, None)[:3] if has_values else (initial, None, None)
    (lower, upper), like = bounds, settings.lower
    x = as_tensor(given_x, "initial x").detach()
    if x.shape == lower.shape:
        x = x.unsqueeze(0)
    if x.ndim != 2 or x.shape[1] != len(lower):
        raise ValueError(f"initial x must have shape (k, {len(lower)}), a row per point, got {tuple(x.shape)}")
    _refuse_outside(x, lower, upper, like.dtype)
    x = x.to(like.device, like.dtype, copy=True)
    if f is None and g is not None:
        raise ValueError("initial must be x, (x, f) or (x, f, g), got g without f")
    if f is None:
        return (x.clamp(settings.lower, settings.upper), None, None) if len(x) else None
    f, g = (values.detach().clone() for values in checked_values(f, g, len(x), settings.n_obj, like, "initial"))
    return (x, settings.flip(f), g) if len(x) else None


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
            f"{describe_bounds(column, lower, upper)}" + (f"; rows outside: {shown(rows)}" if len(rows) > 1 else "")
        )
