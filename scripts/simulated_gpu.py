"""A device that computes on the CPU by an accelerator's rules, so that code for one can run without one.

It refuses operands on different devices, and records every operation. Registering a device cannot be undone, so use it
in a process of its own.
"""

import functools
from contextlib import contextmanager
from typing import NamedTuple
from unittest import mock

import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves, tree_map

NAME = "simulated"
# Their results, or the shapes of those, are needed on the host.
_WAITING = {"_local_scalar_dense", "item", "is_nonzero", "equal", "allclose", "_linalg_check_errors"}
_ALLOCATING = {"empty", "empty_like", "empty_strided", "new_empty", "_unsafe_view"}
_COPYING = {"_to_copy", "copy_"}
_INDEXING = {"index", "index_put", "index_put_", "_index_put_impl_"}


class Call(NamedTuple):
    name: str
    dtype: torch.dtype  # that the operation computes in
    launches: bool
    waits: bool
    shapes: list[torch.Size]


def describe(operation, arguments, keywords, output):
    """A `Call` for an operation that touches a device other than the CPU, or else None."""
    name = operation.overloadpacket.__name__
    inputs, outputs = ([x for x in tree_leaves(part) if torch.is_tensor(x)] for part in ((arguments, keywords), output))
    if all(tensor.is_cpu for tensor in inputs + outputs):
        return None
    if name in _INDEXING:
        waits = any(index is not None and (index.dtype == torch.bool or index.is_cpu) for index in arguments[1])
    else:
        waits = name in _WAITING or torch.Tag.dynamic_output_shape in operation.tags
        waits |= name in _COPYING and any(tensor.is_cpu for tensor in inputs + outputs)
    operands = outputs if name == "cumsum" or not inputs else inputs[name == "where" :]
    if torch.Tag.pointwise in operation.tags and len(operands) > 1 and not name.startswith("masked_fill"):
        dtype = torch.result_type(*operands[:2])
    else:
        dtype = operands[0].dtype
    launches = not operation.is_view and name not in _ALLOCATING and any(tensor.numel() for tensor in outputs)
    return Call(name, dtype, launches, waits, [tensor.shape for tensor in inputs + outputs])


class Recording(TorchDispatchMode):
    """Lists the `calls` that reach any device but the CPU, a real one too."""

    def __init__(self):
        super().__init__()
        self.calls = []

    def __torch_dispatch__(self, operation, types, arguments=(), keywords=None):
        # Under inference mode, operations that are made of others arrive whole.
        with self:
            output = operation.decompose(*arguments, **keywords or {}) if _is_composite(operation) else NotImplemented
        if output is NotImplemented:
            output = operation(*arguments, **keywords or {})
            self.record(operation, arguments, keywords or {}, output)
        return output

    def record(self, operation, arguments, keywords, output):
        if call := describe(operation, arguments, keywords, output):
            self.calls.append(call)


class _OnDevice(torch.Tensor):
    __torch_function__ = torch._C._disabled_torch_function_impl

    def __new__(cls, values):
        layout = {"strides": values.stride(), "storage_offset": values.storage_offset(), "dtype": values.dtype}
        with torch.inference_mode(values.is_inference()):
            self = torch.Tensor._make_wrapper_subclass(cls, values.shape, device=f"{NAME}:0", **layout)
        self.held = values
        return self

    @classmethod
    def __torch_dispatch__(cls, operation, types, arguments=(), keywords=None):
        raise RuntimeError("the simulated device exists only within simulated_gpu()")

    def tolist(self):
        return self.cpu().tolist()


class _Simulation(TorchDispatchMode):
    def __init__(self, has_float64):
        super().__init__()
        self._has_float64 = has_float64

    def __torch_dispatch__(self, operation, types, arguments=(), keywords=None):
        keywords, name = keywords or {}, operation.overloadpacket.__name__
        leaves = tree_leaves((arguments, keywords))
        remote = [leaf for leaf in leaves if isinstance(leaf, _OnDevice)]
        if not remote and not any(isinstance(leaf, torch.device) and leaf.type == NAME for leaf in leaves):
            return operation(*arguments, **keywords)
        if _is_composite(operation):
            with self:
                return operation.decompose(*arguments, **keywords)
        checked = (arguments[0], arguments[2:]) if name in _INDEXING else leaves
        if name not in _COPYING and any(torch.is_tensor(x) and x.is_cpu and x.ndim for x in tree_leaves(checked)):
            raise RuntimeError(f"{operation} expected all tensors to be on the same device")
        stays = keywords["device"].type == NAME if keywords.get("device") else True
        owners = {id(leaf.held if isinstance(leaf, _OnDevice) else leaf): leaf for leaf in leaves}

        def local(value):
            return value.held if isinstance(value, _OnDevice) else _host(value)

        def placed(value):
            if not torch.is_tensor(value):
                return value
            if value.dtype == torch.float64 and not self._has_float64:
                raise TypeError(f"{operation} needs float64, which this device lacks")
            return owners[id(value)] if id(value) in owners else _OnDevice(value) if stays else value

        return tree_map(placed, operation(*tree_map(local, arguments), **tree_map(local, keywords)))


@contextmanager
def simulated_gpu(*, has_float64=True):
    """Yields the device. Its generators are the CPU's."""
    _register()
    generator = torch.Generator
    with mock.patch("torch.Generator", _generator_class(generator)), _Simulation(has_float64):
        yield torch.device(NAME, 0)


def _generator_class(real):
    class Maker(type):
        def __call__(cls, device="cpu"):
            return real(_host(torch.device(device)))

        def __instancecheck__(cls, instance):
            return isinstance(instance, real)

    return Maker("Generator", (), {})


def _host(value):
    return torch.device("cpu") if isinstance(value, torch.device) and value.type == NAME else value


@functools.cache
def _is_composite(operation):
    return torch._C._dispatch_has_kernel_for_dispatch_key(operation.name(), "CompositeImplicitAutograd")


@functools.cache
def _register():
    torch.utils.backend_registration._setup_privateuseone_for_python_backend(NAME)
    # Otherwise torch.tensor(..., device=...) passes the dispatch modes by.
    torch._C._set_only_lift_cpu_tensors(True)
    torch.autograd.set_multithreading_enabled(False)
