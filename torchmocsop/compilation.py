"""`compile=True`: fusing the algorithm's kernels with `torch.compile`."""

import functools
import types
import warnings
from collections.abc import Callable, Hashable
from typing import Any

import torch

Kernel = Callable[..., Any]

_OPTIONS: dict[str, Any] = {"size_asserts": False}
_compiled: dict[Hashable, Kernel] = {}


def fuser(device: torch.device) -> Callable[[Kernel], Kernel] | None:
    """A wrapper that compiles kernels, or None, with a warning, if this machine cannot compile for `device`."""
    reason = _missing_compiler(device.type)
    if reason:
        warnings.warn(f"compile=True needs {reason}; running eagerly instead.", RuntimeWarning, stacklevel=3)
        return None
    return _Fused


class _Fused:
    """A kernel that is compiled for the arguments of its first call. Other shapes run eagerly."""

    def __init__(self, kernel: Kernel) -> None:
        self._kernel = kernel
        self._compiled: Kernel | None = None

    def __call__(self, *arguments: Any) -> Any:
        if self._compiled is None:
            key = (self._kernel, _signature(arguments))
            if key not in _compiled:
                _compiled[key] = torch.compile(_own_copy(self._kernel), dynamic=False, fullgraph=True, options=_OPTIONS)
            self._compiled = _compiled[key]
        return self._compiled(*arguments)

    def __getstate__(self) -> dict[str, Any]:
        return {"_kernel": self._kernel, "_compiled": None}


def _signature(value: Any) -> Hashable:
    if isinstance(value, torch.Tensor):
        return value.shape, value.dtype, value.device
    return tuple(map(_signature, value)) if isinstance(value, tuple) else value


def _own_copy(kernel: Kernel) -> Kernel:
    """Dynamo allows a code object 8 compilations, so each shape gets a code object of its own."""

    def call(*arguments: Any) -> Any:
        return kernel(*arguments)

    return types.FunctionType(call.__code__.replace(), call.__globals__, closure=call.__closure__)


@functools.cache
def _missing_compiler(device_type: str) -> str | None:
    if device_type == "cuda":
        from torch.utils._triton import has_triton

        return None if has_triton() else "Triton and a GPU that it supports"
    from torch._inductor.cpp_builder import get_cpp_compiler

    try:
        get_cpp_compiler()
    except RuntimeError:
        return "a C++ compiler, and none was found (set CXX to name one)"
    return None
