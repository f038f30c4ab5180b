"""`compile=True`: fusing the algorithm's kernels with Inductor, the compiler behind `torch.compile`."""

import inspect
import itertools
import warnings
from collections.abc import Hashable, Iterator
from contextlib import suppress
from typing import Any

import torch
from torch import Tensor

from torchmocsop.algorithm.backend import inductor, kernel_cache
from torchmocsop.algorithm.backend.fusion import Kernel, tracing

_compiled_functions: dict[Hashable, Kernel] = {}


class Compiler:
    """The `Fuse` of one optimizer. It turns from Inductor to `torch.compile` to eager mode, and warns only once."""

    def __init__(self) -> None:
        self._ways = [_through_inductor, _through_torch_compile]
        self._has_warned = False

    def __call__(self, kernel: Kernel) -> Kernel:
        """The kernel, compiled once for each shape of its arguments."""
        # A method's graph holds its object's tensors, and should not outlive it.
        shared = {} if inspect.ismethod(kernel) else _compiled_functions
        own: dict[Hashable, Kernel] = {}

        def fused(*arguments: Any) -> Any:
            tensors: list[Tensor] = []
            key = kernel, _flatten(arguments, tensors), tensors[0].device
            if (compiled := shared.get(key) or own.get(key)) is None:
                if (compiled := self._compile(_Call(kernel, arguments))) is None:
                    return kernel(*arguments)
                # The next optimizer must find out for itself, and say so, that it has to fall back.
                (own if self._has_warned else shared)[key] = compiled
            return compiled(tensors)

        return lambda *arguments: fused(*arguments) if self._ways else kernel(*arguments)

    def _compile(self, call: "_Call") -> Kernel | None:
        compiled, failure, missing = None, None, None
        while self._ways and compiled is None:
            try:
                compiled = call.checked(self._ways[0](call))
            except Exception as error:
                failure = failure or f"{type(error).__name__}: {str(error).strip().partition(chr(10))[0]:.200}"
                with suppress(Exception):
                    missing = inductor.missing_compiler(call.tensors[0].device.type)
                self._ways = [] if missing else self._ways[1:]
        if failure and not self._has_warned:
            self._has_warned = True
            cause = f"needs {missing}" if missing else f"could not call Inductor directly ({failure})"
            outcome = "running eagerly" if compiled is None else "using torch.compile, which is slower,"
            warnings.warn(f"compile=True {cause}; {outcome} instead.", RuntimeWarning, stacklevel=2)
        return compiled


class _Call:
    """A kernel with its arguments, as a function from a list of tensors to a list of tensors."""

    def __init__(self, kernel: Kernel, arguments: tuple[Any, ...]) -> None:
        self.kernel, self._arguments = kernel, arguments
        self.tensors: list[Tensor] = []
        self.outline = _flatten(arguments, self.tensors)
        # An eager call gives the form of the result, and fills any cache of constants with real tensors.
        self._result = (kernel(*arguments),)

    def traced(self) -> tuple[torch.fx.GraphModule, list[Tensor]]:
        """The graph, and examples of its inputs."""
        from torch.fx.experimental.proxy_tensor import make_fx

        def flat_kernel(*inputs: Tensor) -> list[Tensor]:
            outputs: list[Tensor] = []
            _flatten((self.kernel(*_refill(self._arguments, iter(inputs))),), outputs)
            return outputs

        token = tracing.set(True)
        try:
            with torch.inference_mode(False), torch.no_grad():
                examples = [torch.empty_like(tensor) for tensor in self.tensors]
                return make_fx(flat_kernel, tracing_mode="fake", _allow_non_fake_inputs=True)(*examples), examples
        finally:
            tracing.reset(token)

    def checked(self, code: Kernel) -> Kernel:
        """The `code` with results nested as the kernel's are, once a trial has given the right shapes."""
        template = _refill(self._result, itertools.repeat(torch.empty(0, device="meta")))
        if _flatten(_refill(template, iter(code(self.tensors.copy()))), []) != _flatten(self._result, []):
            raise RuntimeError("the compiled code returns other shapes")
        return lambda inputs: _refill(template, iter(code(inputs)))[0]


def _through_inductor(call: _Call) -> Kernel:
    if stored := call.tensors[0].is_cpu and kernel_cache.load(call.kernel, call.outline):
        return stored
    with torch.inference_mode(False), torch.no_grad():
        code, library = inductor.generate(*call.traced())
    if library is not None:
        kernel_cache.store(call.kernel, call.outline, library)
    return code


def _through_torch_compile(call: _Call) -> Kernel:
    compiled = torch.compile(call.traced()[0], dynamic=False, fullgraph=True)
    return lambda inputs: compiled(*inputs)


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
