"""Skipping work by a look at the data, which is free on a CPU, but stalls a GPU and cannot be compiled."""

from collections.abc import Sequence

from torch import Tensor

from torchmocsop.algorithm.backend.fusion import tracing


def may_hold(mask: Tensor) -> bool:
    """False only if the `mask` is known to hold nowhere. What it guards must change nothing in that case."""
    return not _can_look(mask) or bool(mask.any())


def upper_bounds(counts: Tensor, capacities: Sequence[int]) -> Sequence[int]:
    """Numbers that no run's `counts`, `(runs, K)`, exceed: the least such, or else the `capacities`."""
    return counts.amax(0).tolist() if _can_look(counts) else capacities


def _can_look(tensor: Tensor) -> bool:
    return tensor.is_cpu and not tracing.get()
