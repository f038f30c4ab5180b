"""The points that a search starts from."""

from collections.abc import Iterable, Mapping
from typing import Any

from torch import Tensor

from torchmocsop._bounds import describe_bounds
from torchmocsop._checks import as_tensor, is_scalar, shown
from torchmocsop.algorithm.search import Initial
from torchmocsop.evaluation.reader import ValueReader
from torchmocsop.result import Result
from torchmocsop.runtime.settings import Settings


def read_initial(initial: Any, settings: Settings, reader: ValueReader) -> Initial | None:
    """`x`, or `x` followed by f, g and h, as copies in the search's box and on its device, with f minimised."""
    if initial is None:
        return None
    given, f, g, h = (*initial, None, None)[:4] if _has_values(initial) else (initial, None, None, None)
    given = given.x if isinstance(given, Result) else given
    if hasattr(given, "iloc") and settings.encoding is not None and settings.encoding.named:
        given = _records(given, settings.encoding.variables)
    x = _read_points(given, settings) if settings.encoding is None else settings.encoding.read_points(given)
    if f is None and (g is not None or h is not None):
        raise ValueError("initial must be x, (x, f), (x, f, g) or (x, f, g, h), got g without f")
    if f is None:
        return (x.clamp(settings.lower, settings.upper), None, None) if len(x) else None
    parts = reader.batch(f, g, h, len(x), x, "initial")
    if not len(x):
        return None
    f, g = reader.joined(parts)
    return x, settings.flip(f.detach()), g.detach()


def _has_values(initial: Any) -> bool:
    if not isinstance(initial, tuple | list) or len(initial) not in (2, 3, 4):
        return False
    first = initial[0]
    if isinstance(first, Mapping):
        return not isinstance(initial[1], Mapping)
    if isinstance(first, list | tuple):
        return bool(first) and (isinstance(first[0], Mapping) or not is_scalar(first[0]))
    return getattr(first, "ndim", 0) == 2


def _records(table: Any, names: Iterable[Any]) -> list[dict[str, Any]]:
    """The variables among a DataFrame's columns, or in a Series. A missing cell is a variable that is switched off."""
    rows = table.to_dict("records") if table.ndim == 2 else [table.to_dict()]
    return [{name: row[name] for name in names if name in row and row[name] == row[name]} for row in rows]


def _read_points(given: Any, settings: Settings) -> Tensor:
    x, (lower, upper), dtype = as_tensor(given, "initial x").detach(), settings.exact_bounds, settings.lower.dtype
    if x.shape == lower.shape:
        x = x.unsqueeze(0)
    if x.ndim != 2 or x.shape[1] != len(lower):
        raise ValueError(f"initial x must have shape (k, {len(lower)}), a row per point, got {tuple(x.shape)}")
    # Compared after the cast, so that a point on a bound such as 0.1 is inside whichever precision it came in.
    cast = x.to(dtype, copy=True)
    outside = ~((cast >= lower.to(dtype)) & (cast <= upper.to(dtype)))
    if outside.any():
        row, column = outside.nonzero()[0].tolist()
        rows = outside.any(1).nonzero().flatten().tolist()
        raise ValueError(
            f"initial x must lie within the bounds, but row {row} has {x[row, column].item()!r} outside "
            f"{describe_bounds(column, lower, upper)}" + (f"; rows outside: {shown(rows)}" if len(rows) > 1 else "")
        )
    return cast.to(settings.lower.device)
