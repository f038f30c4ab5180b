"""Trainers: copies of a network that take AdamW steps, each on its own weighted sum of the losses.

The learning rate is estimated from how far the gradients have led from the start (Prodigy; Mishchenko and Defazio,
2024). The search does not know its budget, so a running average of the weights stands in for a decay to zero.
"""

from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from torchmocsop.algorithm.backend.constants import number
from torchmocsop.algorithm.backend.devices import reads_freely
from torchmocsop.algorithm.population import Box, Population

# Adam's β1, β2 and ε.
MOMENTUM, VARIANCE_MEMORY, EPSILON = 0.9, 0.99, 1e-8
# The first estimate of the learning rate, as a part of the box and at most. The estimate can only grow.
FIRST_RATE, LARGEST_FIRST_RATE = 5e-5, 4e-4
# The estimate settles within the first steps. From then on it is revised only at intervals.
SETTLING_STEPS, ESTIMATE_INTERVAL = 64, 8
# From about this step on, the learning rate falls as 1/√steps.
DECAY_STEPS = 300
# Step s of a generation counts in the average as s to this power.
AVERAGING_POWER = 2
# A loss is measured in its range among the trainers and its gain, each plus this part of its magnitude.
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
    preference: Tensor  # (runs, K, M), on the simplex
    loss_weights: Tensor  # (runs, K, M): the preference in the units of the losses
    losses: Tensor  # (runs, K, M), smoothed over the latest steps
    first_losses: Tensor  # (runs, K, M)
    steps: int


def new_trainers(start: Population, preference: Tensor, box: Box, options: TrainingOptions) -> Trainers:
    x, zero = start.x, torch.zeros_like(start.x[..., :1])
    rate = options.learning_rate or (FIRST_RATE * (box.upper - box.lower).mean()).clamp(max=LARGEST_FIRST_RATE)
    nothing, losses = zero.expand_as(x), start.f.nan_to_num(0, 0, 0)
    return Trainers(x, x, x, nothing, nothing, nothing, zero, zero + rate, preference, preference, losses, losses, 0)


def with_preference(trainers: Trainers, preference: Tensor) -> Trainers:
    """The weighted sum of the losses is about 1, whatever their units."""
    losses = trainers.losses
    magnitude = losses.abs().mean(1, keepdim=True)
    least, floor = losses.amin(1, keepdim=True), LEAST_RANGE * magnitude
    extent = losses.amax(1, keepdim=True) - least + floor
    gain = (trainers.first_losses.amax(1, keepdim=True) - least).abs() + floor
    # By its extent alone, a loss that all trainers have driven to 0 would weigh ever more, and keep them there.
    unit = extent.sqrt() * gain.sqrt()
    unit = unit.masked_fill(unit < torch.finfo(unit.dtype).tiny ** 0.5, 1)
    weights = preference / unit
    weights = weights / (weights * (unit + magnitude)).sum(2, keepdim=True)
    return trainers._replace(preference=preference, loss_weights=weights)


def train_step(
    trainers: Trainers, f: Tensor, gradient: Tensor, averaged: int, box: Box, options: TrainingOptions
) -> Trainers:
    """One step from the losses at `x`, which joins the `averaged` points of this generation."""
    # The limit keeps the square finite.
    limit = torch.finfo(f.dtype).max ** 0.4
    gradient = gradient.nan_to_num(0, 0, 0).clamp_(-limit, limit)
    if not (reads_freely(f) and f.sum().isfinite()):
        trainers, f, gradient = _without_failures(trainers, f, gradient)
    x, steps = trainers.x, trainers.steps + 1
    if options.learning_rate is None and (steps <= SETTLING_STEPS or steps % ESTIMATE_INTERVAL == 0):
        trainers = _with_estimated_rate(trainers, gradient)
    momentum = trainers.momentum.lerp(gradient, 1 - MOMENTUM)
    variance = trainers.variance.lerp(gradient.square_(), 1 - VARIANCE_MEMORY)
    move = torch.sqrt(variance, out=gradient).add_(number(EPSILON, x))
    move = torch.div(momentum, move, out=move)
    unbiasing = (1 - VARIANCE_MEMORY**steps) ** 0.5 / (1 - MOMENTUM**steps)
    move.add_(x, alpha=options.weight_decay / unbiasing)
    share = (1 + steps / DECAY_STEPS) ** -0.5
    torch.addcmul(x, move, trainers.rate, value=-unbiasing * share, out=move)
    return trainers._replace(
        x=move.clamp_(*box),
        average=trainers.average.lerp(x, (AVERAGING_POWER + 1) / (averaged + 1 + AVERAGING_POWER)),
        momentum=momentum,
        variance=variance,
        losses=trainers.losses.lerp(f, max(1 / steps, 1 - _LOSS_MEMORY)),
        first_losses=f if steps == 1 else trainers.first_losses,
        steps=steps,
    )


def _with_estimated_rate(trainers: Trainers, gradient: Tensor) -> Trainers:
    memory, weight = VARIANCE_MEMORY**0.5, trainers.rate.square()
    gain = (trainers.start - trainers.x).mul_(gradient).sum(2, keepdim=True)
    progress = (memory * trainers.progress).addcmul_(weight, gain)
    gradient_sum = (memory * trainers.gradient_sum).addcmul_(weight, gradient)
    estimate = (progress / gradient_sum.abs().sum(2, keepdim=True)).nan_to_num_(0, 0, 0)
    return trainers._replace(progress=progress, gradient_sum=gradient_sum, rate=trainers.rate.maximum(estimate))


def _without_failures(trainers: Trainers, f: Tensor, gradient: Tensor) -> tuple[Trainers, Tensor, Tensor]:
    """A trainer with a loss that is not finite returns to its average, stops there, and halves its rate."""
    failed = ~f.isfinite().all(2, keepdim=True)
    trainers = trainers._replace(
        x=torch.where(failed, trainers.average, trainers.x),
        momentum=trainers.momentum.masked_fill(failed, 0),
        progress=torch.where(failed, trainers.progress / 2, trainers.progress),
        rate=torch.where(failed, trainers.rate / 2, trainers.rate),
    )
    return trainers, torch.where(failed, trainers.losses, f), gradient.masked_fill_(failed, 0)
