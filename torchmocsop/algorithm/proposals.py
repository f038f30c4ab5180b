"""The two batches of a generation: the swarm's move and the evolutionary search on the archive."""

from typing import NamedTuple

import torch
from torch import Tensor

from torchmocsop.algorithm.population import take_rows
from torchmocsop.algorithm.presets import Preset
from torchmocsop.algorithm.swarm import fly, pick, winner_pool
from torchmocsop.algorithm.variation import crossover, mutate, mutation_draws


class Box(NamedTuple):
    """The bounds, each `(D,)`."""

    lower: Tensor
    upper: Tensor


class Dice:
    """Draws the random tensors that the kernels take. Their shapes never depend on data, so runs stay independent."""

    def __init__(self, generator: torch.Generator, runs: int, like: Tensor) -> None:
        self._generator, self._runs, self._device, self._dtype = generator, runs, like.device, like.dtype

    def uniform(self, *shape: int) -> Tensor:
        """`(runs, *shape)` numbers in [0, 1)."""
        return torch.rand(self._runs, *shape, generator=self._generator, device=self._device, dtype=self._dtype)

    def mutation(self, n: int) -> Tensor:
        """What `mutate` needs for n rows."""
        return self.uniform(2, mutation_draws(n))

    def coarse(self, n: int, n_var: int) -> Tensor:
        """`(runs, n, D)` random int16, a quarter of the cost of as many floats."""
        words = torch.empty(self._runs, n, -(-n_var // 4), dtype=torch.long, device=self._device)
        return words.random_(-(2**63), None, generator=self._generator).view(torch.int16)[..., :n_var]


def move_swarm(
    x: Tensor, velocity: Tensor, score: Tensor, box: Box, uniform: Tensor, mutation: Tensor, preset: Preset
) -> tuple[Tensor, Tensor]:
    """Algorithm 4, lines 6-14: new positions and velocities. `uniform` is `(runs, N, 4)`."""
    x, velocity = fly(x, velocity, winner_pool(score, preset.winner_share), uniform)
    return mutate(x, box.lower, box.upper, mutation), velocity


def search_archive(x: Tensor, box: Box, uniform: Tensor, coarse: Tensor, mutation: Tensor) -> Tensor:
    """Algorithm 4, line 17: each member has one child with a random member. `uniform` is `(runs, N, 2)`."""
    mates = take_rows(x, pick(uniform[..., 0], x.shape[1]))
    return mutate(crossover(x, mates, refine(coarse, uniform[..., 1:2])), box.lower, box.upper, mutation)


def refine(coarse: Tensor, uniform: Tensor) -> Tensor:
    """Uniform numbers from random int16, with the low bits taken from one `uniform` number per row."""
    return coarse.to(uniform.dtype).add_(uniform + 2**15).mul_(2.0**-16)
