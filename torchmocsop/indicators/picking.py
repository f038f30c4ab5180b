"""Choosing one row of a front."""

from typing import Any

import torch
from torch import Tensor

from torchmocsop._checks import as_tensor, shown
from torchmocsop.algorithm.population import PENALTY

# A front has a knee if it bulges toward the ideal point by this share of the way; less may be noise on a flat front.
LEAST_BULGE = 0.05
# Breaks the ties of the weighted maximum in favour of rows that are better elsewhere.
AUGMENTATION = 1e-6


def pick_row(f: Tensor, weights: Any = None) -> int:
    """The knee of the minimised front f (n, M), or its best row for `weights`. Objectives are scaled to their range."""
    scaled = _scaled(f.double())
    if weights is None:
        sums = scaled.sum(1)
        if sums.min() < (1 - LEAST_BULGE) * sums[scaled.argmax(0)].min():
            return int(sums.argmin())
    else:
        scaled = scaled * _checked_weights(weights, f.shape[1])
    # Unlike a weighted sum, the weighted maximum also reaches the middle of a flat or concave front.
    return int((scaled.amax(1) + AUGMENTATION * scaled.sum(1)).argmin())


def _scaled(f: Tensor) -> Tensor:
    ordinary = f.abs() < PENALTY
    low, high = f.where(ordinary, torch.inf).amin(0), f.where(ordinary, -torch.inf).amax(0)
    scaled = (f - low) / torch.where(high > low, high - low, 1.0)
    return scaled.where(ordinary, (f > 0).to(f.dtype))


def _checked_weights(weights: Any, n_obj: int) -> Tensor:
    found = as_tensor(weights, "weights").detach()
    if found.shape != (n_obj,) or not (found.isfinite().all() and (found >= 0).all() and found.any()):
        raise ValueError(
            f"weights must be {n_obj} finite numbers >= 0, one per objective and not all 0, got {shown(found.tolist())}"
        )
    return found / found.max()
