"""Association of points with the reference direction at the smallest angle.

Unit vectors are rounded to a grid of about 2^-20 and compared in float64, where every product and sum of these
integers is exact. So the answer does not depend on the device, on TF32 or on the order of summation, and the index of
a direction fits in the low bits of its score: a plain maximum, which is much faster than an argmax, finds it.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from torchmocsop.algorithm.backend.blocks import block_size, in_blocks
from torchmocsop.algorithm.backend.constants import affine, number
from torchmocsop.algorithm.backend.fusion import has_traced_form
from torchmocsop.algorithm.selection.rounding import Lattice, lattice_of, round_to

_CPU_BLOCK = 1 << 16


class Directions(NamedTuple):
    """K reference directions, prepared by `prepare_directions`."""

    unit: Tensor  # (M, K)
    nodes: Tensor  # (M + 1, K or a few more): what a rounded point with a trailing 1 is multiplied by
    lattice: Lattice | None = None  # if points are to be rounded to it instead


def prepare_directions(weights: Tensor, like: Tensor, by_rounding: bool = False) -> Directions:
    """From `weights`, `(K, M)` in float64, on the device and in the dtype of `like`."""
    unit = (weights / weights.norm(dim=1, keepdim=True)).T.contiguous()
    n = len(weights)
    grid, shift = _grid(n), 2.0 ** n.bit_length()
    nodes = (unit * grid).round()
    # |p − w|² is smallest where 2p·w − |w|² is largest.
    offset = torch.arange(n, device=weights.device) - shift * nodes.square().sum(0, keepdim=True)
    nodes = torch.cat([2 * shift * nodes, offset])
    # Copies of the first direction fill the last vector register.
    nodes = torch.cat([nodes, nodes[:, :1].expand(-1, -n % 16)], 1)
    return Directions(unit.to(like), nodes.to(like.device), lattice_of(weights, like.device) if by_rounding else None)


def associate(unit: Tensor, directions: Directions) -> Tensor:
    """Index `(runs, n)` of the nearest direction to each unit vector of `(runs, M, n)`."""
    if directions.lattice is not None:
        return round_to(directions.lattice, unit)
    n_directions = directions.unit.shape[1]
    points = affine(unit, _grid(n_directions)).round_().double()
    index = best_scores(torch.cat([points, points.new_ones(len(unit), 1, unit.shape[2])], 1), directions.nodes).long()
    return index.bitwise_and_(number((1 << n_directions.bit_length()) - 1, index))


@has_traced_form
def best_scores(points: Tensor, nodes: Tensor) -> Tensor:
    """The largest product `(runs, n)` of each of `points`, `(runs, M + 1, n)`, with a column of `nodes`."""
    rows = max(32, block_size(points, _CPU_BLOCK) // nodes.shape[1])
    flat = points.transpose(0, 1).flatten(1).T
    # Small results that outlive each large product would pin its memory, gigabytes in all with a large swarm.
    best = flat.new_empty(len(flat))
    for part, out in zip(in_blocks(flat, rows, 0), in_blocks(best, rows, 0), strict=True):
        torch.amax(part.mm(nodes), 1, out=out)
    return best.view(len(points), -1)


def _grid(n_directions: int) -> float:
    return float(1 << (50 - n_directions.bit_length()) // 2)


def along_and_across(points: Tensor, directions: Directions, niche: Tensor) -> tuple[Tensor, Tensor]:
    """How far each of `points`, `(runs, M, n)`, lies along its own direction, and how far from it."""
    own = directions.unit.expand(len(points), -1, -1).gather(2, niche.unsqueeze(1).expand_as(points))
    along = (points * own).sum(1)
    across = torch.addcmul(points, along.unsqueeze(1), own, value=-1)
    return along, across.mul_(across).sum(1).sqrt_()


def to_unit(points: Tensor) -> Tensor:
    """`points`, `(runs, M, n)`, scaled to length 1. The origin stays where it is."""
    return points / (points * points).sum(1, keepdim=True).sqrt_().clamp_(min=1e-18)
