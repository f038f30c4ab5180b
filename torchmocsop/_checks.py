"""Checks of single arguments. Each returns the value in the one form that the rest of the package uses."""

import math
import numbers
import operator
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
        # An Apple GPU cannot even convert to float64.
        return (value.to(device) if dtype == torch.float64 else value).to(device=device, dtype=dtype)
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


def is_bool(value: object) -> bool:
    """Whether the value is one truth value of Python, NumPy or torch."""
    if isinstance(value, Tensor):
        return value.dtype == torch.bool and value.numel() == 1
    return isinstance(value, bool | np.bool_)


def flag(value: object, name: str) -> bool:
    if not is_bool(value):
        raise TypeError(f"{name} must be True or False, got {shown(value)}")
    return bool(value)


class NotAnInteger(TypeError, ValueError):
    """For 2.5, which is as much of the wrong type as of the wrong value."""


def integer(value: Any, name: str, least: float, most: float = math.inf, context: str = "") -> int:
    """A whole number; floats such as 1e6 are welcome."""
    is_whole = value.is_integer() if isinstance(value, float | np.floating) else hasattr(value, "__index__")
    if is_bool(value) or not is_scalar(value) or not is_whole:
        raise NotAnInteger(f"{name} must be an integer, got {shown(value)}")
    whole = int(value) if isinstance(value, float | np.floating) else operator.index(value)
    if not least <= whole <= most:
        limits = f"at least {least}" if most == math.inf else f"from {least} to {most}"
        raise ValueError(f"{name} must be {limits}{context}, got {whole}")
    return whole


def share(value: Any, name: str, *, may_be_one: bool = False) -> float:
    expectation = f"{name} must be a number above 0 and {'at most' if may_be_one else 'below'} 1, got {shown(value)}"
    if is_bool(value) or not isinstance(value, numbers.Real):
        raise TypeError(expectation)
    if not (0 < float(value) < 1 or (may_be_one and value == 1)):
        raise ValueError(expectation)
    return float(value)


def seconds(value: Any, name: str) -> float:
    if is_bool(value) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number of seconds, got {shown(value)}")
    if not float(value) >= 0:
        raise ValueError(f"{name} must be a number of seconds >= 0, got {shown(value)}")
    return float(value)


def dtype(value: object) -> torch.dtype:
    value = torch.get_default_dtype() if value is None else value
    if not isinstance(value, torch.dtype) or value not in (torch.float32, torch.float64):
        raise ValueError(f"dtype must be torch.float32 or torch.float64, got {shown(value)}")
    return value


def device(value: Any) -> torch.device:
    try:
        found = torch.empty(0, device=torch.device(value)).device
        torch.Generator(found)
    except Exception as error:  # Each backend has its own way of being absent, from AssertionError to ImportError.
        reason = str(error).partition("\n")[0][:120]
        raise ValueError(f"device must be available here, such as 'cpu', got {shown(value)} ({reason})") from None
    return found


def points(value: object, name: str, n_obj: int, ndim: int) -> Tensor | None:
    """One point (ndim 1) or several (ndim 2) of objective space, as a float64 copy on the CPU."""
    if value is None:
        return None
    found = as_tensor(value, name).detach().clone()
    if found.ndim != ndim or found.shape[-1] != n_obj or not found.numel():
        expected = f"({n_obj},)" if ndim == 1 else f"(k, {n_obj}) with k >= 1"
        raise ValueError(f"{name} must have shape {expected}, got {tuple(found.shape)}")
    if not found.isfinite().all():
        raise ValueError(f"{name} must be finite, got {shown(found.tolist())}")
    return found
