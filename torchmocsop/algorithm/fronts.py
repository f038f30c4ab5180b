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
    accepted: Tensor  # the fronts that fit whole
    last: Tensor  # F_l, which competes for the remaining places
    unranked: Tensor
    unfinished: Tensor  # a scalar: some run needs another front


def first_fronts(ranks: Tensor, feasible: Tensor, size: int) -> Fronts:
    """Begin to sort the `feasible` points for an archive of `size`."""
    if ranks.shape[1] == 1:
        return _single_objective_fronts(ranks, feasible, size)
    nobody = torch.zeros_like(feasible)
    return more_fronts(Fronts(dominators(ranks), nobody, nobody, feasible, nobody), size)


def more_fronts(fronts: Fronts, size: int) -> Fronts:
    """Peel further fronts in the runs that have fewer than `size` points so far."""
    dominated_by, accepted, last, unranked, _ = fronts
    for _ in range(FRONTS_PER_CHECK):
        front = peel(dominated_by, unranked)
        goes_on = unranked.any(1, keepdim=True)
        accepted, last = accepted | (last & goes_on), torch.where(goes_on, front, last)
        unranked = (unranked ^ front) & ((accepted | last).sum(1, keepdim=True) < size)
    return Fronts(dominated_by, accepted, last, unranked, unranked.any())


def _single_objective_fronts(ranks: Tensor, feasible: Tensor, size: int) -> Fronts:
    # Every value is a front of its own, and the sort has them all. Infeasible points were sorted last.
    members = feasible & (ranks[:, 0] < size)
    last = members & (ranks[:, 0] == (ranks[:, 0] * members).amax(1, keepdim=True))
    nobody = torch.zeros_like(feasible)
    return Fronts(nobody, members ^ last, last, nobody, nobody.any())
