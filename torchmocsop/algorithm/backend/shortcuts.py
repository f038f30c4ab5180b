"""Skipping work by a look at the data, which is free on a CPU, but stalls a GPU and cannot be compiled."""

from torch import Tensor

from torchmocsop.algorithm.backend.fusion import tracing


def may_hold(mask: Tensor) -> bool:
    """False only if the `mask` is known to hold nowhere. What it guards must change nothing in that case."""
    return not mask.is_cpu or tracing.get() or bool(mask.any())
