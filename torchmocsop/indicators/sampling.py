"""Monte Carlo estimates of the volume of a union of boxes that share the origin as a corner.

A box is given by its far corner. Boxes are taken 64 at a time: along each axis, one machine word says which of them
reach a coordinate, and the AND of the words over all axes says which contain the sample.
"""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from torchmocsop.indicators.inputs import Array

_WORD = 64
_STRATA = 1 << 13
_BATCH = 1 << 20
# A sample inside a chosen box costs about as much as this many in the bounding box.
_INSIDE_COST = 16
_BITS_IN_BYTE = np.array([byte.bit_count() for byte in range(256)], dtype=np.uint8)


def union_volume(corners: Array, n_samples: int, seed: int) -> float:
    """An unbiased estimate, about as precise as `n_samples` uniform samples of the bounding box, or better."""
    if len(corners) == 0:
        return 0.0
    rng = np.random.default_rng(seed)
    extent = corners.max(0)
    # Logarithms, because a product over many objectives easily leaves the range of a float.
    log_shares = (np.log(corners) - np.log(extent)).sum(1)
    log_total = float(np.logaddexp.reduce(log_shares))
    corners = corners / extent
    if log_total > -math.log(_INSIDE_COST):
        log_total = 0.0
        score: float = sum(_hits_in_unit_cube(corners, size, rng) for size in _batches(n_samples, _BATCH))
    else:
        # The boxes fill so little of the cube that uniform samples might all miss.
        n_samples = math.ceil(n_samples / _INSIDE_COST)
        odds = np.exp(log_shares - log_total)
        sizes = _batches(n_samples, max(1, _BATCH // len(extent)))
        score = sum(_shares_inside_boxes(corners, odds, size, rng) for size in sizes)
    with np.errstate(over="ignore", divide="ignore"):
        return float(np.exp(np.log(score / n_samples) + log_total + np.log(extent).sum()))


def _batches(total: int, size: int) -> Iterator[int]:
    return (min(size, total - start) for start in range(0, total, size))


def _reaching(corners: Array, coordinates: Array) -> Iterator[NDArray[np.uint64]]:
    """For each 64 boxes, the words (M, samples) of those that reach the coordinates (M, samples)."""
    for start in range(0, len(corners), _WORD):
        words = np.empty(coordinates.shape, dtype=np.uint64)
        for axis, sides in enumerate(corners[start : start + _WORD].T):
            order = sides.argsort()
            from_rank = np.zeros(len(sides) + 1, dtype=np.uint64)
            from_rank[:-1] = (np.uint64(1) << order[::-1].astype(np.uint64)).cumsum()[::-1]
            words[axis] = from_rank[sides[order].searchsorted(coordinates[axis])]
        yield words


def _hits_in_unit_cube(corners: Array, n_samples: int, rng: np.random.Generator) -> int:
    """How many of `n_samples` points of the unit cube lie in a box.

    The points are Latin hypercubes that share their coordinates: each rotates every axis's shuffled strata by a new
    random offset. Every point is still uniform, but the words are looked up only once.
    """
    n_obj, strata = corners.shape[1], min(n_samples, _STRATA)
    coordinates = (np.arange(strata) + rng.random((n_obj, strata))) / strata
    shuffles = rng.permuted(np.tile(np.arange(strata), (n_obj, 1)), axis=1)
    offsets = rng.integers(strata, size=(math.ceil(n_samples / strata), n_obj)).tolist()
    hit = np.zeros((len(offsets), strata), dtype=np.bool_)
    for words in _reaching(corners, coordinates):
        rings = [np.tile(row[shuffle], 2) for row, shuffle in zip(words, shuffles, strict=True)]
        for hypercube, starts in zip(hit, offsets, strict=True):
            containing = np.full(strata, ~np.uint64(0))
            for ring, start in zip(rings, starts, strict=True):
                containing &= ring[start : start + strata]
            hypercube |= containing != 0
    return int(np.count_nonzero(hit.ravel()[:n_samples]))


def _shares_inside_boxes(corners: Array, odds: Array, n_samples: int, rng: np.random.Generator) -> float:
    """Karp and Luby's estimator: sample boxes by volume, and let a point that lies in c of them count 1/c."""
    chosen = corners[rng.choice(len(corners), n_samples, p=odds / odds.sum())]
    coordinates = rng.random(chosen.T.shape) * chosen.T
    covers = np.zeros(n_samples, dtype=np.int64)
    for words in _reaching(corners, coordinates):
        covers += _BITS_IN_BYTE[np.bitwise_and.reduce(words, 0).view(np.uint8)].reshape(-1, 8).sum(1, dtype=np.int64)
    return float((1 / covers).sum())
