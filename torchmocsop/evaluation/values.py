"""The forms in which an objective may give its values, and the checks of their shapes."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from torchmocsop._checks import as_tensor, is_bool, is_scalar

POINTWISE_HINT = "wrap a function of a single point in torchmocsop.pointwise"


class Crash(NamedTuple):
    """In place of the output of a call that raised."""

    error: str


def split_batch(output: Any, n_obj: int) -> tuple[Any, Any, Any]:
    """A batch's output as (f, g, h): a tuple of two or three is that, and so is a list that starts with a matrix."""
    if not isinstance(output, tuple | list) or len(output) not in (2, 3):
        return output, None, None
    ndim = getattr(output[0], "ndim", None)
    if isinstance(output, tuple):
        # Three vectors are rows or columns of f, unless f itself may be a vector.
        has_parts = len(output) == 2 or n_obj == 1 or ndim != 1
    else:
        has_parts = ndim == 2 or (isinstance(output[0], Mapping) and not isinstance(output[1], Mapping))
    return _padded(output) if has_parts else (output, None, None)


def split_point(output: Any) -> tuple[Any, Any, Any]:
    """One point's output as (f, g, h). A tuple of plain numbers is f."""
    is_short_tuple = isinstance(output, tuple) and len(output) in (2, 3)
    if is_short_tuple and (isinstance(output[0], Mapping) or not all(map(is_scalar, output))):
        return _padded(output)
    return output, None, None


def _padded(parts: Any) -> tuple[Any, Any, Any]:
    return parts[0], parts[1], parts[2] if len(parts) == 3 else None


def is_list_of_vectors(value: Any) -> bool:
    is_list = isinstance(value, list | tuple) and len(value) > 0
    return is_list and all(getattr(item, "ndim", 0) == 1 for item in value)


def holds_bools(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return any(map(holds_bools, value))
    if isinstance(value, Mapping):
        return any(map(holds_bools, value.values()))
    return is_bool(value) or str(getattr(value, "dtype", None)) in (str(torch.bool), str(np.dtype(bool)))


def labelled(given: Any, names: tuple[str, ...] | None) -> Any:
    """A list of dicts as a dict of columns, and so a DataFrame or Series that has these names. Others as they are."""
    if isinstance(given, list) and given and all(isinstance(row, Mapping) for row in given):
        return {key: [row[key] for row in given] for key in given[0] if all(key in row for row in given)}
    if names and hasattr(given, "iloc") and set(names) <= set(given.keys()):
        return {name: given[name] for name in names}
    return given


def without_blocks(given: Any, rows: int, name: str, like: Tensor) -> Any:
    """Constraints whose dict or list holds matrices, a row per point, as a dict of columns or as one matrix."""
    if isinstance(given, Mapping):
        columns: dict[str, Tensor] = {}
        for key, part in given.items():
            block = as_tensor(part, f"{name}[{key!r}]", like.device, like.dtype)
            if block.numel() > rows and (rows == 1 or len(block) == rows):
                columns |= {f"{key}[{index}]": column for index, column in enumerate(block.reshape(rows, -1).T)}
            else:
                columns[str(key)] = block
        return columns
    if isinstance(given, list | tuple) and not given:
        return None
    if isinstance(given, list | tuple) and any(getattr(part, "ndim", 0) == 2 for part in given):
        blocks = [checked_constraints(as_tensor(part, name, like.device, like.dtype), rows, name) for part in given]
        return torch.cat(blocks, 1)
    return given


def stacked_columns(columns: Mapping[Any, Any], rows: int, name: str, like: Tensor) -> Tensor:
    """A dict of columns as (rows, K)."""
    vectors = []
    for key, column in columns.items():
        vector = as_tensor(column, f"{name}[{key!r}]", like.device, like.dtype)
        if vector.numel() != rows or vector.shape[:1] not in ((), (rows,)):
            hint = f"; {POINTWISE_HINT}" if vector.shape in ((), like.shape[-1:]) else ""
            raise ValueError(f"{name}[{key!r}] must have shape ({rows},), got {tuple(vector.shape)}{hint}")
        vectors.append(vector.reshape(rows))
    return torch.stack(vectors, 1) if vectors else like.new_empty(rows, 0)


def checked_objectives(f: Tensor, rows: int, n_obj: int, name: str, hint: str) -> Tensor:
    """f as (rows, n_obj). One objective may be a vector."""
    if n_obj == 1 and f.shape == (rows,):
        return f.unsqueeze(1)
    if f.shape != (rows, n_obj):
        hint = "it looks transposed" if f.shape == (n_obj, rows) else hint
        raise ValueError(
            f"{name} must have shape {(rows, n_obj)}, a row per point and a column per objective, "
            f"got {tuple(f.shape)}{hint and '; '}{hint}"
        )
    return f


def checked_constraints(g: Tensor, rows: int, name: str) -> Tensor:
    """g or h as (rows, C). One constraint may be a vector."""
    if g.shape == (rows,):
        return g.unsqueeze(1)
    if g.ndim != 2 or len(g) != rows:
        raise ValueError(
            f"{name} must have shape ({rows}, C), a row per point and a column per constraint, got {tuple(g.shape)}"
        )
    return g


def check_constraint_count(g: Tensor, expected: int | None, name: str = "g") -> None:
    """Refuse constraints (..., C) whose number is not that of the points seen so far."""
    if expected is not None and g.shape[-1] != expected:
        rows = g.shape[:-1].numel()
        raise ValueError(
            f"{name} must have shape {(rows, expected)}, as the points so far (initial ones included) have {expected} "
            f"such constraints, got {(rows, g.shape[-1]) if g.shape[-1] else 'none'}"
        )


def widened(g: Tensor, width: int) -> Tensor:
    """Points that crashed before any had shown its constraints have none. They get NaN."""
    return g if g.shape[-1] == width else g.new_full((*g.shape[:-1], width), torch.nan)
