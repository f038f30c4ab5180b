"""Non-dominated sorting up to the front that fills the archive (Algorithm 2, lines 3-6)."""

from typing import NamedTuple

import torch
from torch import Tensor

from torchmocsop.algorithm.backend.constants import number
from torchmocsop.algorithm.pareto.dominance import any_bit, dominator_counts, dominators, peel

# Asking whether to go on stalls a GPU, so fronts are peeled several at a time. Two usually suffice.
FRONTS_PER_CHECK = 2


class Fronts(NamedTuple):
    """A sort in progress. The masks are `(runs, n)` and hold feasible points only."""

    dominated_by: Tensor
    accepted: Tensor  # the fronts before F_l, which competes for the remaining places
    members: Tensor  # S_t: all fronts so far
    needed: Tensor  # (runs, 1): how many members end the sort
    spare: Tensor  # (runs, 1): negative while members are missing; else how many the first front has to spare, or 0


def first_fronts(ranks: Tensor, feasible: Tensor, size: int, count: int = FRONTS_PER_CHECK) -> Fronts:
    """The first `count` fronts of the `feasible` points, for an archive of `size`. The others must rank last."""
    needed = feasible.sum(1, keepdim=True).clamp_(max=size)
    if ranks.shape[1] == 1:
        return _single_objective_fronts(ranks[:, 0], feasible, needed)
    dominated_by = dominators(ranks)
    first = feasible > any_bit(dominated_by)
    fronts = Fronts(dominated_by, torch.zeros_like(first), first, needed, first.sum(1, keepdim=True).sub_(needed))
    return more_fronts(fronts, feasible, count - 1)


def more_fronts(fronts: Fronts, feasible: Tensor, count: int = FRONTS_PER_CHECK) -> Fronts:
    """Peel further fronts in the runs that are missing some."""
    dominated_by, accepted, members, needed, spare = fronts
    for _ in range(count):
        missing = spare < number(0, spare)
        accepted = accepted | (members & missing)
        members = members | (peel(dominated_by, feasible ^ members) & missing)
        spare = torch.where(missing, members.sum(1, keepdim=True).sub_(needed).clamp_(max=0), spare)
    return Fronts(dominated_by, accepted, members, needed, spare)


def last_fronts(fronts: Fronts, feasible: Tensor) -> Fronts:
    """End the sort at once: the remaining points that equally many others of them dominate count as one front.

    The first of these is the true next front. The later ones may differ, but no point comes before one that dominates
    it, and none shares its front (Fonseca and Fleming, 1993).
    """
    dominated_by, accepted, members, needed, spare = fronts
    if dominated_by.ndim == feasible.ndim:  # With one objective, the sort is complete.
        return fronts
    level = dominator_counts(dominated_by, feasible ^ members).masked_fill_(members, -1)
    last = level.masked_fill_(~feasible, level.shape[1]).sort(1).values.gather(1, (needed - 1).clamp_(min=0))
    accepted = torch.where(spare < number(0, spare), level < last, accepted)
    return Fronts(dominated_by, accepted, feasible & (level <= last), needed, spare.clamp(min=0))


def least_spare(fronts: Fronts) -> int:
    """The smallest `spare` of any run. Reading it makes the host wait for the device."""
    return int(fronts.spare if fronts.spare.numel() == 1 else fronts.spare.min())


def _single_objective_fronts(ranks: Tensor, feasible: Tensor, needed: Tensor) -> Fronts:
    # Every value is a front of its own, and the sort has them all.
    members = feasible & (ranks < needed)
    accepted = members & (ranks < (ranks * members).amax(1, keepdim=True))
    return Fronts(torch.zeros_like(feasible), accepted, members, needed, torch.zeros_like(needed))
