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


def best_in_niche(niche: Tensor, candidates: Tensor, score: Tensor, n_niches: int) -> Tensor:
    """Mask of the one candidate in each niche with the smallest `score`, which is at least 0."""
    row = torch.arange(niche.shape[1], device=niche.device)
    key = ((_ordered_bits(score) << 32) | row).masked_fill(~candidates, _LAST)
    best = niche.new_full((len(niche), n_niches), _LAST).scatter_reduce(1, niche, key, "amin")
    return candidates & (key == best.gather(1, niche))


def niche_levels(
    niche: Tensor, accepted: Tensor, candidates: Tensor, distance: Tensor, merit: Tensor, n_niches: int
) -> Tensor:
    """The level `(runs, n)` of each of the `candidates`.

    An empty niche first takes the candidate at the smallest `distance`; an occupied one goes by `merit`, the PV.
    """
    crowd = niche_counts(niche, accepted, n_niches).gather(1, niche)
    opens_niche = best_in_niche(niche, candidates, distance, n_niches) & (crowd == 0)
    queue = (niche << 32) | ((_ordered_bits(merit) + 1) * ~opens_niche)
    queue, order = queue.masked_fill(~candidates, _LAST).sort(dim=1, stable=True)
    ahead = torch.arange(niche.shape[1], device=niche.device) - run_starts(queue >> 32)
    return crowd.scatter_add(1, order, ahead)


def _ordered_bits(score: Tensor) -> Tensor:
    # Non-negative floats sort as their bit patterns do, so they can share an integer key with a niche or a row.
    return score.float().view(torch.int32).long()
