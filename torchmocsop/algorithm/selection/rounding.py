"""Association by rounding to the simplex lattice, whose cost does not grow with the number of directions.

It finds the direction that is nearest on the simplex, which near a niche's border may not be the nearest by angle.
"""

from math import comb
from typing import NamedTuple

import torch
from torch import Tensor

from torchmocsop.algorithm.backend.constants import positions

# With fewer directions, comparing a point with all of them is as fast.
FEWEST_DIRECTIONS = 400


class Lattice(NamedTuple):
    """The points of the simplex that are multiples of 1/H, numbered in the combinatorial number system."""

    binomials: Tensor  # (M - 1, H + 1): what a running sum of the coordinates adds to the number
    direction: Tensor  # the direction that each number stands for


def lattice_of(weights: Tensor, device: torch.device) -> Lattice | None:
    """For many `weights`, `(K, M)`, that are a lattice, perhaps with gaps; otherwise None."""
    n, n_obj = weights.shape
    if n < FEWEST_DIRECTIONS or n_obj < 2:
        return None
    divisions = next(h for h in range(1, n) if comb(h + n_obj - 1, n_obj - 1) >= n)
    steps = weights * divisions
    if divisions < n_obj or (steps - steps.round()).abs().max() > 1e-9:
        return None
    table = [[comb(total + j, j + 1) for total in range(divisions + 1)] for j in range(n_obj - 1)]
    binomials = torch.tensor(table, device=weights.device)
    numbers, order = _numbers(steps.round().long().T.unsqueeze(0), binomials)[0].sort()
    # A gap goes to the direction with the next number, which is usually a neighbour.
    nearest = torch.searchsorted(numbers, torch.arange(comb(divisions + n_obj - 1, n_obj - 1), device=weights.device))
    return Lattice(binomials.to(device), order[nearest.clamp(max=n - 1)].to(device))


def round_to(lattice: Lattice, points: Tensor) -> Tensor:
    """The direction `(runs, n)` of each of `points`, `(runs, M, n)` from 0 up, by the method of largest remainders."""
    divisions, exact = lattice.binomials.shape[1] - 1, points.nan_to_num(0).double().add_(1e-30)
    exact = exact.mul_(divisions / exact.sum(1, keepdim=True))
    whole = exact.floor()
    remainders = exact.sub_(whole).add_(positions(points.shape[1], points.device).unsqueeze(1), alpha=1e-12)
    place = (remainders.unsqueeze(1) > remainders.unsqueeze(2)).sum(2)
    steps = whole.long() + (place < divisions - whole.sum(1, keepdim=True))
    return lattice.direction.take(_numbers(steps, lattice.binomials))


def _numbers(steps: Tensor, binomials: Tensor) -> Tensor:
    totals = steps[:, :-1].cumsum(1).clamp_(max=binomials.shape[1] - 1)
    return binomials.expand(len(steps), -1, -1).gather(2, totals).sum(1)
