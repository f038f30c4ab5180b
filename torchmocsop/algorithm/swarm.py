"""The competition mechanism with a winner pool (Eq. 7-8)."""

from typing import NamedTuple

import torch
from torch import Tensor

from torchmocsop.algorithm.backend.constants import affine, number
from torchmocsop.algorithm.leaders import choose_winners
from torchmocsop.algorithm.operators.variation import mutate
from torchmocsop.algorithm.population import Box, Population, take_rows
from torchmocsop.algorithm.presets import Preset
from torchmocsop.algorithm.random import pick

# Table 1
INERTIA = (0.1, 0.5)
LEARNING_FACTOR = (1.5, 2.5)


class Swarm(NamedTuple):
    particles: Population
    velocity: Tensor  # (runs, N, D)
    ranks: Tensor  # (runs, M, N): on each objective, among the particles or a selection's 2N candidates


def move_swarm(swarm: Swarm, box: Box, preset: Preset, uniform: Tensor, mutation: Tensor) -> tuple[Tensor, Tensor]:
    """Algorithm 4, lines 5-14: new positions and velocities of the first n particles. `uniform` is `(runs, n, 4)`."""
    x, velocity = fly(swarm.particles.x, swarm.velocity, choose_winners(swarm.particles, swarm.ranks, preset), uniform)
    return mutate(x, *box, mutation), velocity


def next_velocity(x: Tensor, velocity: Tensor, leaders: Tensor, uniform: Tensor) -> Tensor:
    """Eq. 7. `uniform`, `(..., n, 3)`, gives each particle one ω, c1 and r1 for all its variables."""
    draws = uniform.unsqueeze(-1).unbind(-2)
    inertia = affine(draws[0], INERTIA[1] - INERTIA[0], INERTIA[0])
    learning_factor = affine(draws[1], LEARNING_FACTOR[1] - LEARNING_FACTOR[0], LEARNING_FACTOR[0])
    return (leaders - x).mul_(learning_factor.mul_(draws[2])).addcmul_(inertia, velocity)


def fly(x: Tensor, velocity: Tensor, winners: Tensor, uniform: Tensor) -> tuple[Tensor, Tensor]:
    """New positions (Eq. 8, not yet clipped) and velocities of the first n particles. `uniform` is `(runs, n, 4)`.

    Each particle follows a random winner. The winners keep their position and velocity.
    """
    leaders = take_rows(x, winners.gather(1, pick(uniform[..., 3], winners.shape[1])))
    moves = x.new_ones(x.shape[:2]).scatter_(1, winners, 0).unsqueeze(-1)
    if (n := uniform.shape[1]) < x.shape[1]:
        x, velocity, moves = x[:, :n], velocity[:, :n], moves[:, :n]
    accelerated = next_velocity(x, velocity, leaders, uniform)
    velocity = torch.lerp(velocity, accelerated, moves, out=accelerated)
    return torch.addcmul(x, moves, velocity, out=leaders), velocity


def inherit_velocity(velocity: Tensor, origin: Tensor) -> Tensor:
    """Algorithm 3: a member that is row `origin` of the moved swarm keeps that velocity; one with -1 gets zero."""
    return take_rows(velocity, origin.clamp(min=0)).mul_((origin >= number(0, origin)).unsqueeze(-1).to(velocity.dtype))
