"""Probability estimation (Eq. 2-6, Algorithm 1)."""

import torch
from torch import Tensor

from torchmocsop.algorithm.backend.constants import number
from torchmocsop.algorithm.backend.fusion import has_traced_form
from torchmocsop.algorithm.pareto.ordering import order_columns

# The paper's stand-in for a probability of zero, whose logarithm would be infinite.
LEAST_PROBABILITY = 1e-6


@has_traced_form
def win_counts(ranks: Tensor, members: Tensor, span: int = 0) -> tuple[Tensor, Tensor]:
    """Eq. 3-4: how many `members`, a mask `(..., n)`, each of them beats per objective, `(..., M, n)`, of how many.

    If the `ranks` are those within a larger set, `span` is its size.
    """
    counted = members.long().unsqueeze(-2).expand_as(ranks)
    no_worse = ranks.new_zeros(*ranks.shape[:-1], span or ranks.shape[-1]).scatter_add_(-1, ranks, counted).cumsum_(-1)
    count = no_worse.narrow(-1, -1, 1)
    return count - no_worse.gather(-1, ranks), count


def probability_value_among(ranks: Tensor, members: Tensor, least: float = LEAST_PROBABILITY, span: int = 0) -> Tensor:
    """PV `(..., n)` within the set `members`; smaller is better. It has no meaning for the other points."""
    wins, count = win_counts(ranks, members, span)
    probability = wins.float().div_((count - number(1, count)).clamp_(min=1).float())  # Eq. 2
    return probability.clamp_(min=least).log_().sum(-2).abs_()  # Eq. 6; abs, unlike minus, never gives -0


def probability_value(f: Tensor) -> Tensor:
    """PV `(..., n)` of the rows of `f`, `(..., n, M)` without NaN; smaller is better."""
    everyone = torch.ones(f.shape[:-1], dtype=torch.bool, device=f.device)
    return probability_value_among(order_columns(f.mT.contiguous()), everyone)
