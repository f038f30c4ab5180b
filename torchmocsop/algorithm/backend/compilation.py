"""`compile=True`: fusing the algorithm's kernels with Inductor, the compiler behind `torch.compile`.

Kernels are traced with `make_fx` and handed to Inductor directly. The front end of `torch.compile` spends longer on
its checks in each call than a small swarm spends on arithmetic, and it stops compiling after eight shapes.
"""

import functools
import inspect
import itertools
import warnings
from collections.abc import Hashable, Iterator
from typing import Any

import torch
from torch import Tensor

from torchmocsop.algorithm.backend.fusion import Fuse, Kernel, tracing

_OPTIONS: dict[str, Any] = {
    # Shapes are part of the key below, and indices are in range by construction.
    "size_asserts": False,
    "alignment_asserts": False,
    "assert_indirect_indexing": False,
    # Keeps the expressions over all pairs of points in one loop.
    "realize_acc_reads_threshold": 100,
    "realize_opcount_threshold": 100,
}
_FEW_TENSORS, _FEW_NUMBERS = 4, 20_000
_compiled_functions: dict[Hashable, Kernel] = {}


def fuser(device: torch.device) -> Fuse | None:
    """A wrapper that compiles kernels, or None, with a warning, if this machine cannot compile for `device`."""
    if missing := _missing_compiler(device.type):
        warnings.warn(f"compile=True needs {missing}; running eagerly instead.", RuntimeWarning, stacklevel=3)
        return None
    return _Fused


class _Fused:
    """A kernel that is compiled once for each shape of its arguments."""

    def __init__(self, kernel: Kernel) -> None:
        self._kernel = kernel
        # A method's graph holds its object's tensors, and should not outlive it.
        self._compiled = {} if inspect.ismethod(kernel) else _compiled_functions

    def __call__(self, *arguments: Any) -> Any:
        tensors: list[Tensor] = []
        key = self._kernel, _flatten(arguments, tensors), tensors[0].device
        compiled = self._compiled.get(key)
        if compiled is None:
            compiled = self._compiled[key] = _compile(self._kernel, arguments, tensors)
        return compiled(tensors)

    def __reduce__(self) -> tuple[type["_Fused"], tuple[Kernel]]:
        return _Fused, (self._kernel,)


def _flatten(values: tuple[Any, ...], tensors: list[Tensor]) -> tuple[Any, ...]:
    """Append the tensors of a nested tuple to `tensors`, and return it with shapes in their places."""
    outline: list[Any] = []
    for value in values:
        if isinstance(value, tuple):
            outline.append(_flatten(value, tensors))
        elif isinstance(value, Tensor):
            tensors.append(value.contiguous())
            outline.append((value.shape, value.dtype))
        else:
            outline.append(value)
    return tuple(outline)


def _refill(template: tuple[Any, ...], tensors: Iterator[Any]) -> tuple[Any, ...]:
    """A nested tuple like `template`, with `tensors` in the places of its tensors."""
    parts = [
        _refill(part, tensors) if isinstance(part, tuple) else next(tensors) if isinstance(part, Tensor) else part
        for part in template
    ]
    return tuple.__new__(type(template), parts)


def _compile(kernel: Kernel, arguments: tuple[Any, ...], tensors: list[Tensor]) -> Kernel:
    from torch.fx.experimental.proxy_tensor import make_fx

    def flat_kernel(*inputs: Tensor) -> list[Tensor]:
        outputs: list[Tensor] = []
        _flatten((kernel(*_refill(arguments, iter(inputs))),), outputs)
        return outputs

    # An eager call gives the form of the result, and fills any cache of constants with real tensors.
    template = _refill((kernel(*arguments),), itertools.repeat(torch.empty(0, device="meta")))
    token = tracing.set(True)
    try:
        with torch.inference_mode(False), torch.no_grad():
            examples = [torch.empty_like(tensor) for tensor in tensors]
            graph = make_fx(flat_kernel, tracing_mode="fake", _allow_non_fake_inputs=True)(*examples)
            generated = _generate(graph, examples)
    finally:
        tracing.reset(token)
    return lambda inputs: _refill(template, iter(generated(inputs)))[0]


def _generate(graph: torch.fx.GraphModule, examples: list[Any]) -> Kernel:
    """Inductor's code for the graph, as a function of a list of tensors.

    The wrappers around that code serve autograd and inputs that are written to. A kernel needs neither.
    """
    from torch._functorch import config as autograd_config
    from torch._inductor import config
    from torch._inductor.compile_fx import compile_fx, compile_fx_inner

    bare: list[Kernel | None] = []

    def keep_bare(inner: torch.fx.GraphModule, inputs: Any, **keywords: Any) -> Any:
        is_alike = _signature(inner) == _signature(graph)
        code = compile_fx_inner(inner, inputs, **keywords)
        bare.append(getattr(code, "current_callable", None) if is_alike else None)
        return code

    options = {name: value for name, value in _OPTIONS.items() if hasattr(config, name)}
    options["cpp_wrapper"] = _is_bound_by_calls(examples) and not _calls_solver(graph)
    # A hit in the wrappers' own cache would skip `keep_bare`. The generated code is cached all the same.
    with autograd_config.patch(enable_autograd_cache=False):
        wrapped: Any = compile_fx(graph, examples, inner_compile=keep_bare, config_patches=options)
    return bare[0] if len(bare) == 1 and bare[0] else lambda inputs: wrapped(*inputs)


def _is_bound_by_calls(tensors: list[Tensor]) -> bool:
    """Whether allocating buffers from C++ and not from Python is worth twice the time to compile."""
    return tensors[0].is_cpu and len(tensors) > _FEW_TENSORS and sum(map(Tensor.numel, tensors)) < _FEW_NUMBERS


def _calls_solver(graph: torch.fx.GraphModule) -> bool:
    """Generated C++ can reach the solver only by way of Python, and says so on stderr."""
    return any("linalg_solve" in str(node.target) for node in graph.graph.nodes)


def _signature(graph: torch.fx.GraphModule) -> tuple[int, int]:
    """The numbers of inputs and outputs."""
    nodes = list(graph.graph.nodes)
    return sum(node.op == "placeholder" for node in nodes), len(nodes[-1].args[0])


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
