"""Every use of Inductor's private functions. Any of them may raise in another version of torch.

The front end of `torch.compile` spends longer on its checks in each call than a small swarm spends on arithmetic. So
graphs go to Inductor directly, and its code is called without the wrappers that serve autograd.
"""

import functools
import importlib.util
import logging
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import torch
from torch import SymInt, Tensor

from torchmocsop.algorithm.backend.fusion import Kernel
from torchmocsop.algorithm.backend.sizes import Term, as_term, variable_dimensions

_OPTIONS: dict[str, Any] = {
    # Sizes are checked before the code is chosen, and indices are in range by construction.
    "size_asserts": False,
    "alignment_asserts": False,
    "assert_indirect_indexing": False,
    # Keeps the expressions over all pairs of points in one loop.
    "realize_acc_reads_threshold": 100,
    "realize_opcount_threshold": 100,
    # These take seconds to set up: patterns of networks, and a trial of the instructions that the processor lists.
    "pattern_matcher": False,
    "use_joint_graph_passes": False,
    "cpp.vec_isa_ok": True,
    "aot_inductor.enable_line_tables": False,
}
# What Inductor is told of every variable size: long enough for vectors, with a remainder that is worth one too.
_TYPICAL_SIZE = 135


class Library(NamedTuple):
    """A graph's whole code for the CPU. Loading it needs none of Inductor, which takes seconds to import."""

    path: str
    constants: list[Tensor]
    buffers: list[Tensor]  # the graph's own, which precede its inputs

    def load(self) -> Kernel:
        spec = importlib.util.spec_from_file_location(f"{Path(self.path).stem}.inductor_entry_cpp", self.path)
        if spec is None or spec.loader is None:
            raise ImportError(f"{self.path} is not a library")
        # Inductor's libraries read this as they are loaded.
        address = torch._C._dynamo.guards._torchinductor_pyobject_tensor_data_ptr  # type: ignore[attr-defined]
        os.environ["_TORCHINDUCTOR_PYOBJECT_TENSOR_DATA_PTR"] = str(address)
        module = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
        entry, constants, handles = module.inductor_entry_cpp, self.constants, torch._C._aoti
        wrap, unwrap = handles.unsafe_alloc_void_ptrs_from_tensors, handles.alloc_tensors_by_stealing_from_void_ptrs
        return lambda inputs: unwrap(entry(wrap(self.buffers + inputs + constants)))


def generate(graph: torch.fx.GraphModule, examples: list[Any]) -> tuple[Kernel, Library | None]:
    """The graph's code as a function of a list of tensors, which it may empty, and its library if it has one."""
    from torch._functorch import config as autograd_config
    from torch._inductor import config
    from torch._inductor.compile_fx import compile_fx, compile_fx_inner

    bare: list[Any] = []
    buffers, (n_inputs, n_outputs) = list(graph.buffers()), _signature(graph)

    def keep_bare(inner: torch.fx.GraphModule, inputs: Any, **keywords: Any) -> Any:
        is_alike = _signature(inner) == (len(buffers) + n_inputs, n_outputs)
        code = compile_fx_inner(inner, inputs, **keywords)
        bare.append(getattr(code, "current_callable", None) if is_alike else None)
        return code

    known = config.get_config_copy()
    options = {name: value for name, value in _OPTIONS.items() if name in known} | {"cpp_wrapper": examples[0].is_cpu}
    # A hit in the wrappers' own cache would skip `keep_bare`. The generated code is cached all the same.
    with autograd_config.patch(enable_autograd_cache=False), _quiet():
        wrapped: Any = compile_fx(graph, examples, inner_compile=keep_bare, config_patches=options)
    if len(bare) != 1 or bare[0] is None:
        return lambda inputs: wrapped(*inputs), None
    return lambda inputs: bare[0](buffers + inputs), _library(bare[0], buffers)


def has_variable_sizes() -> bool:
    """Older versions do not tell guesses at a size from assumptions about it, which `VariableSizes` relies on."""
    from torch._inductor.sizevars import SizeVarAllocator

    return hasattr(SizeVarAllocator, "optimization_hint")


class VariableSizes:
    """One compilation for tensors like the given ones, whose larger dimensions may have any size."""

    def __init__(self, tensors: list[Tensor]) -> None:
        from torch._subclasses import FakeTensorMode
        from torch.fx.experimental.symbolic_shapes import DimDynamic, ShapeEnv, StatelessSymbolicContext

        def example(tensor: Tensor) -> Tensor:
            kinds = [
                DimDynamic.DYNAMIC if varies else DimDynamic.STATIC for varies in variable_dimensions(tensor.shape)
            ]
            return mode.from_tensor(tensor, symbolic_context=StatelessSymbolicContext(dynamic_sizes=kinds))

        self._shapes = ShapeEnv()
        mode = FakeTensorMode(shape_env=self._shapes, allow_non_fake_inputs=True)
        self.examples = [example(tensor) for tensor in tensors]
        sizes: list[Any] = [size for one in self.examples for size in one.shape]
        self._symbols = [size.node.expr for size in sizes if isinstance(size, SymInt)]

    def generate(self, graph: torch.fx.GraphModule) -> tuple[Kernel, Library | None]:
        """Inductor would shape its loops, and so their rounding, by the sizes that happen to come first."""
        from unittest.mock import patch

        from torch._inductor.sizevars import SizeVarAllocator

        def typical(allocator: Any, size: Any, *arguments: Any, **keywords: Any) -> int:
            if symbols := getattr(size := allocator.simplify(size), "free_symbols", None):
                size = size.xreplace(dict.fromkeys(symbols, _TYPICAL_SIZE))
            return actual(allocator, size, *arguments, **keywords)

        actual = SizeVarAllocator.optimization_hint
        with patch.object(SizeVarAllocator, "optimization_hint", typical):
            return generate(graph, self.examples)

    def conditions(self) -> list[Term] | None:
        """All that the tracer and Inductor have assumed of the sizes, or None if that cannot be stored."""
        from sympy import Eq, Ge, Le

        shapes = self._shapes
        assumed = [guard.expr for guard in shapes.guards] + [Eq(*pair) for pair in shapes.replacements.items()]
        assumed += [check.expr for checks in shapes.deferred_runtime_asserts.values() for check in checks]
        for symbol in self._symbols:
            limits = zip((Ge, Le), (shapes.var_to_range[symbol].lower, shapes.var_to_range[symbol].upper), strict=True)
            assumed += [compare(symbol, limit, evaluate=False) for compare, limit in limits if limit.is_Integer]
        try:
            return list(dict.fromkeys(as_term(one, self._symbols) for one in assumed))
        except ValueError:
            return None


@functools.cache
def missing_compiler(device_type: str) -> str | None:
    """What this machine lacks to compile for the device."""
    if device_type == "cuda":
        from torch.utils._triton import has_triton

        return None if has_triton() else "Triton and a GPU that it supports"
    from torch._inductor.cpp_builder import get_cpp_compiler

    try:
        get_cpp_compiler()
    except RuntimeError:
        return "a C++ compiler, and none was found (set CXX to name one)"
    return None


@contextmanager
def _quiet() -> Iterator[None]:
    """Inductor reports each solver that it reaches by way of Python, and its own use of deprecated functions."""
    logger = logging.getLogger("torch._inductor.ir")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings(action="ignore", category=FutureWarning):
            yield
    finally:
        logger.setLevel(level)


def _library(call: Any, buffers: list[Tensor]) -> Library | None:
    """What the generated Python function `call` passes its arguments on to."""
    try:
        names = call.__globals__
        constants = [names[name] for name in call.__code__.co_names if isinstance(names.get(name), Tensor)]
        return Library(names["inductor_entry"].__self__.__file__, constants, buffers)
    except (AttributeError, KeyError):
        return None


def _signature(graph: torch.fx.GraphModule) -> tuple[int, int]:
    """The numbers of inputs and outputs."""
    nodes = list(graph.graph.nodes)
    return sum(node.op == "placeholder" for node in nodes), len(nodes[-1].args[0])
