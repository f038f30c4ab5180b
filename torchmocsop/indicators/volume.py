"""Hypervolume: exact, estimated, and normalised as in the paper."""

import numpy as np

from torchmocsop.indicators.inputs import Maximize, Values, check_sampling, points_and_front, points_and_reference
from torchmocsop.indicators.sampling import union_volume

_MAX_EXACT_OBJECTIVES = 31  # moocore's limit
_PAPER_EXACT_OBJECTIVES = 3
_PAPER_MARGIN = 1.1


def hypervolume(f: Values, ref: Values, maximize: Maximize = False) -> float:
    """The exact volume that the rows of `f` dominate, up to the reference point `ref`. Larger is better.

    `ref` is in the signs of `f`; a row that does not beat it in every objective adds nothing. The time grows
    exponentially with the number of objectives: beyond about six, use `estimate_hypervolume`.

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

    return float(moocore.hypervolume(points, ref=corner))


def estimate_hypervolume(
    f: Values, ref: Values, maximize: Maximize = False, *, n_samples: int = 1_000_000, seed: int = 0
) -> float:
    """An unbiased Monte Carlo estimate of `hypervolume`, for any number of objectives.

    The standard error is at most about 0.5/√n_samples of the box between the best values and `ref`. Where the rows
    dominate only a sliver of that box, samples are drawn inside the dominated region, so small volumes are not lost.
    """
    check_sampling(n_samples, seed)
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
    check_sampling(n_samples, seed)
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
