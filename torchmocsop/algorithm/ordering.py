"""One ranking per objective, which serves both the win counts of Eq. 4 and Pareto dominance."""

import torch
from torch import Tensor

from torchmocsop.algorithm.fusion import tracing

# Up to here a compiled vector loop that counts the better points is faster than a sort.
_MOST_COUNTED = 600


def order_columns(columns: Tensor) -> Tensor:
    """The ranks of `columns`, `(..., M, n)` without NaN: for each value, how many in its column are smaller."""
    n = columns.shape[-1]
    if tracing.get() and n <= _MOST_COUNTED:
        return counted_ranks(columns)
    values, order = columns.sort(dim=-1)
    return torch.empty_like(order).scatter_(-1, order, run_starts(values))


def counted_ranks(columns: Tensor) -> Tensor:
    """The same ranks from all pairs of values."""
    n = columns.shape[-1]
    # cat, unlike pad, makes the compiler store the whole vectors once and not mask every load.
    padded = torch.cat([columns, columns.new_full((*columns.shape[:-1], 16 - n % 16), torch.inf)], -1)
    # Four rivals per step keep the vector units busy.
    rivals = padded.unflatten(-1, (-1, 4)).split(1, -1)
    a, b, c, d = (torch.where(rival < padded.unsqueeze(-2), 1.0, 0.0) for rival in rivals)
    return ((a + b) + (c + d)).sum(-2)[..., :n].long()


def run_starts(values: Tensor) -> Tensor:
    """For sorted `values`, the position at which each element's run of equal values begins."""
    position = torch.arange(values.shape[-1], device=values.device)
    return (position * (values != values.roll(1, -1))).cummax(-1).values
