"""The seam between the mathematics and the compiler."""

import functools
from collections.abc import Callable
from contextvars import ContextVar
from importlib import import_module
from typing import Any, NamedTuple, TypeVar, TypeVarTuple

from torch.compiler import is_dynamo_compiling

Arguments = TypeVarTuple("Arguments")
Result = TypeVar("Result")
Kernel = Callable[..., Any]
# Wraps a pure function of tensors, tuples of them and constants, in order to compile it.
Fuse = Callable[[Kernel], Kernel]

# True while a kernel is recorded for the compiler.
tracing: ContextVar[bool] = ContextVar("tracing", default=False)

# Inductor splits a longer expression over all pairs of points, which would put an n × n tensor in memory.
MOST_FUSED_OBJECTIVES = 20


def unfused(kernel: Kernel) -> Kernel:
    """The `Fuse` of eager mode."""
    return kernel


class Fusion(NamedTuple):
    """The `Fuse` of each kind of kernel."""

    selection: Fuse = unfused
    peeling: Fuse = unfused  # of fronts beyond the second
    flight: Fuse = unfused
    allocation: Fuse = unfused  # the credit and the choice of parents
    variables: Fuse = unfused  # operators and built-in problems


EAGER = Fusion()


def has_traced_form(function: Callable[[*Arguments], Result]) -> Callable[[*Arguments], Result]:
    """Show a compiler the function of the same name in `traced_forms.py`, unless that one returns None."""

    @functools.wraps(function)
    def either(*arguments: *Arguments) -> Result:
        # A user's torch.compile of a problem cannot follow a context variable.
        if is_dynamo_compiling() or not tracing.get():
            return function(*arguments)
        result: Result | None = getattr(import_module(f"{__package__}.traced_forms"), function.__name__)(*arguments)
        return function(*arguments) if result is None else result

    return either
