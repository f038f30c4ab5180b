"""Non-dominated sorting up to the front that fills the archive (Algorithm 2, lines 3-6)."""

from typing import NamedTuple

import torch
from torch import Tensor

from torchmocsop.algorithm.dominance import dominators, peel

# Asking whether to go on stalls a GPU, so fronts are peeled several at a time. Two usually suffice.
FRONTS_PER_CHECK = 2


class Fronts(NamedTuple):
    """A sort in progress. The masks are `(runs, n)` and hold feasible points only."""

    dominated_by: Tensor
    accepted: Tensor  # the fronts before F_l, which competes for the remaining places
    members: Tensor  # S_t: all fronts so far
    missing: Tensor  # (runs, 1): whether the run needs another front
    needed: Tensor  # (runs, 1): how many members end the sort


def first_fronts(ranks: Tensor, feasible: Tensor, size: int) -> Fronts:
    """Begin to sort the `feasible` points for an archive of `size`. The others must rank last on every objective."""
    needed = feasible.sum(1, keepdim=True).clamp_(max=size)
    if ranks.shape[1] == 1:
        return _single_objective_fronts(ranks[:, 0], feasible, needed)
    dominated_by = dominators(ranks)
    first = feasible > dominated_by.bool().any(-2)
    fronts = Fronts(dominated_by, torch.zeros_like(first), first, first.sum(1, keepdim=True) < needed, needed)
    return more_fronts(fronts, feasible, FRONTS_PER_CHECK - 1)


def more_fronts(fronts: Fronts, feasible: Tensor, count: int = FRONTS_PER_CHECK) -> Fronts:
    """Peel further fronts in the runs that are missing some."""
    dominated_by, accepted, members, missing, needed = fronts
    for _ in range(count):
        accepted = accepted | (members & missing)
        members = members | (peel(dominated_by, feasible ^ members) & missing)
        missing = members.sum(1, keepdim=True) < needed
    return Fronts(dominated_by, accepted, members, missing, needed)


def _single_objective_fronts(ranks: Tensor, feasible: Tensor, needed: Tensor) -> Fronts:
    # Every value is a front of its own, and the sort has them all.
    members = feasible & (ranks < needed)
    accepted = members & (ranks < (ranks * members).amax(1, keepdim=True))
    return Fronts(torch.zeros_like(feasible), accepted, members, needed < 0, needed)
