"""Which points a picture of a front shows, and within which axis limits. Limits are (2, M): the lows, the highs."""

from typing import Any

import numpy as np
import torch
from numpy.typing import ArrayLike, NDArray

from torchmocsop.algorithm.population import PENALTY

Array = NDArray[np.float64]

_MARGIN = 0.04


def as_array(values: torch.Tensor | ArrayLike) -> Array:
    if isinstance(values, torch.Tensor):
        values = values.detach().cpu().double().numpy()
    return np.asarray(values, dtype=np.float64)


def drawable(points: Array) -> Array:
    """The rows without NaN, infinities and penalties."""
    return points[(np.abs(points) < PENALTY).all(axis=1)]


def sample_rows(points: NDArray[Any], most: int) -> NDArray[Any]:
    """At most `most` rows, always the same ones. They are drawn at random: a stride would stripe a lattice."""
    if len(points) <= most:
        return points
    return points[np.sort(np.random.default_rng(0).choice(len(points), most, replace=False))]


def without_outliers(points: Array) -> Array:
    """The rows that lie within five interquartile ranges of the quartiles, in every column that has such a range."""
    if not len(points):
        return points
    low, high = np.quantile(points, [0.25, 0.75], axis=0, method="nearest")
    reach = np.where(high > low, 5 * (high - low), np.inf)
    return np.asarray(points[((points >= low - reach) & (points <= high + reach)).all(axis=1)])


def enclose(*point_sets: Array) -> Array:
    """Limits at round numbers around all the points. They have a width even where an objective is constant."""
    points = np.concatenate(point_sets)
    if not len(points):
        return np.array([np.zeros(points.shape[1]), np.ones(points.shape[1])])
    low, high = points.min(axis=0), points.max(axis=0)
    size = np.maximum(np.abs(low), np.abs(high))
    widening = np.where(high - low > 1e-12 * size + 1e-200, 0.0, np.where(size > 1e-200, 0.1 * size, 1.0))
    low, high = low - widening, high + widening
    # With AVX-512, the powers of NumPy 1 are a bit off, and the limits would not be round.
    step = np.array([10.0**exponent for exponent in np.floor(np.log10((high - low) / 5)).tolist()])
    # A point may overshoot a limit by a tenth of a step, which the margin covers. Adding zero turns -0 into 0.
    return np.array([np.floor(low / step + 0.1) * step + 0.0, np.ceil(high / step - 0.1) * step + 0.0])


def with_margin(limits: Array) -> Array:
    return np.asarray(limits + np.array([[-_MARGIN], [_MARGIN]]) * (limits[1] - limits[0]))


def inside(points: Array, limits: Array) -> NDArray[np.bool_]:
    """Which rows lie within the limits or their margin."""
    low, high = with_margin(limits)
    return np.asarray(((points >= low) & (points <= high)).all(axis=1))


def to_unit(points: Array, limits: Array) -> Array:
    return np.asarray((points - limits[0]) / (limits[1] - limits[0]))


def steady_limits(front: Array, true_front: Array, previous: Array | None, *always: Array) -> Array:
    """Limits for the next picture of a series, which change as seldom as they can while the front stays legible.

    Once nine points in ten lie at the true front, they are the true front's. Until then, or without one, an axis
    keeps its limits as long as the points stay within them and fill half of them. Points in `always` are never cut off.
    """
    if len(true_front):
        home = enclose(true_front, *always)
        if len(front) and inside(front, home).mean() >= 0.9:
            return home
    if previous is not None and not len(front):
        return previous
    needed = enclose(front, true_front, *always)
    if previous is None:
        return needed
    points, (low, high) = np.concatenate([front, true_front, *always]), with_margin(previous)
    contains = (low <= points.min(axis=0)) & (high >= points.max(axis=0))
    filled = needed[1] - needed[0] >= 0.5 * (previous[1] - previous[0])
    return np.where(contains & filled, previous, needed)
