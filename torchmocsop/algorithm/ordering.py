"""One sort per objective, which serves both the win counts of Eq. 4 and Pareto dominance."""

from typing import NamedTuple

import torch
from torch import Tensor


class Ordering(NamedTuple):
    """Where each of n points stands on each objective. Every field is `(..., M, n)`."""

    order: Tensor  # the points from best to worst
    n_better: Tensor  # per point: how many are strictly better
    n_no_worse: Tensor  # per point: how many are better or equal, itself included


def order_columns(columns: Tensor) -> Ordering:
    """Sort `columns`, `(..., M, n)` without NaN."""
    n = columns.shape[-1]
    values, order = columns.sort(dim=-1)
    start = run_starts(values)
    end = n - run_starts(values.flip(-1)).flip(-1)
    blank = torch.empty_like(order)
    return Ordering(order, blank.scatter(-1, order, start), blank.scatter(-1, order, end))


def run_starts(values: Tensor) -> Tensor:
    """For sorted `values`, the position at which each element's run of equal values begins."""
    position = torch.arange(values.shape[-1], device=values.device)
    return (position * (values != values.roll(1, -1))).cummax(-1).values
