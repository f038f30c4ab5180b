"""An additive model of objectives and constraints: what each value of a discrete variable adds to them.

Its effects are `(runs, T, M + C)`: a row for each value of the variables `Grid.tabled`.
"""

import math

import torch
from torch import Tensor

from torchmocsop.algorithm.discrete.grid import Grid
from torchmocsop.algorithm.population import PENALTY, Population, take_rows

# Of a batch, since a step costs the square of this. Beside other variables the model explains less, and gets fewer.
_MOST_ROWS = 100
# The unexplained variance of a pair of points: its own, that per changed value, and that per other changed variable.
_RIDGE, _PER_CHANGE, _PER_OTHER = 3.0, 0.3, 10.0


def outcomes(points: Population) -> Tensor:
    """Objectives and constraints side by side, with NaN where a value says nothing of its size."""
    values = torch.cat([points.f, points.g], 2)
    return values.masked_fill_(values.abs() >= PENALTY, torch.nan)


def nearest_pairs(grid: Grid, batch: Population, archive: Population) -> tuple[Population, Population]:
    """Points of the `batch`, and for each the nearest member that has not failed, which is its parent as a rule."""
    batch, (low, high) = thinned(batch, grid), archive.x.aminmax(dim=1, keepdim=True)
    weight = (high - low).reciprocal_().nan_to_num_(0, 0, 0)
    own, theirs = ((points.x - low).mul_(weight) for points in (batch, archive))
    lengths = theirs.square().sum(2).masked_fill_(archive.violation.isinf(), torch.inf).unsqueeze(1)
    return batch, archive.take(lengths.baddbmm(own, theirs.mT, alpha=-2).argmin(2))


def refit(effects: Tensor, grid: Grid, first: Population, second: Population) -> Tensor:
    """One step of the affine projection algorithm on the differences within pairs of points.

    Old evidence is overwritten as the archive moves, so the model stays local.
    """
    changes = _features(grid, first.x).sub_(_features(grid, second.x))
    errors = (outcomes(first) - outcomes(second) - changes @ effects).nan_to_num_(0, 0, 0)
    gram = changes @ changes.mT
    diagonal = gram.diagonal(dim1=1, dim2=2)
    n_others = (first.x - second.x).sign_().abs_().sum(2) - diagonal / 2
    diagonal.mul_(1 + _PER_CHANGE).add_(n_others, alpha=_PER_OTHER).add_(_RIDGE)
    blame = torch.linalg.solve_ex(gram, errors).result
    return torch.baddbmm(effects, changes.mT, blame).nan_to_num_(0, 0, 0)


def promise(effects: Tensor, grid: Grid, archive: Population, scale: Tensor, x: Tensor) -> Tensor:
    """How far beyond the archive each point of `x`, `(runs, n, D)`, is expected to lie, in units of `scale`.

    The model predicts the difference from the nearest member. A point that it expects to be infeasible comes last.
    """
    archive, n_obj = thinned(archive, grid), scale.shape[2]
    own, theirs = _features(grid, x), _features(grid, archive.x)
    nearest = (own @ theirs.mT).argmax(2)
    expected = take_rows(outcomes(archive) - theirs @ effects, nearest).baddbmm_(own, effects)
    rivals = (archive.f / scale).masked_fill_(archive.violation.bool().unsqueeze(2), torch.inf)
    lead = (rivals.mT.contiguous().unsqueeze(2) - (expected[..., :n_obj] / scale).mT.unsqueeze(3)).amax(1).amin(2)
    return lead.nan_to_num_(-1).clamp_(-1, 1) - 2 * (expected[..., n_obj:] > 0).any(2)


def thinned(points: Population, grid: Grid) -> Population:
    """As many of the points as the model can afford."""
    most = _MOST_ROWS * max(0.25, (len(grid.tabled) / len(grid.movable)) ** 2)
    step = math.ceil(points.x.shape[1] / most)
    return Population(*(part[:, ::step] for part in points))


def _features(grid: Grid, x: Tensor) -> Tensor:
    """`(runs, n, T)`: a one for the value of each tabled variable."""
    slots = x.index_select(2, grid.tabled).long().add_(grid.first_slots)
    return x.new_zeros(*x.shape[:2], grid.n_slots).scatter_(2, slots, 1)
