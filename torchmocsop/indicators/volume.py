"""Hypervolume: exact, estimated, and normalised as in the paper."""

import numpy as np

from torchmocsop._checks import integer
from torchmocsop.indicators.inputs import (
    Array,
    Maximize,
    Values,
    points_and_front,
    points_and_reference,
)
from torchmocsop.indicators.sampling import union_volume

_MAX_EXACT_OBJECTIVES = 31  # moocore's limit
# Up to so many objectives: the front size that takes moocore about two minutes, extrapolated from smaller spheres.
_MOST_POINTS = {4: 400_000, 5: 80_000, 6: 3000, 7: 650, 8: 250, 9: 140, 10: 100, 12: 55, 15: 32, 20: 21, 25: 16, 31: 12}
_PAPER_EXACT_OBJECTIVES = 3
_PAPER_MARGIN = 1.1


def hypervolume(f: Values, ref: Values, maximize: Maximize = False, *, any_size: bool = False) -> float:
    """The exact volume that the rows of `f` dominate, up to the reference point `ref`. Larger is better.

    `ref` is in the signs of `f`; a row that does not beat it in every objective adds nothing. The time grows
    exponentially with the number of objectives: beyond about six, use `estimate_hypervolume`. A front that could take
    minutes, such as over 250 points of 8 objectives or 100 of 10, is refused unless `any_size` is true.

    >>> hypervolume([[1, 2], [2, 1]], ref=[3, 3])
    3.0
    """
    points, corner = points_and_reference(f, ref, maximize)
    if len(corner) > _MAX_EXACT_OBJECTIVES:
        raise ValueError(
            f"f must have at most {_MAX_EXACT_OBJECTIVES} objectives for the exact hypervolume, got {len(corner)}; "
            "estimate_hypervolume takes any number"
        )
    if len(points) == 0:
        return 0.0
    if len(corner) == 1:
        return float(corner[0] - points.min())
    import moocore  # slow to import, and many runs never need it

    if len(corner) >= min(_MOST_POINTS) and not any_size:
        points = _within_limit(points)
    return float(moocore.hypervolume(points, ref=corner))


def _within_limit(points: Array) -> Array:
    """Points with the same volume that are few enough for it to be computed. Dominated and repeated ones are free."""
    import moocore

    n_obj = points.shape[1]
    limit = next(size for objectives, size in _MOST_POINTS.items() if n_obj <= objectives)
    if len(points) <= limit:
        return points
    # In lexical order no point dominates an earlier one, so a large front shows before all of it has been filtered.
    points, front, step = np.unique(points, axis=0), points[:0], max(limit, 1000)
    for start in range(0, len(points), step):
        front = moocore.filter_dominated(np.concatenate([front, points[start : start + step]]))
        if len(front) > limit:
            raise ValueError(
                f"f must have at most {limit:,} non-dominated rows for the exact hypervolume of {n_obj} objectives, "
                f"got {len(front):,} or more, which can take from minutes to years; use estimate_hypervolume, "
                "or pass any_size=True to wait"
            )
    return front


def estimate_hypervolume(
    f: Values, ref: Values, maximize: Maximize = False, *, n_samples: int = 1_000_000, seed: int = 0
) -> float:
    """An unbiased Monte Carlo estimate of `hypervolume`, for any number of objectives.

    The standard error is at most about 0.5/√n_samples of the box between the best values and `ref`. Where the rows
    dominate only a sliver of that box, samples are drawn inside the dominated region, so small volumes are not lost.
    """
    n_samples, seed = integer(n_samples, "n_samples", 1), integer(seed, "seed", 0)
    points, corner = points_and_reference(f, ref, maximize)
    return union_volume(corner - points, int(n_samples), int(seed))


def normalized_hypervolume(
    f: Values, front: Values, maximize: Maximize = False, *, n_samples: int = 1_000_000, seed: int = 0
) -> float:
    """The hypervolume in [0, 1] that the MOCSOP paper reports, which is PlatEMO's.

    Each objective is scaled so that min(0, its best value in `f`) is 0 and its worst value on `front` is 1/1.1, and
    the reference point is (1, …, 1). It is 0 if such a range is empty. Exact up to three objectives, estimated beyond.
    Maximised objectives are negated first.
    """
    n_samples, seed = integer(n_samples, "n_samples", 1), integer(seed, "seed", 0)
    points, target = points_and_front(f, front, maximize)
    origin = points.min(0, initial=0.0)
    span = _PAPER_MARGIN * (target.max(0) - origin)
    if (span <= 0).any():
        return 0.0
    with np.errstate(over="ignore"):
        scaled, ref = (points - origin) / span, np.ones_like(span)
    if len(ref) <= _PAPER_EXACT_OBJECTIVES:
        return hypervolume(scaled, ref)
    return estimate_hypervolume(scaled, ref, n_samples=n_samples, seed=seed)
