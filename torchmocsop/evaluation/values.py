"""Checking the values that an objective returns."""

from typing import Any

from torch import Tensor

from torchmocsop._checks import as_tensor
from torchmocsop.evaluation.precision import PrecisionWatch


class ValueReader:
    """The one check of the values from one source, be it a function or `tell`."""

    def __init__(self, n_obj: int, source: str = "the objective's") -> None:
        self._n_obj, self._source, self._watch = n_obj, source, PrecisionWatch()

    def __call__(self, f: Any, g: Any, rows: int, like: Tensor) -> tuple[Tensor, Tensor]:
        values = checked_values(f, g, rows, self._n_obj, like, self._source)
        self._watch.look(f, values[0])
        return values


def split_constraints(output: Any) -> tuple[Any, Any]:
    """An objective's output as (f, g). A tuple of two is that pair; so is a list of two that starts with a matrix."""
    is_pair = isinstance(output, tuple) or (isinstance(output, list) and output and getattr(output[0], "ndim", 0) == 2)
    return (output[0], output[1]) if is_pair and len(output) == 2 else (output, None)


def checked_values(f: Any, g: Any, rows: int, n_obj: int, like: Tensor, source: str) -> tuple[Tensor, Tensor]:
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
