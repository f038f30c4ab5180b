"""Trainers: copies of a network that take AdamW steps, each on its own weighted sum of the losses.

The learning rate is estimated from how far the gradients have led from the start (Prodigy; Mishchenko and Defazio,
2024). The search does not know its budget, so a running average of the weights stands in for a decay to zero.
"""

from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from torchmocsop.algorithm.population import Box, Population

# Adam's β1, β2 and ε.
MOMENTUM, VARIANCE_MEMORY, EPSILON = 0.9, 0.99, 1e-8
# The first estimate of the learning rate, as a part of the box. The estimate can only grow.
FIRST_RATE = 5e-5
# From about this step on, the learning rate falls as 1/√steps.
DECAY_STEPS = 300
# Step s of a generation counts in the average as s to this power.
AVERAGING_POWER = 2
# A loss is measured in its range among the trainers, plus this part of its magnitude, as they start with no range.
LEAST_RANGE = 0.05
_LOSS_MEMORY = 0.95


@dataclass(frozen=True)
class TrainingOptions:
    learning_rate: float | None  # None: estimated
    weight_decay: float


class Trainers(NamedTuple):
    """K trainers per run."""

    x: Tensor  # (runs, K, D), to be evaluated next
    start: Tensor  # (runs, K, D)
    average: Tensor  # (runs, K, D), of this generation's points
    momentum: Tensor  # (runs, K, D)
    variance: Tensor  # (runs, K, D)
    gradient_sum: Tensor  # (runs, K, D): Prodigy's s
    progress: Tensor  # (runs, K, 1): Prodigy's r
    rate: Tensor  # (runs, K, 1): Prodigy's d
    steps: Tensor  # (runs, K, 1), without those that failed
    averaged: Tensor  # (runs, K, 1): the steps in `average`
    preference: Tensor  # (runs, K, M), on the simplex
    losses: Tensor  # (runs, K, M), smoothed over the latest steps


def new_trainers(start: Population, preference: Tensor, box: Box) -> Trainers:
    x, zero = start.x, torch.zeros_like(start.x[..., :1])
    nothing, rate = zero.expand_as(x), zero + FIRST_RATE * (box.upper - box.lower).mean()
    return Trainers(x, x, x, nothing, nothing, nothing, zero, rate, zero, zero, preference, start.f.nan_to_num(0, 0, 0))


def loss_weights(trainers: Trainers) -> Tensor:
    """`(runs, K, M)`: the factor of each loss. The weighted sum is about 1, whatever the units of the losses."""
    losses = trainers.losses
    extent, magnitude = losses.amax(1, keepdim=True) - losses.amin(1, keepdim=True), losses.abs().mean(1, keepdim=True)
    unit = extent + LEAST_RANGE * magnitude
    unit = unit.masked_fill(unit < torch.finfo(unit.dtype).tiny ** 0.5, 1)
    weights = trainers.preference / unit
    return weights / (weights * (unit + magnitude)).sum(2, keepdim=True)


def train_step(trainers: Trainers, f: Tensor, gradient: Tensor, box: Box, options: TrainingOptions) -> Trainers:
    """One step from the losses at `x`. A trainer with one that is not finite returns to its average, and slows down."""
    x, rate, finite = trainers.x, trainers.rate, f.isfinite().all(2, keepdim=True)
    good = finite.to(x.dtype)
    steps, averaged = trainers.steps + good, trainers.averaged + good
    average = trainers.average.lerp(x, good * (AVERAGING_POWER + 1) / (averaged + AVERAGING_POWER))
    count = steps.clamp(min=1)
    losses = torch.where(
        finite, trainers.losses.lerp(f, count.reciprocal().clamp_(min=1 - _LOSS_MEMORY)), trainers.losses
    )
    # The limit keeps the square finite.
    limit = torch.finfo(x.dtype).max ** 0.4
    gradient = gradient.nan_to_num(0, 0, 0).clamp_(-limit, limit).mul_(good)

    gradient_sum, progress = trainers.gradient_sum, trainers.progress
    if options.learning_rate is None:
        memory, weight = VARIANCE_MEMORY**0.5, rate.square()
        progress = memory * progress + weight * (trainers.start - x).mul_(gradient).sum(2, keepdim=True)
        gradient_sum = (memory * gradient_sum).addcmul_(weight, gradient)
        rate = rate.maximum((progress / gradient_sum.abs().sum(2, keepdim=True)).nan_to_num_(0, 0, 0))
    learning_rate = (options.learning_rate or rate) * (1 + steps / DECAY_STEPS).rsqrt_()

    momentum = trainers.momentum.lerp(gradient, 1 - MOMENTUM).mul_(good)
    variance = trainers.variance.lerp(gradient.square_(), 1 - VARIANCE_MEMORY)
    divisor = (variance / (1 - VARIANCE_MEMORY**count)).sqrt_().add_(EPSILON).mul_(1 - MOMENTUM**count)
    move = divisor.reciprocal_().mul_(momentum).add_(x, alpha=options.weight_decay)
    x = move.mul_(-learning_rate).add_(x).lerp_(average, 1 - good).clamp_(*box)
    slower = (1 + good) / 2
    return trainers._replace(
        x=x,
        average=average,
        momentum=momentum,
        variance=variance,
        gradient_sum=gradient_sum,
        progress=progress * slower,
        rate=rate * slower,
        steps=steps,
        averaged=averaged,
        losses=losses,
    )
