"""Cutting a front of two objectives by least hypervolume contribution, as SMS-EMOA does, without its loop.

A removal only raises the contributions of the two neighbours. So a point that contributes less than both, and is among
as many of the least as must go, is one that the sequential procedure removes too. Each round takes all of these.
"""

import torch
from torch import Tensor
from torch.nn.functional import pad

ROUNDS = 3
_FAR = 1e6


def contribution_merit(points: Tensor, competing: Tensor, excess: Tensor) -> Tensor:
    """How much each `competing` point deserves a place, `(runs, n)`, when `excess`, `(runs, 1)`, of them must go.

    `points` is `(runs, 2, n)`, and the competing ones do not dominate each other. Those that must go get 0.
    """
    order = points[:, 0].masked_fill(~competing, torch.inf).argsort(dim=1, stable=True)
    alive = competing.gather(1, order)
    points = points.gather(2, order.unsqueeze(1).expand_as(points))
    # Copies go first. Each hides the others' contribution, so the last cut would take them all.
    is_copy = pad((points[..., 1:] == points[..., :-1]).all(1), (1, 0)) & alive
    is_copy &= is_copy.cumsum(1) <= excess
    alive, excess = alive ^ is_copy, excess - is_copy.sum(1, keepdim=True)
    # Both coordinates, each in the order in which the neighbour that bounds a contribution comes first.
    sides = torch.stack([points[:, 0].flip(1), points[:, 1]], 1)
    for remaining in range(ROUNDS, -1, -1):
        both = torch.stack([alive.flip(1), alive], 1)
        bound, neighbour = pad(sides.masked_fill(~both, _FAR), (1, -1), value=_FAR).cummin(2)
        gap = (bound - sides).abs_().add_(1e-12)
        area = (gap[:, 0].flip(1) * gap[:, 1]).masked_fill_(~alive, torch.inf)
        theirs = pad(torch.stack([area.flip(1), area], 1), (1, -1), value=torch.inf).gather(2, neighbour)
        is_least = (area <= theirs[:, 0].flip(1)) & (area < theirs[:, 1])
        if remaining:
            going = is_least & (area < area.sort(1).values.gather(1, excess))
            alive, excess = alive ^ going, excess - going.sum(1, keepdim=True)
    merit = torch.where(is_least, area, 2 * area + 1e-9).masked_fill_(~alive, 0)
    return torch.empty_like(merit).scatter_(1, order, merit)
