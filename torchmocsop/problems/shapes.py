"""Formulas that several suites share. They keep a last dimension of size 1 where they reduce."""

import math
from collections.abc import Callable

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchmocsop.algorithm.backend.fusion import has_traced_form


def products(u: Tensor, v: Tensor) -> Tensor:
    """From M - 1 columns to M: (u₁⋯uₘ₋₁, u₁⋯uₘ₋₂·vₘ₋₁, …, u₁·v₂, v₁)."""
    one = u.new_ones(*u.shape[:-1], 1)
    return (torch.cat([one, running_products(u)], -1) * torch.cat([v, one], -1)).flip(-1)


@has_traced_form
def running_products(u: Tensor) -> Tensor:
    return u.cumprod(-1) if u.is_cpu else _scan(u, torch.mul, 1)


def running_sums(y: Tensor) -> Tensor:
    return y.cumsum(-1) if y.is_cpu else _scan(y, torch.add, 0)


def _scan(y: Tensor, combine: Callable[[Tensor, Tensor], Tensor], neutral: float) -> Tensor:
    """By doubling. CUDA's own `cumsum`, which the gradient of `cumprod` uses too, rounds differently between calls."""
    for doubling in range(max(0, y.shape[-1] - 1).bit_length()):
        y = combine(y, pad(y[..., : -(2**doubling)], (2**doubling, 0), value=neutral))
    return y


def linear(position: Tensor) -> Tensor:
    """The unit simplex."""
    return products(position, 1 - position)


def quarter_sine(position: Tensor) -> Tensor:
    return (position * (math.pi / 2)).sin_()


def spherical(position: Tensor) -> Tensor:
    """The positive part of the unit sphere."""
    # cos(π/2) is -4e-8 in float32, which a large g would magnify. The sine of the complement is exactly 0.
    return products(quarter_sine(1 - position), quarter_sine(position))


def disconnected(position: Tensor, height: Tensor | float) -> Tensor:
    """The surface of DTLZ7 and LSMOP9, where `height` is 2 on the front."""
    ripple = (position * (1 + (position * (3 * math.pi)).sin_())).sum(-1, keepdim=True)
    return torch.cat([position, height * (position.shape[-1] + 1) - ripple], -1)


def norm(z: Tensor) -> Tensor:
    """The Euclidean norm: one pass over z, and a gradient of 0 instead of NaN at the origin."""
    length: Tensor = torch.linalg.vector_norm(z, dim=-1, keepdim=True)
    return length


def sum_of_squares(z: Tensor) -> Tensor:
    length = norm(z)
    return length * length


def rastrigin(z: Tensor, *, amplitude: float, frequency: float) -> Tensor:
    """Σ z² + amplitude·(1 - cos(2π·frequency·z)), through 1 - cos 2a = 2 sin² a, which does not cancel near 0."""
    return sum_of_squares(z) + 2 * amplitude * sum_of_squares((z * (math.pi * frequency)).sin_())


def power(base: Tensor, exponent: Tensor | float) -> Tensor:
    """base ** exponent for base >= 0 and exponent > 0, with a gradient of 0 at 0.

    Several times faster than `pow` on a CPU. The clamps keep log and exp off their slow paths for denormal numbers.
    """
    tiny = torch.finfo(base.dtype).tiny
    return (base.clamp_min(tiny).log_() * exponent).clamp_min(math.log(tiny) + 1).exp_() * base.detach().sign()
