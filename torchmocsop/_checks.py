"""Checks of single arguments. Each returns the value in the one form that the rest of the package uses."""

import json
import math
import numbers
import operator
import reprlib
from collections.abc import Callable, Iterable, Mapping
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


def seconds(value: Any, name: str) -> float:
    if is_bool(value) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number of seconds, got {shown(value)}")
    if not float(value) >= 0:
        raise ValueError(f"{name} must be a number of seconds >= 0, got {shown(value)}")
    return float(value)


def directions(maximize: Any, n_obj: int) -> tuple[bool, ...]:
    given = [maximize] * n_obj if is_scalar(maximize) else list(maximize)
    expectation = f"maximize must be one bool, or {n_obj} of them (one per objective), got"
    if not all(map(is_bool, given)):
        raise TypeError(f"{expectation} {shown(maximize)}")
    if len(given) != n_obj:
        raise ValueError(f"{expectation} {len(given)}: {shown(maximize)}")
    return tuple(map(bool, given))


def names(objective_names: Any, n_obj: int) -> tuple[str, ...]:
    if objective_names is None:
        return tuple(f"f{index + 1}" for index in range(n_obj))
    is_list = isinstance(objective_names, Iterable) and not isinstance(objective_names, str)
    given = tuple(objective_names) if is_list else ()
    if not all(isinstance(name, str) for name in given) or not len(given) == len(set(given)) == n_obj:
        raise ValueError(f"objective_names must be {n_obj} different strings, got {shown(objective_names)}")
    return tuple(map(str, given))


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


def callbacks(value: Any) -> tuple[Callable[..., object], ...]:
    given = () if value is None else tuple(value) if isinstance(value, Iterable) else (value,)
    if not all(map(callable, given)):
        raise TypeError(f"callbacks must be a function or a list of functions, got {shown(value)}")
    return given


def metadata(value: object) -> dict[str, Any]:
    """A copy of the mapping as it will read back from JSON."""
    if value is None:
        return {}
    try:
        if isinstance(value, Mapping):
            return dict(json.loads(json.dumps(dict(value))))
    except (TypeError, ValueError):
        pass
    raise TypeError(f"metadata must be a dict that JSON can hold, got {shown(value)}")


def checked_bounds(bounds: Any) -> tuple[Tensor, Tensor]:
    """(lower, upper) as float64 vectors on the CPU. One side may be a single number."""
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
    require_bounds(lower.isfinite() & upper.isfinite(), "be finite", lower, upper)
    require_bounds(lower <= upper, "have lower <= upper", lower, upper)
    return lower, upper


def require_bounds(holds: Tensor, expectation: str, lower: Tensor, upper: Tensor) -> None:
    if not holds.all():
        raise ValueError(f"bounds must {expectation}, got {describe_bounds(int((~holds).nonzero()[0]), lower, upper)}")


def describe_bounds(index: int, lower: Tensor, upper: Tensor) -> str:
    return f"[{lower[index].item()!r}, {upper[index].item()!r}] for variable {index}"
