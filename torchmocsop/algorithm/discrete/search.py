"""MOCSOP on a grid: the same search, with every batch made valid and new."""

import math
from functools import partial
from typing import Any

import torch
from torch import Tensor

from torchmocsop.algorithm.backend.fusion import EAGER
from torchmocsop.algorithm.discrete.additive import promise
from torchmocsop.algorithm.discrete.changes import change, choose_columns
from torchmocsop.algorithm.discrete.grid import Grid
from torchmocsop.algorithm.discrete.portfolio import operators_for
from torchmocsop.algorithm.discrete.renewal import Renewal
from torchmocsop.algorithm.discrete.visited import Visited
from torchmocsop.algorithm.leaders import choose_winners
from torchmocsop.algorithm.operators.allocation import Allocation
from torchmocsop.algorithm.operators.base import Layout
from torchmocsop.algorithm.population import Box, take_rows
from torchmocsop.algorithm.presets import Preset
from torchmocsop.algorithm.random import pick
from torchmocsop.algorithm.search import Initial, Search
from torchmocsop.algorithm.selection.environmental import Archive
from torchmocsop.algorithm.state import Running, Starting, State
from torchmocsop.algorithm.swarm import Swarm

# Of the children of a preset that has no operators for discrete variables.
_MUTATED_SHARE = 0.5


class GridSearch(Search):
    """A `Search` for spaces with discrete or conditional variables."""

    @torch.inference_mode()
    def __init__(self, lower: Tensor, upper: Tensor, *, grid: Grid, **options: Any) -> None:
        super().__init__(lower, upper, **options)
        self._grid, self._renewal = grid, Renewal(grid, self._box, self._random, self._runs, self._noisy)
        self._mutates = len(grid.discrete) > 0 and not self._preset.credit
        # Where no float can meet an equality, integers come near it, and rounding often leaves them on it.
        held = grid.is_unordered if len(grid.discrete) == len(grid.movable) else grid.counts > 0
        self._constraints.keep_to_grid(held, lambda x: grid.to_box(grid.to_levels(x)))
        if self._preset.credit and len(grid.discrete):
            layout = Layout(self._pop_size, len(lower), self._n_obj)
            preset, operators = operators_for(grid, self._preset, layout)
            self._operators = Allocation(preset, layout, self._box, self._random, EAGER, operators)
        self._fly, self._move_swarm = self._move_swarm, self._move_on_grid

    @torch.inference_mode()
    def start(self, initial: Initial | None = None) -> State:
        state = super().start(initial)
        given = self._box.lower.new_empty(0, len(self._box.lower)) if initial is None else initial[0]
        if isinstance(state, Running):
            return self._renewed(state, self._renewal.start(given.expand(self._runs, -1, -1)))
        n_given = len(given) - state.known.x.shape[1]
        batch = torch.cat([state.batch[:, :n_given], self._with_any_density(state.batch[:, n_given:])], 1)
        return state._replace(batch=self._renewal.apply(batch, self._renewal.start(state.known.x))[0])

    @torch.inference_mode()
    def advance(self, state: State, *told: Any, **named: Any) -> State:
        following = super().advance(state, *told, **named)
        assert isinstance(following, Running)
        return following if following.phase == "refresh" else self._renewed(following, self._visited(state))

    @torch.inference_mode()
    def points_left(self, state: State) -> int | None:
        """How many points have no values yet, or None if the space cannot be used up.

        If the open batch has more rows than that, only so many are new, and they come first in each run.
        """
        if self._noisy or not (size := len(self._grid.points)):
            return None
        return max(0, size - self._visited(state).n_rows + state.batch.shape[1])

    def _visited(self, state: State) -> Visited:
        """All that has been proposed, the open batch included."""
        if isinstance(state, Starting):
            return self._renewal.including(state.batch, self._renewal.start(state.known.x))
        visited: Visited = state.learned["visited"]
        return visited

    def _nothing_learned(self, archive: Archive) -> dict[str, Any]:
        return super()._nothing_learned(archive) | {"visited": self._renewal.start(archive.members.x[:, :0])}

    def _renewed(self, state: Running, visited: Visited) -> Running:
        batch = self._mutated(state.batch) if self._mutates and state.phase == "breed" else state.batch
        # A walker sets out from a known point, whose gradient it needs.
        kept = state.learned["walkers"].active if state.wants_gradient else None
        score = None
        if "effects" in state.learned and len(self._grid.tabled) == len(self._grid.movable):
            archive, effects = state.archive, state.learned["effects"].effects
            score = partial(promise, effects, self._grid, archive.members, archive.frame.unit().mT)
        batch, visited = self._renewal.apply(batch, visited, kept, score)
        return state._replace(batch=batch, learned={**state.learned, "visited": visited})

    def _with_any_density(self, x: Tensor) -> Tensor:
        """Random points, in half of which the bits range from nearly all off to nearly all on.

        Fair coins would give every mask about half of its bits.
        """
        bits, n = self._grid.bits, x.shape[1]
        if len(bits) < 2:
            return x
        chance, side = self._random.uniform(2, n, 1).unbind(1)
        density = ((2 * side - 1) * math.log(len(bits)) * (chance < 0.5)).sigmoid()
        return x.index_copy(2, bits, (self._random.uniform(n, len(bits)) < density).to(x.dtype))

    def _draw_for_move(self) -> tuple[Tensor, ...]:
        return *super()._draw_for_move(), self._random.coarse(self._pop_size, len(self._grid.unordered))

    def _move_on_grid(
        self, swarm: Swarm, box: Box, preset: Preset, uniform: Tensor, mutation: Tensor, coarse: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Nothing lies between two choices, so a particle takes each from its leader with probability r1 of Eq. 7."""
        x, velocity = self._fly(swarm, box, preset, uniform, mutation)
        if len(columns := self._grid.unordered):
            own = swarm.particles.x.index_select(2, columns)
            winners = choose_winners(swarm.particles, swarm.ranks, preset)
            theirs = take_rows(own, winners.gather(1, pick(uniform[..., 3], winners.shape[1])))
            follows = (coarse * 2.0**-16 + 0.5).add_(uniform[..., 2:3]).floor_()
            x = x.index_copy_(2, columns, own[:, : x.shape[1]].lerp_(theirs, follows.clamp_(max=1)))
        return x, velocity

    def _mutated(self, x: Tensor) -> Tensor:
        """Change one variable of some rows, if it is discrete: rounding undoes most steps of polynomial mutation."""
        grid, (chance, site, value) = self._grid, self._random.uniform(3, x.shape[1], 1).unbind(1)
        levels = grid.to_levels(x)
        columns = choose_columns(grid, levels, grid.movable, site)
        mutates = (chance < _MUTATED_SHARE) & (grid.counts[columns] > 0)
        return grid.to_box(torch.where(mutates, change(grid, self._box, levels, columns, value, 0.0), levels))
