"""Samples of the fronts that several suites share, by the rules of PlatEMO (Tian et al., 2017)."""

import torch
from torch import Tensor

from torchmocsop.algorithm.selection.directions import lattice
from torchmocsop.problems import shapes

# Each position variable of DTLZ7 is optimal on [0, _FIRST_END] and [_SECOND_START, _SECOND_END].
_FIRST_END, _SECOND_START, _SECOND_END = 0.251412, 0.631627, 0.859401
# A full grid has at least 2^(M-1) points. One that overshoots the request by more than this gives way to a sample.
_MAX_GRID_OVERSHOOT = 3


def unit_steps(n_points: int) -> Tensor:
    return torch.linspace(0, 1, n_points, dtype=torch.float64)


def sphere(n_points: int, n_obj: int) -> Tensor:
    points = lattice(n_points, n_obj)
    return points / shapes.norm(points)


def disconnected(n_points: int, n_obj: int) -> Tensor:
    along = _cover_unit_cube(n_points, n_obj - 1) * (_FIRST_END + _SECOND_END - _SECOND_START)
    return shapes.disconnected(torch.where(along <= _FIRST_END, along, along + (_SECOND_START - _FIRST_END)), 2.0)


def _cover_unit_cube(n_points: int, n_dim: int) -> Tensor:
    per_axis = max(2, round(n_points ** (1 / n_dim)))
    if per_axis**n_dim < n_points:
        per_axis += 1
    if per_axis**n_dim <= _MAX_GRID_OVERSHOOT * n_points:
        digits = torch.arange(per_axis**n_dim)[:, None] // per_axis ** torch.arange(n_dim) % per_axis
        return unit_steps(per_axis)[digits]
    sample = torch.rand(n_points, n_dim, dtype=torch.float64, generator=torch.Generator().manual_seed(0))
    # These two corners hold every objective's extremes, which the normalised hypervolume scales by.
    sample[0], sample[-1] = 0, 1
    return sample
