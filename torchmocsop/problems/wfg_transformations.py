"""The transformations of the WFG toolkit, under their published names and with the suite's parameters.

The published formulas switch between linear pieces with `floor`. Here the pieces are written out, which is faster,
has the right gradients, and cannot round to a value below 0. Shifts take `offset`, which is y - 0.35.
"""

import math

import torch
from torch import Tensor
from torch.nn.functional import leaky_relu

from torchmocsop.problems.shapes import power

OPTIMUM = 0.35


def s_linear(offset: Tensor) -> Tensor:
    """0 at the optimum, rising to 1 at both bounds."""
    return leaky_relu(offset / (1 - OPTIMUM), -(1 - OPTIMUM) / OPTIMUM)


def s_multi(offset: Tensor, hill_size: float) -> Tensor:
    """A bowl with 30 local minima on each side."""
    shifted = s_linear(offset)
    hills = (shifted * (30.5 * math.pi)).sin_().square()
    return hills * (2 / (hill_size + 2)) + shifted.square() * (hill_size / (hill_size + 2))


def s_decept(offset: Tensor) -> Tensor:
    """A narrow well at the optimum, with slopes that lead away from it to 0.05 at both bounds."""
    well, drop = 0.001, 0.95
    outward = torch.maximum(
        (offset - well) * (drop / (1 - OPTIMUM - well)), (offset + well) * (drop / (well - OPTIMUM))
    )
    return torch.minimum(offset.abs() / well, 1 - outward)


def b_flat(y: Tensor) -> Tensor:
    """Flat at 0.8 between 0.75 and 0.85, and rounded to four decimals as in PlatEMO.

    WFG1 raises this to the power 0.02, so without rounding an error of 1e-16 would stay 0.48 from the front.
    The gradient passes straight through the rounding.
    """
    flat = y.clamp_max(0.75) * (0.8 / 0.75) + (y - 0.85).relu_() * (0.2 / 0.15)
    fixed = flat.detach()
    return flat + ((fixed * 1e4).round_() / 1e4 - fixed)


def b_param(y: Tensor, control: Tensor) -> Tensor:
    """y to a power that is 0.02, 1 and 50 where `control` is 0, 0.5 and 1."""
    return power(y, 1 + leaky_relu((control - 0.5) * 98, 0.02))


def r_nonsep(y: Tensor) -> Tensor:
    """Reduce the last dimension to its sum plus all pairwise distances, scaled to [0, 1]."""
    size = y.shape[-1]
    if size == 1:
        return y[..., 0]
    if size == 2:
        first, second = y.unbind(-1)
        return (first + second + 2 * (first - second).abs()) / 3
    # In sorted order, the pairwise distances are a weighted sum: no size × size tensor.
    weights = torch.arange(3 - 2 * size, 2 * size, 4, dtype=y.dtype, device=y.device)
    half = (size + 1) // 2
    return (y.sort(-1).values * weights).sum(-1) / (half * (1 + 2 * size - 2 * half))
