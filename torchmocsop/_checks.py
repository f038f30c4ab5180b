"""Checks of single arguments. Each returns the value in the one form that the rest of the package uses."""

import difflib
import json
import math
import numbers
import operator
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchmocsop.algorithm.presets import PRESETS, Preset
from torchmocsop.evaluation.values import as_tensor, is_scalar, shown


def is_bool(value: object) -> bool:
    """Whether the value is one truth value of Python, NumPy or torch."""
    if isinstance(value, Tensor):
        return value.dtype == torch.bool and value.numel() == 1
    return isinstance(value, bool | np.bool_)


def flag(value: object, name: str) -> bool:
    if not is_bool(value):
        raise TypeError(f"{name} must be True or False, got {shown(value)}")
    return bool(value)


def integer(value: Any, name: str, least: int, most: float = math.inf) -> int:
    """A whole number; floats such as 1e6 are welcome."""
    expectation = f"{name} must be an integer " + (f">= {least}" if most == math.inf else f"from {least} to {most}")
    if is_bool(value) or not is_scalar(value) or not (isinstance(value, float) or hasattr(value, "__index__")):
        raise TypeError(f"{expectation}, got {shown(value)}")
    if (isinstance(value, float) and not value.is_integer()) or not least <= value <= most:
        raise ValueError(f"{expectation}, got {shown(value)}")
    return int(value) if isinstance(value, float) else operator.index(value)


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


def preset(value: object) -> Preset:
    if isinstance(value, Preset):
        return value
    if isinstance(value, str) and value in PRESETS:
        return PRESETS[value]
    nearest = difflib.get_close_matches(str(value).lower(), PRESETS, n=1)
    hint = f"; did you mean {nearest[0]!r}?" if nearest else ""
    raise ValueError(f"preset must be {', '.join(map(repr, PRESETS))} or a Preset, got {shown(value)}{hint}")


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
