"""One ranking per objective, which serves both the win counts of Eq. 4 and Pareto dominance."""

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchmocsop.algorithm.fusion import tracing

# Up to here a compiled vector loop that counts the better points is faster than a sort.
_MOST_COUNTED = 1500


def order_columns(columns: Tensor) -> Tensor:
    """The ranks of `columns`, `(..., M, n)` without NaN: for each value, how many in its column are smaller."""
    n = columns.shape[-1]
    if tracing.get() and n <= _MOST_COUNTED:
        rivals = pad(columns, (0, -n % 16), value=torch.inf)
        smaller = torch.where(rivals.unsqueeze(-2) < columns.unsqueeze(-1), 1.0, 0.0)
        return smaller.sum(-1).long()
    values, order = columns.sort(dim=-1)
    return torch.empty_like(order).scatter_(-1, order, run_starts(values))


def run_starts(values: Tensor) -> Tensor:
    """For sorted `values`, the position at which each element's run of equal values begins."""
    position = torch.arange(values.shape[-1], device=values.device)
    return (position * (values != values.roll(1, -1))).cummax(-1).values
