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
from torch import Tensor

from torchmocsop.algorithm.backend.fusion import Kernel

_OPTIONS: dict[str, Any] = {
    # Each shape has its own code, and indices are in range by construction.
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
}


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
