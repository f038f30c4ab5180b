"""Choosing parents and their neighbours. `directions` is `(runs, M, N)` unit vectors."""

import torch
from torch import Tensor

from torchmocsop.algorithm.population import take_rows
from torchmocsop.algorithm.random import pick

N_SCOUTS = 16
_NEIGHBOUR_CANDIDATES = 6


def choose_parents(directions: Tensor, violation: Tensor, scouting: Tensor, uniform: Tensor, share: float) -> Tensor:
    """A parent `(runs, n)` for each child: a random member, or for `share` of them the nearest to a random direction.

    The members beside an empty part of objective space are nearest to all of it, so however few they are, they get
    the children that may extend the front. `scouting` is `(runs, M, N_SCOUTS)` uniform numbers.
    """
    feasible, (chance, kind) = violation.logical_not(), uniform.narrow(2, 0, 2).unbind(2)
    sought = scouting.neg().log1p_().neg_()  # uniform on the simplex, up to their length
    closeness = sought.mT.bmm(directions * feasible.unsqueeze(1))
    scouts = closeness.max(2).indices.gather(1, pick(chance, N_SCOUTS))
    anyone = pick(chance, directions.shape[2])
    return torch.where((kind < share) & feasible.gather(1, scouts), scouts, anyone)


def neighbours(directions: Tensor, parents: Tensor, uniform: Tensor, count: int) -> Tensor:
    """`(runs, k, count)` other members near each parent. Each is the nearest of its share of the random candidates."""
    runs, n_obj, n = directions.shape
    candidates = pick(uniform, n - 1)
    candidates = candidates + (candidates >= parents.unsqueeze(2))
    rows = directions.mT.contiguous()
    theirs = take_rows(rows, candidates.flatten(1)).view(runs, -1, _NEIGHBOUR_CANDIDATES, n_obj)
    closeness = (theirs * take_rows(rows, parents).unsqueeze(2)).sum(3)
    nearest = closeness.unflatten(2, (count, -1)).max(3, keepdim=True).indices
    return candidates.view(runs, -1, count, _NEIGHBOUR_CANDIDATES // count).gather(3, nearest).squeeze(3)
