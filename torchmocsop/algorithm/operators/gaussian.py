"""Search distributions that learn a step size and the correlations between variables from ranked samples.

Each variable has a scale of its own, which is quick to learn (Ros and Hansen, 2008; Akimoto and Hansen, 2020). With few
variables, the correlations are learned as in MA-ES (Beyer and Sendhoff, 2017), with the negative weights of active
CMA-ES and no eigendecomposition. With many, a few directions are, as in LM-MA-ES (Loshchilov, Glasmachers and Beyer,
2019), at a cost linear in D. Every standard normal sample is used with both signs, so each product serves two points.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from torchmocsop.algorithm.backend.constants import affine_, constant, number

# Beyond this, a whole matrix takes longer to learn than a search lasts.
MOST_CORRELATED = 100
N_DIRECTIONS = 8
# The matrix learns at this factor over √D of the textbook's rates, and the scales at this share of theirs.
_MATRIX_RATE, _SCALE_RATE = 4.0, 0.6
# The sum of a variable's squared correlations with the others.
_WEAK_CORRELATION = 0.3
# With many variables: the least decay of the step path, whose textbook memory outlasts the step that a search needs,
# and the scales' rate over the textbook's.
_LEAST_STEP_DECAY, _MANY_SCALES_RATE = 0.2, 2.0
# From so many variables per sample on, the path's length says little about the step, so its damping falls, at most
# to this share.
_FULLY_DAMPED, _LEAST_DAMPING = 10, 0.25


class Gaussians(NamedTuple):
    """K distributions per run. Every field is `(runs, K, ·, D)`, and lengths are shares of the box."""

    mean: Tensor  # 1
    step: Tensor  # 1: per variable
    shape: Tensor  # D rows that a standard sample is multiplied by, or N_DIRECTIONS that it is stretched along
    paths: Tensor  # 2: fading sums of the mean's moves, for the step size and for the shape


class Rates(NamedTuple):
    """How fast `adapt` learns. They are tensors, so that its compiled code serves any λ and D."""

    weights: Tensor  # (2, λ) by rank: those of the mean, and those of the shape, which are negative for the worse half
    decay: Tensor  # (2 + N_DIRECTIONS, 1): of both paths, then of directions with longer memories
    gain: Tensor  # likewise
    expected_length: Tensor  # of the step path without selection
    step: Tensor  # per unit of that path's length
    rank_one: Tensor  # half of the covariance's rate, as for its square root
    rank_mu: Tensor  # likewise
    scale: Tensor  # the scales' rate over the matrix's


def unshaped(mean: Tensor, step: Tensor) -> Gaussians:
    """Round distributions at `mean`, with one `step`, `(runs, K, 1, 1)`, for all variables."""
    *batch, _, n_var = mean.shape
    if n_var <= MOST_CORRELATED:
        shape = torch.eye(n_var, dtype=mean.dtype, device=mean.device).repeat(*batch, 1, 1)
    else:
        shape = mean.new_zeros(*batch, N_DIRECTIONS, n_var)
    return Gaussians(mean, step.repeat(1, 1, 1, n_var), shape, mean.new_zeros(*batch, 2, n_var))


def deviations(gaussians: Gaussians) -> Tensor:
    """The standard deviation of each variable, `(runs, K, 1, D)`, without the few directions of many variables."""
    _, step, shape, _ = gaussians
    return step * _lengths(shape) if _is_matrix(shape) else step


def points(gaussians: Gaussians, z: Tensor) -> Tensor:
    """The points `(runs, K, λ, D)` that the samples `z`, `(runs, K, λ / 2, D)`, stand for, and then their opposites."""
    mean, step, shape, _ = gaussians
    both_steps = (step * _signs(z.dtype, z.device)).unsqueeze(3)
    return torch.addcmul(mean.unsqueeze(3), _shaped(z, shape).unsqueeze(2), both_steps).flatten(2, 3)


def _shaped(z: Tensor, shape: Tensor) -> Tensor:
    if _is_matrix(shape):
        return z @ shape
    return ((z @ shape.mT).mul_(_stretch(shape.shape[3], z.dtype, z.device)) @ shape).add_(z)


def adapt(gaussians: Gaussians, z: Tensor, order: Tensor, active: Tensor, rates: Rates) -> Gaussians:
    """Learn from the `order`, `(runs, K, λ)`, of the `points` of `z`, best first, wherever `active` is 1 and not 0."""
    mean, step, shape, paths = gaussians
    by_rank, decay, gain = rates.weights * active, rates.decay * active, rates.gain
    weights = torch.empty_like(by_rank).scatter_(3, order.unsqueeze(2).expand_as(by_rank), by_rank)
    for_mean, signed = weights.unflatten(3, (2, z.shape[2])).unbind(2)
    shift = (for_mean * _signs(z.dtype, z.device)).sum(2, keepdim=True) @ z
    paths = torch.addcmul(paths, paths, decay[:, :, :2], value=-1).addcmul_(gain[:2], shift)
    step_path, shape_path = paths.split(1, 2)
    length = torch.linalg.vector_norm(step_path, dim=3, keepdim=True)
    log_step = length.sub_(rates.expected_length).mul_(rates.step).clamp_(max=0.5)
    # A long bad sample must not shrink its direction to nothing.
    squares, one = z * z, number(1, z)
    signed = torch.where(signed.signbit(), signed / squares.mean(3).unsqueeze(2), signed).sum(2, keepdim=True)
    if _is_matrix(shape):
        vectors = torch.cat([z, shape_path], 2)
        pull, shaped = torch.cat([signed * rates.rank_mu, active * rates.rank_one], 3), vectors @ shape
        length = _lengths(shape)
        own, unit = pull @ (shaped / length).square_().sub_(one), shape / length
        # A change of the scales would undo strong correlations that were slow to learn.
        correlation = (unit.mT @ unit).square_().sum((2, 3), keepdim=True).div_(number(z.shape[3], z)).sub_(one)
        log_step = log_step.addcmul(own, affine_(correlation, -1 / _WEAK_CORRELATION).exp_().mul_(rates.scale))
        shape = ((vectors.mT * pull) @ shaped).addcmul_(shape, one - pull.sum(3, keepdim=True))
    else:
        shape = torch.addcmul(shape, shape, decay[:, :, 2:], value=-1).addcmul_(gain[2:], shift)
        # The path is left out: it would lengthen the steps of a few variables until those of all others had vanished.
        log_step = log_step.addcmul(signed @ squares.sub_(one), rates.rank_mu)
    mean = torch.addcmul(mean, _shaped(shift, gaussians.shape), step)
    return Gaussians(mean, log_step.mul_(active).exp_() * step, shape, paths)


def _lengths(shape: Tensor) -> Tensor:
    # Across rows, vector_norm is not vectorised.
    return (shape * shape).sum(2, keepdim=True).sqrt_()


def _is_matrix(shape: Tensor) -> bool:
    return shape.shape[3] <= MOST_CORRELATED


def learning_rates(count: int, n: int, like: Tensor) -> Rates:
    """For λ = `count` samples of n variables, after Hansen's tutorial (2016)."""
    raw = ((count + 1) / 2 / torch.arange(1, count + 1, dtype=torch.float64, device="cpu")).log()
    better, worse = (part / part.sum() for part in (raw.clamp(min=0), raw.clamp(max=0)))
    mu = 1 / float(better.square().sum())  # μ_eff
    step_path, shape_path = (mu + 2) / (n + mu + 5), (4 + mu / n) / (n + 4 + 2 * mu / n)
    if n <= MOST_CORRELATED:
        factor, damping_share = min(2, _MATRIX_RATE / math.sqrt(n)), 1.0
    else:
        step_path = max(step_path, _LEAST_STEP_DECAY)
        factor, damping_share = _MANY_SCALES_RATE * (n + 2) / 3, min(1, max(_LEAST_DAMPING, _FULLY_DAMPED * count / n))
    decay = raw.new_tensor([step_path, shape_path, *(min(count / n / 3**k, 0.5) for k in range(N_DIRECTIONS))])[:, None]
    damping = damping_share * (1 + step_path + 2 * max(0, math.sqrt((mu - 1) / (n + 1)) - 1))
    length = math.sqrt(n) * (1 - 1 / (4 * n) + 1 / (21 * n * n))
    rank_one = factor * 2 / ((n + 1.3) ** 2 + mu)
    rank_mu = min(0.5, factor * 2 * (mu - 1.75 + 1 / mu) / ((n + 2) ** 2 + mu))
    scale = _SCALE_RATE * min((n + 2) / 3, 0.5 / rank_mu)
    numbers = map(raw.new_tensor, (length, step_path / damping / length, rank_one / 2, rank_mu / 2, scale))
    rates = torch.stack([better, better - worse]), decay, (decay * (2 - decay) * mu).sqrt(), *numbers
    return Rates(*(rate.to(like) for rate in rates))


@constant
def _signs(dtype: torch.dtype, device: torch.device) -> Tensor:
    return torch.arange(1, -2, -2, dtype=dtype, device=device).unsqueeze(1)


@constant
def _stretch(n: int, dtype: torch.dtype, device: torch.device) -> Tensor:
    return 1 / (n * 1.5 ** torch.arange(N_DIRECTIONS, dtype=dtype, device=device))
