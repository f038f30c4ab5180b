"""Dividing the archive's children among the operators."""

from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor

from torchmocsop.algorithm.backend.blocks import joined
from torchmocsop.algorithm.backend.constants import positions
from torchmocsop.algorithm.backend.fusion import Fuse
from torchmocsop.algorithm.operators.base import UNIFORMS_PER_CHILD, Operator, Outcome, Parents, operator_named
from torchmocsop.algorithm.operators.mating import N_SCOUTS, choose_parents
from torchmocsop.algorithm.operators.sbx import SimulatedBinaryCrossover
from torchmocsop.algorithm.operators.variation import mutate, mutation_draws
from torchmocsop.algorithm.population import Box, Population
from torchmocsop.algorithm.presets import Preset
from torchmocsop.algorithm.random import RandomSource
from torchmocsop.algorithm.selection.association import to_unit
from torchmocsop.algorithm.selection.environmental import Archive

States = Mapping[str, Any]


class Allocation:
    """The preset's operators, each with its share of N children. Rounding down leaves the rest to SBX."""

    def __init__(self, preset: Preset, pop_size: int, box: Box, random: RandomSource, fuse: Fuse) -> None:
        sizes = {name: int(share * pop_size) for name, share in preset.shares().items()}
        others = [operator_named(name)(size) for name, size in sizes.items() if size]
        self._operators = (SimulatedBinaryCrossover(pop_size - sum(sizes.values()), preset.near_mates), *others)
        self._chooses_parents = bool(others or preset.scout_share or preset.near_mates)
        self._preset, self._box, self._random, self._children = preset, box, random, fuse(_children)

    def initial_states(self, members: Population) -> dict[str, Any]:
        """The states of the operators that have one, by name."""
        return {one.name: state for one in self._operators if (state := one.initial_state(members, self._box))}

    def propose(self, states: States, archive: Archive) -> Tensor:
        """As many children as the archive has members."""
        random, operators, (_, n, n_obj) = self._random, self._operators, archive.members.f.shape
        drawn = tuple(one.draw(random, len(self._box.lower)) for one in operators)
        shapes = [(n_obj, N_SCOUTS), (n, 2 + UNIFORMS_PER_CHILD)] if self._chooses_parents else [(n, 1)]
        mating = tuple(random.uniform(*shape) for shape in shapes)
        mutation = tuple(random.uniform(2, mutation_draws(one.size)) if one.is_mutated else None for one in operators)
        steps = tuple(zip(operators, (states.get(one.name, ()) for one in operators), drawn, mutation, strict=True))
        children: Tensor = self._children(archive, self._box, steps, mating, self._preset.scout_share)
        return children

    def update(self, states: States, children: Population, survivors: Tensor) -> States:
        """Tell the operators how their children fared. `survivors`, `(runs, N)`, are rows of the archive and them."""
        first, n, updated = 0, children.x.shape[1], dict(states)
        for one in self._operators:
            if one.name in states:
                survived = survivors.new_zeros(len(survivors), 2 * n, dtype=torch.bool).scatter_(1, survivors, True)
                own = Population(*(part.narrow(1, first, one.size) for part in children))
                updated[one.name] = one.update(states[one.name], Outcome(own, survived.narrow(1, n + first, one.size)))
            first += one.size
        return updated


_Step = tuple[Operator, Any, tuple[Tensor, ...], Tensor | None]


def _children(archive: Archive, box: Box, steps: tuple[_Step, ...], mating: tuple[Tensor, ...], share: float) -> Tensor:
    members = archive.members
    if len(mating) == 1:  # As in the paper, each member has one child.
        directions, uniform = members.f.mT, mating[0]
        rows = positions(uniform.shape[1], uniform.device).expand(len(uniform), -1)
    else:
        directions, uniform = to_unit(archive.frame.normalize(members.f.mT).nan_to_num(0)), mating[1][..., 2:]
        rows = choose_parents(directions, members.violation == 0, mating[0], mating[1], share)
    sizes, children = [step[0].size for step in steps], []
    for (one, state, drawn, mutation), *own in zip(steps, rows.split(sizes, 1), uniform.split(sizes, 1), strict=True):
        x = one.propose(state, Parents(members, box, directions, *own), *drawn)
        children.append(x.clamp_(*box) if mutation is None else mutate(x, *box, mutation))
    return joined(children, 1)
