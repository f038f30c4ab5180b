"""The convex shapes of WFG1 and WFG2, and PlatEMO's rule for sampling them along lattice directions."""

import math
from collections.abc import Callable
from functools import lru_cache

import torch
from torch import Tensor

from torchmocsop.algorithm.pareto.dominance import non_dominated
from torchmocsop.algorithm.selection.directions import lattice
from torchmocsop.problems import fronts, shapes
from torchmocsop.problems.benchmark import one_to

_GRID_STEPS = 10_000
_BEST_FITS = 10
# The grid is searched in cells. WFG2's last objective crosses a direction at most 11 times, so 16 cells hold them all.
_CELL_STEPS = 40
_SEARCHED_CELLS = 16
_CHUNK_ROWS = 512


def mixed(first: Tensor) -> Tensor:
    """WFG1's last objective: five convex and concave stretches."""
    rest = 1 - first
    return rest - (rest * (10 * math.pi)).sin_() / (10 * math.pi)


def disconnected(first: Tensor) -> Tensor:
    """WFG2's last objective."""
    return 1 - first * (first * (5 * math.pi)).cos_().square()


def convex(position: Tensor, last: Callable[[Tensor], Tensor]) -> Tensor:
    """The convex shape in all objectives but the last, which is a function of the first position."""
    body = shapes.products(_versine(position), _versine(1 - position))
    return torch.cat([body[..., :-1], last(position[..., :1])], -1)


def convex_front(n_points: int, n_obj: int, last: Callable[[Tensor], Tensor]) -> Tensor:
    return _cached_front(n_points, n_obj, last).clone()


@lru_cache(maxsize=16)
def _cached_front(n_points: int, n_obj: int, last: Callable[[Tensor], Tensor]) -> Tensor:
    directions = lattice(n_points, n_obj)
    position = _convex_position(directions)
    slope = directions[:, -1] / directions[:, -2] * (_versine(1 - position[:, 1]) if n_obj > 2 else 1)
    position[:, 0] = torch.cat([_first_position(chunk, last) for chunk in slope.split(_CHUNK_ROWS)])
    front = 2 * one_to(n_obj) * convex(position, last)
    return front[non_dominated(front)] if last is disconnected else front


def _versine(position: Tensor) -> Tensor:
    """1 - cos(π·position/2), without its cancellation near 0."""
    return 2 * (position * (math.pi / 4)).sin_().square()


def _convex_position(directions: Tensor) -> Tensor:
    """Where a wholly convex shape meets each direction, solved from the last position to the first."""
    cosines = []
    carried = torch.ones_like(directions[:, 0])
    for component in directions.T[1:]:
        ratio = component / directions[:, 0] * carried
        cosines.append((ratio.square() - ratio + (2 * ratio).sqrt()) / (ratio.square() + 1))
        carried = carried * (1 - cosines[-1])
    return torch.stack(cosines[::-1], 1).acos() * (2 / math.pi)


def _first_position(slope: Tensor, last: Callable[[Tensor], Tensor]) -> Tensor:
    """The smallest of the ten grid values a that best solve slope·(1 - cos(πa/2)) = last(a)."""
    grid = fronts.unit_steps(_GRID_STEPS + 1)
    rise, height = _versine(grid), last(grid)
    at_edges = slope[:, None] * rise[::_CELL_STEPS] - height[::_CELL_STEPS]
    left, right = at_edges[:, :-1], at_edges[:, 1:]
    least_misfit = torch.minimum(left.abs(), right.abs()) * (left * right > 0)
    cells = least_misfit.topk(_SEARCHED_CELLS, largest=False).indices
    steps = (cells[..., None] * _CELL_STEPS + torch.arange(_CELL_STEPS)).flatten(1)
    steps = torch.nn.functional.pad(steps, (0, 1), value=_GRID_STEPS)
    misfit = (slope[:, None] * rise[steps] - height[steps]).abs()
    return grid[steps.gather(1, misfit.topk(_BEST_FITS, largest=False).indices).amin(1)]
