"""One ranking per objective, which serves both the win counts of Eq. 4 and Pareto dominance."""

import math
import platform

import torch
from torch import Tensor

from torchmocsop.algorithm.backend.constants import number, positions
from torchmocsop.algorithm.backend.fusion import has_traced_form, tracing

# Up to here the number of operations decides the time, and beyond it their speed.
_FEW_VALUES = 2000
# From here on, torch's builds for x86 sort one flat tensor of integers by radix, in half the time of its parts.
_RADIX_VALUES = 1 << 15 if platform.machine() in ("x86_64", "AMD64") else math.inf
_SAME_WIDTH = {torch.float32: torch.int32, torch.float64: torch.int64}


@has_traced_form
def order_columns(columns: Tensor) -> Tensor:
    """The ranks of `columns`, `(..., M, n)` without NaN: for each value, how many in its column are smaller."""
    if not tracing.get() and columns.is_cpu and columns.dtype == torch.float32 and columns.numel() >= _RADIX_VALUES:
        return _order_in_one_sort(columns)
    values, order = (_sort_keys(columns) if columns.numel() > _FEW_VALUES else columns).sort(dim=-1)
    return torch.empty_like(order).scatter_(-1, order, _run_starts(values))


def _order_in_one_sort(columns: Tensor) -> Tensor:
    keys = _sort_keys(columns).reshape(-1, columns.shape[-1])
    middles = (2 * positions(len(keys), keys.device) + 1) << 31  # Each column has 2³² keys of its own.
    values, order = (keys + middles.unsqueeze(1)).flatten().sort()
    return torch.empty_like(order).scatter_(0, order, _run_starts(values.view_as(keys)).flatten()).view(columns.shape)


def _sort_keys(columns: Tensor) -> Tensor:
    """Integers in the order of the floats, which sort a third faster. Both zeros give 0."""
    if columns.dtype not in _SAME_WIDTH:
        return columns
    bits = columns.view(_SAME_WIDTH[columns.dtype])
    return torch.where(columns.signbit(), number(torch.iinfo(bits.dtype).min, bits) - bits, bits)


def _run_starts(values: Tensor) -> Tensor:
    """For sorted `values`, the position at which each element's run of equal values begins."""
    if values.numel() <= _FEW_VALUES:
        return torch.searchsorted(values.contiguous(), values.contiguous())
    return (positions(values.shape[-1], values.device) * (values != values.roll(1, -1))).cummax(-1).values
