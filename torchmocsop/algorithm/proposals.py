"""The two batches of a generation: the swarm's move and the evolutionary search on the archive."""

from typing import NamedTuple, cast

import torch
from torch import Tensor

from torchmocsop.algorithm.backend.constants import affine
from torchmocsop.algorithm.backend.fusion import Fuse
from torchmocsop.algorithm.leaders import choose_winners
from torchmocsop.algorithm.operators.moves import DRAWS_PER_CHILD, N_SCOUTS, brood_sizes, mixed_children
from torchmocsop.algorithm.operators.variation import crossover, mutate, mutation_draws
from torchmocsop.algorithm.population import Population, take_rows
from torchmocsop.algorithm.presets import Preset
from torchmocsop.algorithm.selection.normalization import Frame
from torchmocsop.algorithm.swarm import fly, pick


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
        """`(runs, n, D)` whole numbers of the int16 range, at a quarter of the cost of as many uniform ones."""
        words = torch.empty(self._runs, n, -(-n_var // 4), dtype=torch.long, device=self._device)
        words.random_(-(2**63), None, generator=self._generator)
        # Converted here because Inductor does not vectorise a loop that reads int16.
        return words.view(torch.int16)[..., :n_var].to(self._dtype)


class Proposer:
    """Draws the random numbers for each batch and hands them to its kernel."""

    def __init__(self, box: Box, dice: Dice, preset: Preset, fuse: Fuse) -> None:
        self._box, self._dice, self._preset = box, dice, preset
        self._move, self._breed, self._breed_mixed = fuse(move_swarm), fuse(search_archive), fuse(search_archive_mixed)

    def move(self, swarm: Population, ranks: Tensor, velocity: Tensor) -> tuple[Tensor, Tensor]:
        """The swarm's new positions and velocities."""
        n = swarm.x.shape[1]
        chance = self._dice.uniform(n, 4), self._dice.mutation(n)
        moved: tuple[Tensor, Tensor] = self._move(swarm, ranks, velocity, self._box, *chance, self._preset)
        return moved

    def breed(self, archive: Population, frame: Frame) -> Tensor:
        """As many children as the archive has members."""
        _, n, n_var = archive.x.shape
        dice, preset, n_crossed = self._dice, self._preset, brood_sizes(n, self._preset).crossed
        crossing = dice.coarse(n_crossed, n_var), dice.uniform(n_crossed, 1)
        if n_crossed == n and not (preset.scout_share or preset.near_mates):
            return cast(Tensor, self._breed(archive.x, self._box, dice.uniform(n), crossing, dice.mutation(n)))
        chance = dice.uniform(archive.f.shape[2], N_SCOUTS), dice.uniform(n, DRAWS_PER_CHILD)
        mutation = dice.mutation(n_crossed)
        return cast(Tensor, self._breed_mixed(archive, frame, self._box, chance, crossing, mutation, preset))


def move_swarm(
    swarm: Population, ranks: Tensor, velocity: Tensor, box: Box, uniform: Tensor, mutation: Tensor, preset: Preset
) -> tuple[Tensor, Tensor]:
    """Algorithm 4, lines 5-14: new positions and velocities. `uniform` is `(runs, N, 4)`."""
    x, velocity = fly(swarm.x, velocity, choose_winners(swarm, ranks, preset), uniform)
    return mutate(x, box.lower, box.upper, mutation), velocity


def search_archive(x: Tensor, box: Box, uniform: Tensor, crossing: tuple[Tensor, Tensor], mutation: Tensor) -> Tensor:
    """Algorithm 4, line 17: each member has one child with a random member. `uniform` is `(runs, N)`."""
    mates = take_rows(x, pick(uniform, x.shape[1]))
    return mutate(crossover(x, mates, refine(*crossing)), box.lower, box.upper, mutation)


def search_archive_mixed(
    archive: Population,
    frame: Frame,
    box: Box,
    chance: tuple[Tensor, Tensor],
    crossing: tuple[Tensor, Tensor],
    mutation: Tensor,
    preset: Preset,
) -> Tensor:
    """The same step with the preset's mix of moves."""
    normalized, feasible = frame.normalize(archive.f.mT), archive.violation == 0
    return mixed_children(archive.x, normalized, feasible, box, *chance, refine(*crossing), mutation, preset)


def refine(coarse: Tensor, uniform: Tensor) -> Tensor:
    """Uniform numbers from `Dice.coarse`, with the low bits taken from one `uniform` number per row."""
    return torch.add(affine(uniform, 2.0**-16, 0.5), coarse, alpha=2.0**-16)
