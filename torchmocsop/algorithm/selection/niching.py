"""Niche preservation with the probability criterion (Algorithm 2, line 15), without a loop.

The sequential procedure repeatedly serves a random one of the least crowded niches. A candidate is therefore picked
when its niche has reached a *level*: its place behind the members accepted there and the better candidates. The lowest
levels, with ties broken at random, are the same choice.
"""

import torch
from torch import Tensor

from torchmocsop.algorithm.backend.constants import affine, number, positions
from torchmocsop.algorithm.backend.fusion import has_traced_form

_LAST = torch.iinfo(torch.long).max
# A key holds two numbers below this in one integer.
_HIGH = 1 << 32


def niche_counts(niche: Tensor, members: Tensor, n_niches: int) -> Tensor:
    """How many `members`, a mask `(runs, n)`, each niche holds: `(runs, n_niches)`."""
    return niche.new_zeros(len(niche), n_niches).scatter_add(1, niche, members.long())


@has_traced_form
def niche_heads(niche: Tensor, accepted: Tensor, outside: Tensor, distance: Tensor, n_niches: int) -> Tensor:
    """Mask of the `accepted` points and, in each niche that has none, of the candidate at the least `distance`.

    Candidates are the points that are neither accepted nor `outside`.
    """
    key = torch.add(positions(niche.shape[1], niche.device), _ordered_bits(distance), alpha=_HIGH)
    key = key.masked_fill_(accepted, -1).masked_fill_(outside, _LAST)
    least = niche.new_full((len(niche), n_niches), _LAST - 1).scatter_reduce_(1, niche, key, "amin")
    return key == least.gather(1, niche)


@has_traced_form
def niche_levels(niche: Tensor, heads: Tensor, outside: Tensor, merit: Tensor) -> Tensor:
    """Each candidate's level `(runs, n)`, from 1. After its `heads`, a niche goes by `merit`, the PV."""
    start = affine(niche, _HIGH)
    key = _ordered_bits(merit).clamp_(min=1).masked_fill_(heads, 0).add_(start).masked_fill_(outside, _LAST)
    queue, order = key.sort(dim=1, stable=True)
    before_niche = torch.searchsorted(queue, start)
    return (number(1, start) - before_niche).scatter_add_(1, order, positions(key.shape[1], key.device).expand_as(key))


def _ordered_bits(score: Tensor) -> Tensor:
    # Non-negative floats sort as their bit patterns do, so they can share an integer key with a niche or a row.
    return score.float().view(torch.int32).long()
