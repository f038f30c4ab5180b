"""Turning whatever numbers a user hands over into tensors of a checked shape."""

import reprlib
from typing import Any

import numpy as np
import torch
from torch import Tensor

CPU = torch.device("cpu")


def shown(value: object) -> str:
    """A value as it appears in an error message: never long."""
    short = reprlib.Repr()
    short.maxstring = short.maxother = 80
    return short.repr(value)


def as_tensor(value: Any, name: str, device: torch.device = CPU, dtype: torch.dtype = torch.float64) -> Tensor:
    """Real numbers from a tensor, an array or nested sequences. A tensor keeps its graph and may not be copied."""
    if isinstance(value, Tensor) and not value.is_complex():
        return value.to(device=device, dtype=dtype)
    if isinstance(value, list | tuple) and _holds_tensors(value):
        items = [as_tensor(item, name, device, dtype) for item in value]
        if len(shapes := {tuple(item.shape) for item in items}) > 1:
            raise ValueError(f"{name} must have rows of one length, got shapes {shown(sorted(shapes))}")
        return torch.stack(items)
    return torch.from_numpy(_as_array(value, name)).to(device=device, dtype=dtype)


def _holds_tensors(value: object) -> bool:
    return isinstance(value, Tensor) or (isinstance(value, list | tuple) and any(map(_holds_tensors, value)))


def _as_array(value: Any, name: str) -> np.ndarray[Any, Any]:
    try:
        array = np.asanyarray(value)
    except ValueError:
        raise ValueError(f"{name} must have rows of one length, got {shown(value)}") from None
    try:
        if value is not None and array.dtype.kind in "biufO":
            return np.array(np.ma.filled(array.astype(np.float64), np.nan) if hasattr(array, "mask") else array, float)
    except (TypeError, ValueError):
        pass
    raise TypeError(f"{name} must be real numbers in a tensor, an array or a list, got {shown(value)}")


def is_scalar(value: object) -> bool:
    """Whether the value has no dimensions."""
    return not isinstance(value, list | tuple) and getattr(value, "ndim", 0) == 0


def split_constraints(output: Any) -> tuple[Any, Any]:
    """An objective's output as (f, g). A tuple of two is that pair; so is a list of two that starts with a matrix."""
    is_pair = isinstance(output, tuple) or (isinstance(output, list) and output and getattr(output[0], "ndim", 0) == 2)
    return (output[0], output[1]) if is_pair and len(output) == 2 else (output, None)


def checked_values(
    f: Any, g: Any, rows: int, n_obj: int, like: Tensor, source: str = "the objective's"
) -> tuple[Tensor, Tensor]:
    """f as (rows, n_obj) and g as (rows, C), with the device and dtype of `like`. One column may be a vector."""
    f = as_tensor(f, f"{source} f", like.device, like.dtype)
    if n_obj == 1 and f.shape == (rows,):
        f = f.unsqueeze(1)
    if f.shape != (rows, n_obj):
        hint = ""
        if f.shape == (n_obj, rows):
            hint = "; it looks transposed"
        elif f.shape == (rows,) and g is not None:
            hint = "; a pair is read as (f, g), so stack the objectives as columns"
        elif f.shape == (n_obj,):
            hint = "; wrap a function of a single point in torchmocsop.pointwise"
        raise ValueError(
            f"{source} f must have shape {(rows, n_obj)}, a row per point and a column per objective, "
            f"got {tuple(f.shape)}{hint}"
        )
    if g is None:
        return f, f.new_empty(rows, 0)
    g = as_tensor(g, f"{source} g", like.device, like.dtype)
    if g.shape == (rows,):
        g = g.unsqueeze(1)
    if g.ndim != 2 or len(g) != rows:
        raise ValueError(
            f"{source} g must have shape ({rows}, C), a row per point and a column per constraint, got {tuple(g.shape)}"
        )
    return f, g


def check_constraint_count(g: Tensor, expected: int | None) -> None:
    """Refuse constraints (..., C) whose number is not that of the points seen so far."""
    if expected is not None and g.shape[-1] != expected:
        rows = g.shape[:-1].numel()
        raise ValueError(
            f"g must have shape {(rows, expected)}, as the points so far (initial ones included) have {expected} "
            f"constraints, got {(rows, g.shape[-1]) if g.shape[-1] else 'none'}"
        )
