"""Probability estimation (Eq. 2-6, Algorithm 1)."""

import torch
from torch import Tensor

from torchmocsop.algorithm.ordering import order_columns

# The paper's stand-in for a probability of zero, whose logarithm would be infinite.
LEAST_PROBABILITY = 1e-6


def win_counts(ranks: Tensor, members: Tensor) -> Tensor:
    """Eq. 3-4: how many of the `members`, a mask `(..., n)`, each point beats on each objective, `(..., M, n)`."""
    no_worse = torch.zeros_like(ranks).scatter_add_(-1, ranks, members.long().unsqueeze(-2).expand_as(ranks)).cumsum(-1)
    return no_worse[..., -1:] - no_worse.gather(-1, ranks)


def probability_value_among(ranks: Tensor, members: Tensor) -> Tensor:
    """PV `(..., n)` within the set `members`; smaller is better. It has no meaning for the other points."""
    rivals = (members.sum(-1, keepdim=True) - 1).clamp_(min=1).unsqueeze(-1)
    probability = win_counts(ranks, members).float() / rivals  # Eq. 2
    return probability.clamp_(min=LEAST_PROBABILITY).log_().sum(-2).abs()  # Eq. 6; abs, unlike minus, never gives -0


def probability_value(f: Tensor) -> Tensor:
    """PV `(..., n)` of the rows of `f`, `(..., n, M)` without NaN; smaller is better."""
    everyone = torch.ones(f.shape[:-1], dtype=torch.bool, device=f.device)
    return probability_value_among(order_columns(f.mT.contiguous()), everyone)
