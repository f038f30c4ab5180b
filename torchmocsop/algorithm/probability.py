"""Probability estimation (Eq. 2-6, Algorithm 1)."""

import torch
from torch import Tensor

from torchmocsop.algorithm.ordering import Ordering, order_columns

# The paper's stand-in for a probability of zero, whose logarithm would be infinite.
LEAST_PROBABILITY = 1e-6


def win_counts(ordering: Ordering, members: Tensor) -> Tensor:
    """Eq. 3-4: how many of the `members`, a mask `(..., n)`, each point beats on each objective, `(..., M, n)`."""
    among_best = members.unsqueeze(-2).expand_as(ordering.order).gather(-1, ordering.order).cumsum(-1)
    return among_best[..., -1:] - among_best.gather(-1, ordering.n_no_worse - 1)


def probability_value_among(ordering: Ordering, members: Tensor) -> Tensor:
    """PV `(..., n)` within the set `members`; smaller is better. It has no meaning for the other points."""
    rivals = (members.sum(-1) - 1).clamp(min=1)[..., None, None]
    probability = win_counts(ordering, members).float() / rivals  # Eq. 2
    return probability.clamp(min=LEAST_PROBABILITY).log().sum(-2).abs()  # Eq. 6; abs, unlike minus, never gives -0


def probability_value(f: Tensor) -> Tensor:
    """PV `(..., n)` of the rows of `f`, `(..., n, M)` without NaN; smaller is better."""
    everyone = torch.ones(f.shape[:-1], dtype=torch.bool, device=f.device)
    return probability_value_among(order_columns(f.mT.contiguous()), everyone)
