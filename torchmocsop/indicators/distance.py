"""Distances from a reference front to a set of points."""

import math

import numpy as np

from torchmocsop.indicators.inputs import Array, Maximize, Values, points_and_front

# Pairs per block: two such float64 arrays stay in the processor's cache.
_BLOCK_PAIRS = 1 << 15


def igd(f: Values, front: Values) -> float:
    """Inverted generational distance: the mean, over `front`, of the Euclidean distance to the nearest row of `f`.

    Smaller is better. Objectives are not normalised, and dominated rows of `f` count like any other.

    >>> igd([[0, 0]], [[3, 4], [0, 1]])
    3.0
    """
    return _mean_nearest(*points_and_front(f, front, False), shortfall_only=False)


def igd_plus(f: Values, front: Values, maximize: Maximize = False) -> float:
    """IGD+ (Ishibuchi et al., 2015): IGD counting only the objectives in which a row is worse than the front's point.

    Unlike IGD, it never prefers a set to one that dominates it.

    >>> igd_plus([[0, 2]], [[3, 4], [0, 1]])
    0.5
    """
    return _mean_nearest(*points_and_front(f, front, maximize), shortfall_only=True)


def _mean_nearest(points: Array, front: Array, *, shortfall_only: bool) -> float:
    if len(points) == 0:
        return math.inf
    # Keeps squares in range whatever the units. A power of two changes no digit.
    unit = math.ldexp(0.5, math.frexp(max(np.abs(front).max(), np.abs(points).max(1).min()))[1])
    nearest = np.full(len(front), np.inf)
    width = min(len(front), _BLOCK_PAIRS)
    height = _BLOCK_PAIRS // width
    with np.errstate(over="ignore", under="ignore"):
        points, columns = points / unit, np.ascontiguousarray(front.T) / unit
        for left in range(0, len(front), width):
            targets, best = columns[:, left : left + width], nearest[left : left + width]
            for top in range(0, len(points), height):
                squares = _squared_distances(points[top : top + height], targets, shortfall_only)
                np.minimum(best, squares.min(0), out=best)
    return float(np.sqrt(nearest).mean()) * unit


def _squared_distances(points: Array, columns: Array, shortfall_only: bool) -> Array:
    """From differences, one objective at a time. A matrix product would cancel for points close to the front."""
    total = np.zeros((len(points), columns.shape[1]))
    gap = np.empty_like(total)
    for values, targets in zip(points.T, columns, strict=True):
        np.subtract(values[:, None], targets, out=gap)
        if shortfall_only:
            gap.clip(0, np.inf, out=gap)
        total += np.square(gap, out=gap)
    return total
