"""Dividing a batch among the operators."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

from torchmocsop.algorithm.backend.blocks import joined
from torchmocsop.algorithm.backend.constants import positions
from torchmocsop.algorithm.backend.fusion import Fuse
from torchmocsop.algorithm.operators.base import UNIFORMS_PER_CHILD, Layout, Operator, Outcome, Parents, operator_named
from torchmocsop.algorithm.operators.credit import Bidder, Credit, apportion, no_credit, reward
from torchmocsop.algorithm.operators.mating import N_SCOUTS, choose_parents
from torchmocsop.algorithm.operators.sbx import SimulatedBinaryCrossover
from torchmocsop.algorithm.operators.variation import mutate, mutation_draws
from torchmocsop.algorithm.population import Box, Population, take_rows
from torchmocsop.algorithm.presets import Preset
from torchmocsop.algorithm.random import RandomSource
from torchmocsop.algorithm.selection.association import to_unit
from torchmocsop.algorithm.selection.environmental import Archive

Learned = Mapping[str, Any]


class _Step(NamedTuple):
    operator: Operator
    state: Any
    drawn: tuple[Tensor, ...]
    mutation: Tensor | None


class Allocation:
    """The preset's operators. With fixed shares, SBX makes what the others leave of the archive's N children.

    With credit, the others also compete with the swarm's flight for the first batch of a generation, as they do with
    SBX for the second. Those two have N candidates each, so a batch is always full.
    """

    def __init__(
        self, preset: Preset, layout: Layout, box: Box, random: RandomSource, fuse: Fuse, extra: Sequence[Operator] = ()
    ) -> None:
        """`extra` are operators that the variables call for. They need a preset with credit."""
        kinds = [(operator_named(name), share) for name, share in preset.shares().items() if share]
        others = [kind(size, layout) for kind, share in kinds if (size := kind.capacity(layout, share))]
        rest = layout.pop_size - (0 if preset.credit else sum(one.size for one in others))
        self._operators = (SimulatedBinaryCrossover(rest, layout, preset.near_mates), *others, *extra)
        self._chooses_parents = bool(others or preset.scout_share or preset.near_mates or preset.credit)
        self._preset, self._box, self._random = preset, box, random
        # A swarm that is not renewed from the archive needs the values of all its particles.
        self._shares_flight = preset.credit and preset.swarm_update
        self._propose, self._update = fuse(_propose), fuse(_update)
        self.sources = ("swarm", *(one.name for one in self._operators))

    def initial_states(self, members: Population) -> dict[str, Any]:
        """The credit, if any, and the states of the operators that have one, by name."""
        states = {one.name: state for one in self._operators if (state := one.initial_state(members, self._box))}
        return states | ({"credit": no_credit(len(self.sources), members.violation)} if self._preset.credit else {})

    def propose(self, learned: Learned, archive: Archive, flown: Tensor | None = None) -> tuple[Tensor, Learned]:
        """A batch of N: children of the archive, or else the `flown` swarm, of which children may take rows."""
        if flown is not None and not self._shares_flight:
            return flown, learned
        random, (_, _, n_obj) = self._random, archive.members.f.shape
        operators = self._operators[flown is not None :]
        n = sum(one.size for one in operators)
        drawn = [one.draw(random) for one in operators]
        shapes = [(n_obj, N_SCOUTS), (n, 2 + UNIFORMS_PER_CHILD)] if self._chooses_parents else [(n, 1)]
        mating = tuple(random.uniform(*shape) for shape in shapes)
        mutation = [random.uniform(2, mutation_draws(one.size)) if one.is_mutated else None for one in operators]
        steps = tuple(map(_Step, operators, (learned.get(one.name, ()) for one in operators), drawn, mutation))
        arguments = archive, self._box, steps, mating, self._preset.scout_share, learned.get("credit"), flown
        batch, states, credit = self._propose(*arguments)
        return batch, _with_states(learned, operators, states, credit)

    def update(
        self,
        learned: Learned,
        batch: Population,
        survivors: Tensor,
        earlier: Archive,
        archive: Archive,
        has_flown: bool,
    ) -> Learned:
        """Tell the operators how their children fared. `survivors` are rows of the `earlier` archive and the batch."""
        states = tuple(learned.get(one.name, ()) for one in self._operators)
        if not (self._shares_flight if has_flown else self._preset.credit or any(states)):
            return learned
        arguments = self._operators, states, learned.get("credit"), batch, survivors, earlier.members, archive
        return _with_states(learned, self._operators, *self._update(*arguments))

    def flown_rows(self, learned: Learned, everyone: Tensor) -> Tensor:
        """Which particle is in each row of the first batch of a generation, `(runs, N)`; -1 for a child."""
        credit = learned.get("credit")
        return credit.chosen.masked_fill(credit.source.bool(), -1) if credit and self._shares_flight else everyone


def _with_states(learned: Learned, operators: tuple[Operator, ...], states: tuple[Any, ...], credit: Any) -> Learned:
    named = zip((*(one.name for one in operators), "credit"), (*states, credit), strict=True)
    return {**learned, **{name: state for name, state in named if state}}


def _propose(
    archive: Archive,
    box: Box,
    steps: tuple[_Step, ...],
    mating: tuple[Tensor, ...],
    scout_share: float,
    credit: Credit | None,
    flown: Tensor | None,
) -> tuple[Tensor, tuple[Any, ...], Credit | None]:
    members, scale = archive.members, archive.frame.unit().mT
    if len(mating) == 1:  # As in the paper, each member has one child.
        directions, uniform = members.f.mT, mating[0]
        rows = positions(uniform.shape[1], uniform.device).expand(len(uniform), -1)
    else:
        directions, uniform = to_unit(archive.frame.normalize(members.f.mT).nan_to_num(0)), mating[1][..., 2:]
        rows = choose_parents(directions, members.violation == 0, mating[0], mating[1], scout_share)
    sizes, candidates, states = [step.operator.size for step in steps], [] if flown is None else [flown], []
    for (one, state, drawn, mutation), *own in zip(steps, rows.split(sizes, 1), uniform.split(sizes, 1), strict=True):
        parents = Parents(members, box, scale, directions, *own)
        states.append(one.prepare(state, parents, *drawn))
        x = one.propose(states[-1], parents, *drawn)
        candidates.append(x if mutation is None else mutate(x, *box, mutation))
    batch = joined(candidates, 1)
    if credit is not None:
        first = credit.gain.shape[1] - len(steps)
        bidders = tuple(
            Bidder(source, one.size, one.group_size, one.least_groups) for source, (one, *_) in enumerate(steps, first)
        )
        credit = apportion(credit, bidders if flown is None else (Bidder(0, flown.shape[1]), *bidders))
        batch = take_rows(batch, credit.chosen)
    return batch.clamp_(*box), tuple(states), credit


def _update(
    operators: tuple[Operator, ...],
    states: tuple[Any, ...],
    credit: Credit | None,
    batch: Population,
    survivors: Tensor,
    earlier: Population,
    archive: Archive,
) -> tuple[tuple[Any, ...], Credit | None]:
    (runs, n), sizes, scale = survivors.shape, [one.size for one in operators], archive.frame.unit().mT
    survived = survivors.new_zeros(runs, 2 * n, dtype=torch.bool).scatter_(1, survivors, True)[:, n:]
    rows = positions(n, survivors.device).expand(runs, -1)
    if credit is not None:
        rows = rows.new_full((runs, sum(sizes)), -1).scatter_(1, credit.chosen, rows)
        credit = reward(credit, batch, survived, earlier, scale)
    own = zip(operators, states, rows.clamp(min=0).split(sizes, 1), (rows >= 0).split(sizes, 1), strict=True)
    updated = [
        state and one.update(state, Outcome(batch, survived, *where, archive.members, scale))
        for one, state, *where in own
    ]
    return tuple(updated), credit
