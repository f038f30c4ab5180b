"""Checks of the indicators' arguments, and their conversion to float64 arrays."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray
from torch import Tensor

Array: TypeAlias = NDArray[np.float64]
Values: TypeAlias = Tensor | ArrayLike | Sequence[Tensor]
Maximize: TypeAlias = bool | Sequence[bool] | Tensor | NDArray[np.bool_]


def points_and_front(f: Values, front: Values, maximize: Maximize) -> tuple[Array, Array]:
    """The finite rows of `f` and the front, with maximised objectives negated."""
    target = _finite("front", front)
    if target.ndim != 2 or target.size == 0:
        raise ValueError(f"front must have shape (points, M) with at least one point, got {target.shape}")
    signs = _signs(maximize, target.shape[1])
    return _finite_rows(f, target.shape[1], "front") * signs, target * signs


def points_and_reference(f: Values, ref: Values, maximize: Maximize) -> tuple[Array, Array]:
    """The finite rows of `f` that beat `ref` in every objective, and `ref`, with maximised objectives negated."""
    corner = _finite("ref", ref)
    if corner.ndim != 1 or corner.size == 0:
        raise ValueError(f"ref must have shape (M,), one value per objective, got {corner.shape}")
    signs = _signs(maximize, len(corner))
    points, corner = _finite_rows(f, len(corner), "ref") * signs, corner * signs
    return points[(points < corner).all(1)], corner


def _without_tensors(values: Any) -> Any:
    """NumPy cannot read tensors that have a graph, are on a GPU or are bfloat16."""
    if isinstance(values, Tensor):
        values = values.detach().cpu()
        return (values.double() if values.is_floating_point() else values).numpy()
    if isinstance(values, list | tuple):
        return [_without_tensors(value) for value in values]
    return values


def _as_array(name: str, values: Values) -> Array:
    try:
        array = np.asarray(_without_tensors(values))
    except ValueError:
        raise ValueError(f"{name} must have rows of equal length, got {values!r:.80}") from None
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must hold real numbers, got {values!r:.80}")
    return array.astype(np.float64, copy=False)


def _finite(name: str, values: Values) -> Array:
    array = _as_array(name, values)
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, got {array[~np.isfinite(array)][0]}")
    return array


def _finite_rows(f: Values, n_obj: int, partner: str) -> Array:
    points = _as_array("f", f)
    if points.shape == (0,):
        return points.reshape(0, n_obj)
    if points.ndim != 2 or points.shape[1] != n_obj:
        raise ValueError(f"f must have shape (n, {n_obj}) to match {partner}, got {points.shape}")
    finite: Array = points[np.isfinite(points).all(1)]
    return finite


def _signs(maximize: Maximize, n_obj: int) -> Array:
    flags = np.asarray(_without_tensors(maximize))
    if flags.shape not in ((), (n_obj,)):
        raise ValueError(f"maximize must be one bool or {n_obj}, one per objective, got {maximize!r:.80}")
    if flags.dtype.kind != "b":
        raise TypeError(f"maximize must hold bools, got {maximize!r:.80}")
    return np.where(flags, -1.0, 1.0)
