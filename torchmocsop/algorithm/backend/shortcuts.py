"""Skipping work by a look at the data, which is free on a CPU, but stalls a GPU and cannot be compiled."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from torchmocsop.algorithm.backend.devices import reads_freely
from torchmocsop.algorithm.backend.fusion import tracing


def may_hold(mask: Tensor) -> bool:
    """False only if the `mask` is known to hold nowhere. What it guards must change nothing in that case."""
    return not _can_look(mask) or bool(mask.any())


def upper_bounds(counts: Tensor, capacities: Sequence[int]) -> Sequence[int]:
    """Numbers that no run's `counts`, `(runs, K)`, exceed: the least such, or else the `capacities`."""
    return counts.amax(0).tolist() if _can_look(counts) else capacities


def either(mask: Tensor, first: Any, second: Any) -> Any:
    """`first` where the `mask` of their leading dimensions holds and `second` elsewhere, through nested tuples."""
    if mask.numel() == 1 and _can_look(mask):
        return first if mask else second
    if isinstance(first, Tensor):
        return torch.where(mask.view(*mask.shape, *[1] * (first.ndim - mask.ndim)), first, second)
    return tuple.__new__(type(first), [either(mask, *pair) for pair in zip(first, second, strict=True)])


def _can_look(tensor: Tensor) -> bool:
    return reads_freely(tensor) and not tracing.get()
