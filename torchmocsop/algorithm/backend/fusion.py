"""What the kernels need to know about being compiled."""

from collections.abc import Callable
from contextvars import ContextVar
from typing import Any

Kernel = Callable[..., Any]
# Wraps a pure function of tensors, tuples of them and constants, in order to compile it.
Fuse = Callable[[Kernel], Kernel]

# True while a kernel is recorded for the compiler.
tracing: ContextVar[bool] = ContextVar("tracing", default=False)

# Inductor splits a longer expression, which would put an n × n tensor in memory.
_MOST_OBJECTIVES = 20


def unfused(kernel: Kernel) -> Kernel:
    """The `Fuse` of eager mode."""
    return kernel


def fuses_pairs(n_obj: int) -> bool:
    """Whether an expression over all pairs of points, with a term per objective, will become a single loop."""
    return tracing.get() and n_obj <= _MOST_OBJECTIVES
