"""Niche preservation with the probability criterion (Algorithm 2, line 15), without a loop.

The sequential procedure repeatedly serves a random one of the least crowded niches. A candidate is therefore picked
when its niche has reached a *level*: the members accepted there already, plus the candidates ahead of it. The lowest
levels, with ties broken at random, are the same choice.
"""

import torch
from torch import Tensor

from torchmocsop.algorithm.ordering import run_starts

_LAST = torch.iinfo(torch.long).max


def niche_counts(niche: Tensor, members: Tensor, n_niches: int) -> Tensor:
    """How many `members`, a mask `(runs, n)`, each niche holds: `(runs, n_niches)`."""
    return niche.new_zeros(len(niche), n_niches).scatter_add(1, niche, members.long())


def niche_openers(
    niche: Tensor, accepted: Tensor, candidates: Tensor, distance: Tensor, n_niches: int
) -> tuple[Tensor, Tensor]:
    """Mask of the candidate at the least `distance` in each empty niche, and the crowd in each point's niche."""
    crowd = niche_counts(niche, accepted, n_niches).gather(1, niche)
    row = torch.arange(niche.shape[1], device=niche.device)
    key = torch.where(candidates, (_ordered_bits(distance) << 32) | row, _LAST)
    least = niche.new_full((len(niche), n_niches), _LAST).scatter_reduce_(1, niche, key, "amin")
    return candidates & crowd.logical_not() & (key == least.gather(1, niche)), crowd


def niche_levels(niche: Tensor, candidates: Tensor, opens: Tensor, crowd: Tensor, merit: Tensor) -> Tensor:
    """The level `(runs, n)` of each of the `candidates`. After its opener, a niche goes by `merit`, the PV."""
    queue = torch.where(candidates, (niche << 32) | (_ordered_bits(merit) + 1).masked_fill_(opens, 0), _LAST)
    queue, order = queue.sort(dim=1, stable=True)
    ahead = torch.arange(niche.shape[1], device=niche.device) - run_starts(queue >> 32)
    return crowd.scatter_add(1, order, ahead)


def _ordered_bits(score: Tensor) -> Tensor:
    # Non-negative floats sort as their bit patterns do, so they can share an integer key with a niche or a row.
    return score.float().view(torch.int32).long()
