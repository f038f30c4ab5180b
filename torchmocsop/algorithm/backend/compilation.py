"""`compile=True`: fusing the algorithm's kernels with Inductor, the compiler behind `torch.compile`."""

import inspect
import itertools
import warnings
from collections.abc import Hashable, Iterator
from contextlib import suppress
from typing import Any, Literal

import torch
from torch import Tensor

from torchmocsop.algorithm.backend import inductor, kernel_cache, sizes
from torchmocsop.algorithm.backend.fusion import Kernel, tracing

# The conditions on the sizes that some code serves, and that code.
_Form = tuple[list[sizes.Term], Kernel]
# By kernel and `_Call.family`.
_Forms = dict[Hashable, list[_Form]]
_compiled_forms: _Forms = {}


class Compiler:
    """The `Fuse`s of one optimizer. It turns from Inductor to `torch.compile` to eager mode, and warns only once."""

    def __init__(self) -> None:
        self._ways = [_through_inductor, _through_torch_compile]
        self._has_warned = False

    def for_any_size(self, kernel: Kernel) -> Kernel:
        """Its code also serves other sizes. For loops over all pairs, that is slower to compile and to run."""
        return self(kernel, any_size=True)

    def __call__(self, kernel: Kernel, any_size: bool = False) -> Kernel:
        """The kernel, compiled whenever no earlier code suits its arguments."""
        # A method's graph holds its object's tensors, and should not outlive it.
        shared: _Forms = {} if inspect.ismethod(kernel) else _compiled_forms
        own: _Forms = {}
        by_outline: dict[Hashable, Kernel] = {}

        def fused(*arguments: Any) -> Any:
            tensors: list[Tensor] = []
            outline = _flatten(arguments, tensors)
            if (compiled := by_outline.get(outline)) is None:
                call = _Call(kernel, arguments, any_size)
                key = kernel, call.family
                forms = itertools.chain(shared.get(key, ()), own.get(key, ()))
                if (form := next((one for one in forms if sizes.meet(call.sizes, one[0])), None)) is None:
                    if (form := self._compile(call)) is None:
                        return kernel(*arguments)
                    # The next optimizer must find out for itself, and say so, that it has to fall back.
                    (own if self._has_warned else shared).setdefault(key, []).append(form)
                compiled = by_outline[outline] = form[1]
            return compiled(tensors)

        return lambda *arguments: fused(*arguments) if self._ways else kernel(*arguments)

    def _compile(self, call: "_Call") -> _Form | None:
        call.run_eagerly()
        compiled, failure, missing = None, None, None
        while self._ways and compiled is None:
            try:
                compiled = self._ways[0](call)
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

    def __init__(self, kernel: Kernel, arguments: tuple[Any, ...], any_size: bool) -> None:
        self.kernel, self._arguments, self.any_size = kernel, arguments, any_size
        self.tensors: list[Tensor] = []
        # What all calls have in common that might share code.
        self.family = sizes.without_variable_sizes(_flatten(arguments, self.tensors)), self.tensors[0].device, any_size
        self.sizes = sizes.variable_sizes(self.tensors)

    def run_eagerly(self) -> None:
        """Note the result's form, and fill the kernel's caches of constants before they enter a key or a trace."""
        result = (self.kernel(*self._arguments),)
        self._template = _refill(result, itertools.repeat(torch.empty(0, device="meta")))
        self._outline = _flatten(result, [])

    def traced(self, examples: list[Tensor], mode: Literal["fake", "symbolic"] = "fake") -> torch.fx.GraphModule:
        """The graph for inputs like the `examples`."""
        from torch.fx.experimental.proxy_tensor import make_fx

        def flat_kernel(*inputs: Tensor) -> list[Tensor]:
            outputs: list[Tensor] = []
            _flatten((self.kernel(*_refill(self._arguments, iter(inputs))),), outputs)
            return outputs

        token = tracing.set(True)
        try:
            return make_fx(flat_kernel, tracing_mode=mode, _allow_non_fake_inputs=True)(*examples)
        finally:
            tracing.reset(token)

    def checked(self, code: Kernel) -> Kernel:
        """The `code` with results nested as the kernel's are, once a trial has given the right shapes."""
        template = self._template
        if _flatten(_refill(template, iter(code(self.tensors.copy()))), []) != self._outline:
            raise RuntimeError("the compiled code returns other shapes")
        return lambda inputs: _refill(template, iter(code(inputs)))[0]


def _through_inductor(call: _Call) -> _Form:
    if stored := call.tensors[0].is_cpu and kernel_cache.load(call.kernel, call.family, call.sizes):
        return stored[0], call.checked(stored[1])
    with torch.inference_mode(False), torch.no_grad():
        examples = [torch.empty_like(tensor) for tensor in call.tensors]
        if call.any_size and call.sizes and inductor.has_variable_sizes():
            variable = inductor.VariableSizes(examples)
            code, library = variable.generate(call.traced(variable.examples, "symbolic"))
            conditions = variable.conditions() or sizes.exactly(call.sizes)
        else:
            (code, library), conditions = inductor.generate(call.traced(examples), examples), sizes.exactly(call.sizes)
    form = conditions, call.checked(code)
    if library is not None:
        kernel_cache.store(call.kernel, call.family, conditions, library)
    return form


def _through_torch_compile(call: _Call) -> _Form:
    with torch.inference_mode(False), torch.no_grad():
        graph = call.traced([torch.empty_like(tensor) for tensor in call.tensors])
    compiled = torch.compile(graph, dynamic=False, fullgraph=True)
    return sizes.exactly(call.sizes), call.checked(lambda inputs: compiled(*inputs))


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
