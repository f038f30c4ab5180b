"""Search distributions that learn a step size and the correlations between variables from ranked samples.

Each variable has a scale of its own, which is quick to learn (Ros and Hansen, 2008; Akimoto and Hansen, 2020). With few
variables, the correlations are learned as in MA-ES (Beyer and Sendhoff, 2017), with the negative weights of active
CMA-ES and no eigendecomposition. With many, a few directions are, as in LM-MA-ES (Loshchilov, Glasmachers and Beyer,
2019), at a cost linear in D.
"""

import functools
import math
from typing import NamedTuple

import torch
from torch import Tensor

from torchmocsop.algorithm.backend.constants import constant

# Beyond this, a whole matrix takes longer to learn than a search lasts.
MOST_CORRELATED = 100
N_DIRECTIONS = 8
# The matrix learns at this factor over √D of the textbook's rates, and the scales at this share of theirs.
_MATRIX_RATE, _SCALE_RATE = 4.0, 0.6
# The sum of a variable's squared correlations with the others.
_WEAK_CORRELATION = 0.3


class Gaussians(NamedTuple):
    """K distributions per run. Every field is `(runs, K, ·, D)`, and lengths are shares of the box."""

    mean: Tensor  # 1
    step: Tensor  # 1: per variable
    shape: Tensor  # D rows that a standard sample is multiplied by, or N_DIRECTIONS that it is stretched along
    paths: Tensor  # 2: fading sums of the mean's moves, for the step size and for the shape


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
    return step * torch.linalg.vector_norm(shape, dim=2, keepdim=True) if _is_matrix(shape) else step


def points(gaussians: Gaussians, z: Tensor) -> Tensor:
    """The points that the standard normal samples `z`, `(runs, K, λ, D)`, stand for."""
    mean, step, shape, _ = gaussians
    if _is_matrix(shape):
        return (z @ shape).mul_(step).add_(mean)
    stretch = _stretch(shape.shape[3], z.dtype, z.device)
    return ((z @ shape.mT).mul_(stretch) @ shape).add_(z).mul_(step).add_(mean)


def adapt(gaussians: Gaussians, z: Tensor, order: Tensor, active: Tensor) -> Gaussians:
    """Learn from `z`, given their `order`, `(runs, K, λ)`, best first, wherever `active` is 1 and not 0."""
    _, step, shape, paths = gaussians
    count, n_var = z.shape[2:]
    rates, by_rank = _rates(count, n_var), _weights(count, z.dtype, z.device) * active
    weights = torch.empty_like(by_rank).scatter_(3, order.unsqueeze(2).expand_as(by_rank), by_rank)
    shift, signed = weights[:, :, :1] @ z, weights[:, :, 1:]
    decay, gain = _path_rates(count, n_var, z.dtype, z.device)
    paths = torch.addcmul(paths, paths, decay[:2] * active, value=-1).addcmul_(gain[:2], shift)
    step_path, shape_path = paths.split(1, 2)
    length = torch.linalg.vector_norm(step_path, dim=3, keepdim=True)
    log_step = length.mul_(rates.step / rates.expected_length).sub_(rates.step).clamp_(max=0.5)
    # A long bad sample must not shrink its direction to nothing.
    squares = z * z
    signed = torch.where(signed < 0, signed * squares.mean(3).unsqueeze(2).reciprocal_(), signed)
    if _is_matrix(shape):
        vectors = torch.cat([z, shape_path], 2)
        pull, shaped = torch.cat([signed * (rates.rank_mu / 2), active * (rates.rank_one / 2)], 3), vectors @ shape
        length = torch.linalg.vector_norm(shape, dim=2, keepdim=True)
        own, unit = pull @ (shaped / length).square_().sub_(1), shape / length
        # A change of the scales would undo strong correlations that were slow to learn.
        correlation = (unit.mT @ unit).square_().sum((2, 3), keepdim=True).div_(n_var).sub_(1)
        damping = correlation.div_(-_WEAK_CORRELATION).exp_()
        log_step = log_step.addcmul(own, damping, value=_SCALE_RATE * min((n_var + 2) / 3, 0.5 / rates.rank_mu))
        shape = ((vectors.mT * pull) @ shaped).addcmul_(shape, 1 - pull.sum(3, keepdim=True))
    else:
        shape = torch.addcmul(shape, shape, decay[2:] * active, value=-1).addcmul_(gain[2:], shift)
        own = (signed @ squares.sub_(1)).mul_(rates.rank_mu / 2)
        log_step = own.add_(shape_path.square().sub_(1), alpha=rates.rank_one / 2).add_(log_step)
    return Gaussians(points(gaussians, shift), log_step.mul_(active).exp_() * step, shape, paths)


def _is_matrix(shape: Tensor) -> bool:
    return shape.shape[3] <= MOST_CORRELATED


class _Rates(NamedTuple):
    effective_parents: float  # μ_eff
    step_path: float
    shape_path: float
    step: float
    rank_one: float
    rank_mu: float
    expected_length: float


@functools.cache
def _rates(count: int, n: int) -> _Rates:
    """For λ = `count` samples of n variables, after Hansen's tutorial (2016)."""
    weights = [math.log((count + 1) / 2 / rank) for rank in range(1, count // 2 + 1)]
    mu = sum(weights) ** 2 / sum(weight**2 for weight in weights)
    step_path = (mu + 2) / (n + mu + 5)
    damping = 1 + step_path + 2 * max(0, math.sqrt((mu - 1) / (n + 1)) - 1)
    factor = min(2, _MATRIX_RATE / math.sqrt(n)) if n <= MOST_CORRELATED else (n + 2) / 3
    rank_one = factor * 2 / ((n + 1.3) ** 2 + mu)
    rank_mu = min(0.5, factor * 2 * (mu - 1.75 + 1 / mu) / ((n + 2) ** 2 + mu))
    shape_path, length = (4 + mu / n) / (n + 4 + 2 * mu / n), math.sqrt(n) * (1 - 1 / (4 * n) + 1 / (21 * n * n))
    return _Rates(mu, step_path, shape_path, step_path / damping, rank_one, rank_mu, length)


@constant
def _weights(count: int, dtype: torch.dtype, device: torch.device) -> Tensor:
    """`(2, λ)` by rank: those of the mean, and those of the shape, which are negative for the worse half."""
    raw = ((count + 1) / 2 / torch.arange(1, count + 1, dtype=dtype, device=device)).log()
    better, worse = raw.clamp(min=0), raw.clamp(max=0)
    return torch.stack([better / better.sum(), better / better.sum() - worse / worse.sum()])


@constant
def _path_rates(count: int, n: int, dtype: torch.dtype, device: torch.device) -> Tensor:
    """`(2, 2 + N_DIRECTIONS, 1)`: the decay and the gain of both paths, then of directions with longer memories."""
    rates, ranks = _rates(count, n), torch.arange(N_DIRECTIONS, dtype=dtype, device=device)
    paths = [ranks.new_full((1,), rate) for rate in (rates.step_path, rates.shape_path)]
    decay = torch.cat([*paths, (count / n / 3**ranks).clamp(max=0.5)])
    return torch.stack([decay, (decay * (2 - decay) * rates.effective_parents).sqrt()]).unsqueeze(2)


@constant
def _stretch(n: int, dtype: torch.dtype, device: torch.device) -> Tensor:
    return 1 / (n * 1.5 ** torch.arange(N_DIRECTIONS, dtype=dtype, device=device))
