"""Distances from a reference front to a set of points."""

import math

import numpy as np

from torchmocsop.indicators.inputs import Array, Maximize, Values, points_and_front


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
    """moocore works from differences, pair by pair: no cancellation near the front, and no matrix of distances."""
    if len(points) == 0:
        return math.inf
    import moocore  # slow to import, and many runs never need it

    # Keeps squares in range whatever the units. A power of two changes no digit.
    unit = math.ldexp(0.5, math.frexp(max(np.abs(front).max(), np.abs(points).max(1).min()))[1])
    measure = moocore.igd_plus if shortfall_only else moocore.igd
    with np.errstate(over="ignore"):
        return float(measure(points / unit, ref=front / unit)) * unit
