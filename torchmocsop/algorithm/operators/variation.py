"""Simulated binary crossover and polynomial mutation, with the settings of Table 1."""

import math

import torch
from torch import Tensor

from torchmocsop.algorithm.backend.constants import affine, affine_, number, positions
from torchmocsop.algorithm.backend.fusion import has_traced_form

DISTRIBUTION_INDEX = 20  # η_c and η_m
_EXPONENT = DISTRIBUTION_INDEX + 1


def crossover_weights(uniform: Tensor) -> Tensor:
    """Per variable, the w for which x + w·(mate − x) is an SBX child: (1 − β)/2, or 0 where the variable is copied.

    One uniform number decides all three things: its upper half crosses the variable, and within that half the side
    gives the sign of β and the distance from the middle gives μ. Signs replace branches, which are slow on a CPU.
    """
    signed_mu = affine(uniform, 4, -3)
    side = affine_(signed_mu.abs(), -2, 1)  # 1 − 2μ
    log_base = affine_(side.abs(), -1, 1).clamp_(min=2.0**-24).log_()  # of 2μ, or of 2 − 2μ above ½
    beta = log_base.mul_(side.sign_()).mul_(number(1 / _EXPONENT, side)).exp_().copysign_(signed_mu)
    is_crossed = torch.add(uniform, uniform, out=side).floor_().clamp_(max=1)
    return affine_(beta, -0.5, 0.5).mul_(is_crossed)


def crossover(x: Tensor, mates: Tensor, uniform: Tensor) -> Tensor:
    """One SBX child per row, not yet clipped. `uniform` has the shape of `x`."""
    weights = crossover_weights(uniform)
    return torch.addcmul(x, weights, mates - x, out=weights)


def mutation_draws(n: int) -> int:
    """Mutation sites to draw for n rows. About n are used; more than this many are due once in a billion times."""
    return n + math.ceil(6 * math.sqrt(n)) + 8


def mutate(x: Tensor, lower: Tensor, upper: Tensor, uniform: Tensor) -> Tensor:
    """Clip `x`, `(runs, n, D)`, to the box and mutate each variable with probability 1/D.

    `uniform` is `(runs, 2, mutation_draws(n))`. The gaps between sites of a Bernoulli process are geometric, so
    drawing those costs O(n) and not O(nD).
    """
    runs, n, n_var = x.shape
    chance, mu = uniform.unbind(1)
    skipped = site_gaps(chance, n_var).long().cumsum_(1)
    reached = skipped.add_(positions(skipped.shape[1], x.device))
    site = reached.clamp(max=n * n_var - 1)
    variable = site.remainder(number(n_var, site))
    low, high = lower.take(variable), upper.take(variable)
    x = x.clamp(lower, upper).view(runs, -1)
    step = _polynomial_step(x.gather(1, site), low, high, mu).mul_(site == reached)
    # The second clip only undoes rounding.
    return x.scatter_add_(1, site, step).view(runs, n, n_var).clamp_(lower, upper)


@has_traced_form
def site_gaps(uniform: Tensor, n_var: int) -> Tensor:
    """How many variables are passed over before each mutation, up to rounding down."""
    return affine_(uniform.neg().log1p_(), 1 / math.log1p(-1 / n_var) if n_var > 1 else 0.0)


def _polynomial_step(value: Tensor, low: Tensor, high: Tensor, mu: Tensor) -> Tensor:
    width, side, one = high - low, affine(mu, 2, -1), number(1, mu)
    # A fixed variable has no width; its step is zero whatever the share.
    behind = torch.where(side.signbit(), high, low).sub_(value).abs_().div_(width.clamp(min=torch.finfo(mu.dtype).tiny))
    base = torch.lerp(one, behind.pow_(_EXPONENT), side.abs())
    return (one - base.pow_(1 / _EXPONENT)).mul_(width.copysign_(side))
