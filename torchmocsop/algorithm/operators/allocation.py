"""Dividing a batch among the operators."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import accumulate
from typing import Any, get_args

import torch
from torch import Tensor

from torchmocsop.algorithm.backend.blocks import joined
from torchmocsop.algorithm.backend.constants import positions
from torchmocsop.algorithm.backend.fusion import Fusion
from torchmocsop.algorithm.backend.shortcuts import upper_bounds
from torchmocsop.algorithm.backend.sizes import LARGEST_FIXED
from torchmocsop.algorithm.operators.base import (
    UNIFORMS_PER_CHILD,
    Batch,
    Layout,
    Operator,
    Outcome,
    Parents,
    operator_named,
)
from torchmocsop.algorithm.operators.credit import apportion, no_credit, reward, rivals_among, sources_of_rows
from torchmocsop.algorithm.operators.lineup import Lineup, is_early, line_up
from torchmocsop.algorithm.operators.mating import N_SCOUTS, choose_parents
from torchmocsop.algorithm.operators.sbx import SimulatedBinaryCrossover
from torchmocsop.algorithm.operators.variation import mutate, mutation_draws
from torchmocsop.algorithm.population import Box, Population, take_rows
from torchmocsop.algorithm.presets import Preset
from torchmocsop.algorithm.random import LONGEST_DRAWN_ROW, RandomSource
from torchmocsop.algorithm.selection.association import to_unit
from torchmocsop.algorithm.selection.environmental import Archive
from torchmocsop.algorithm.selection.normalization import Frame

Learned = Mapping[str, Any]
Drawn = tuple[Tensor, ...]


class Allocation:
    """The preset's operators. With fixed shares, SBX makes what the others leave of the archive's N children.

    With credit, others also compete with the swarm's flight for the first batch of a generation, as they do with SBX
    for the second. Those two have N candidates each, so a batch is always full.
    """

    def __init__(
        self,
        preset: Preset,
        layout: Layout,
        box: Box,
        random: RandomSource,
        fusion: Fusion,
        extra: Sequence[Operator] = (),
    ) -> None:
        """`extra` are operators that the variables call for. They need a preset with credit."""
        kinds = [(operator_named(name), share) for name, share in preset.shares().items() if share]
        others = [kind(size, layout) for kind, share in kinds if (size := kind.capacity(layout, share))]
        rest = layout.pop_size - (0 if preset.credit else sum(one.size for one in others))
        tabled = draws_from_tables(preset, layout)
        self._operators = (SimulatedBinaryCrossover(rest, layout, preset.near_mates, tabled), *others, *extra)
        self._first_parents = [0, *accumulate(one.size for one in self._operators)]
        self._chooses_parents = bool(others or preset.scout_share or preset.near_mates or preset.credit)
        self._preset, self._box, self._random, self._pop_size = preset, box, random, layout.pop_size
        self.sources = ("swarm", *(one.name for one in self._operators))
        # A swarm that is not renewed from the archive needs the values of all its particles.
        self._shares_flight = preset.credit and preset.swarm_update
        self._lineups = {
            (batch, early): line_up(self._operators, batch, box.lower, early=early, shares_flight=self._shares_flight)
            for batch in get_args(Batch)
            for early in (True, False)
        }
        self._constants = {one.name: one.constants(box.lower) for one in self._operators}
        # Equal for all sizes, and so is the code that is compiled for them.
        self._unsized = {one.name: replace(one, size=0, layout=Layout(0, 0, 0)) for one in self._operators}
        fuse = fusion.allocation
        self._apportion, self._reward, self._mate = fuse(apportion), fuse(reward), fuse(_mate)
        self._children, self._updated = fusion.variables(_children), fusion.variables(_updated)

    def initial_states(self, members: Population) -> dict[str, Any]:
        """The credit, if any, and the states of the operators that have one, by name."""
        states = {one.name: state for one in self._operators if (state := one.initial_state(members, self._box))}
        return states | ({"credit": no_credit(len(self.sources), members.violation)} if self._preset.credit else {})

    def lineup(self, generation: int, batch: Batch) -> Lineup:
        return self._lineups[batch, is_early(generation)]

    def divide(self, learned: Learned, lineup: Lineup) -> Learned:
        """Settle how many rows of the next batch each source gets."""
        if not (self._preset.credit and lineup.has_operators):
            return learned
        rows = positions(self._pop_size, self._box.lower.device)
        return {**learned, "credit": self._apportion(learned["credit"], lineup.terms, rows)}

    def flown_count(self, learned: Learned) -> int:
        """The most rows that the swarm may have of the divided first batch."""
        return upper_bounds(learned["credit"].counts, (self._pop_size,))[0] if self._shares_flight else self._pop_size

    def propose(
        self, learned: Learned, lineup: Lineup, archive: Archive, flown: Tensor | None = None
    ) -> tuple[Tensor, Learned]:
        """A divided batch of N: children of the archive, or else the `flown` swarm, of which children may take rows."""
        if flown is not None and not lineup.has_operators:
            return flown, learned
        random, credit, capacities = self._random, learned.get("credit"), lineup.capacities
        # What is drawn depends on no data, so that runs stay independent.
        drawn = {source: one.draw(random) for source, one in enumerate(self._operators, 1) if capacities[source]}
        everyone = self._parents(archive, self._first_parents[-1])
        needed = capacities if credit is None else upper_bounds(credit.counts, capacities)
        candidates, states = [flown[:, : needed[0]]] if flown is not None and needed[0] else [], {}
        for source, own in drawn.items():
            one = self._operators[source - 1]
            mutation = random.uniform(2, mutation_draws(one.size)) if one.is_mutated else None
            if (state := learned.get(one.name, ())) or needed[source]:
                parents = everyone.narrow(self._first_parents[source - 1], one.size)
            if state:
                state = states[one.name] = one.prepare(state, parents, *own)
            if needed[source]:
                candidates.append(self._first_children(one, state, parents, own, mutation, needed[source]))
        x = joined(candidates, 1)
        if credit is not None and x.shape[1] > self._pop_size:
            x = take_rows(x, _chosen(credit.counts, tuple(needed), self._pop_size))
        return x.clamp_(*self._box), {**learned, **states}

    def update(
        self, learned: Learned, lineup: Lineup, told: Population, survivors: Tensor, earlier: Archive, archive: Archive
    ) -> Learned:
        """Tell the operators how their children fared. `survivors` are rows of the `earlier` archive and the batch."""
        learners = [
            (source, one)
            for source, one in enumerate(self._operators, 1)
            if one.name in learned and (lineup.capacities[source] or one.learns_from_others)
        ]
        if not lineup.has_operators or not (learners or self._preset.credit):
            return learned
        (runs, n), scale, updated = survivors.shape, archive.frame.unit().mT, dict(learned)
        survived = survivors.new_zeros(runs, 2 * n, dtype=torch.bool).scatter_(1, survivors, True)[:, n:]
        if self._preset.credit:
            rivals = rivals_among(earlier.members)
            credit = self._reward(learned["credit"], told.without_variables(), survived, rivals, scale)
            counts, updated["credit"] = credit.counts, credit
        else:
            counts = torch.stack([survivors.new_full((runs,), size) for size in lineup.capacities], 1)
        for source, one in learners:
            places, state = positions(one.size, counts.device), learned[one.name]
            outcome = Outcome(told, survived, counts, source, places, archive.members, scale, self._constants[one.name])
            if "update" in one.compiled:
                updated[one.name] = self._updated(self._unsized[one.name], state, outcome)
            else:
                updated[one.name] = one.update(state, outcome)
        return updated

    def flown_rows(self, learned: Learned, everyone: Tensor) -> Tensor:
        """Which particle is in each row of the first batch of a generation, `(runs, N)`; -1 for a child."""
        if not self._shares_flight:
            return everyone
        return everyone.masked_fill(everyone >= learned["credit"].counts[:, :1], -1)

    def _parents(self, archive: Archive, n: int) -> Parents:
        members, random = archive.members, self._random
        if not self._chooses_parents:  # As in the paper, each member has one child.
            rows = positions(n, members.x.device).expand(len(members.x), -1)
            return Parents(members, self._box, archive.frame.unit().mT, members.f.mT, rows, random.uniform(n, 1))
        drawn = random.uniform(members.f.shape[2], N_SCOUTS), random.uniform(n, 2 + UNIFORMS_PER_CHILD)
        values = members.without_variables()
        scale, directions, rows = self._mate(values, archive.frame, *drawn, self._preset.scout_share)
        return Parents(members, self._box, scale, directions, rows, drawn[1][..., 2:])

    def _first_children(
        self, one: Operator, state: Any, parents: Parents, drawn: Drawn, mutation: Tensor | None, count: int
    ) -> Tensor:
        is_compiled = "propose" in one.compiled and self._children is not _children
        # Each smaller number of rows would need code of its own.
        rows = max(count, LARGEST_FIXED + 1) if is_compiled else count
        if one.is_rowwise and rows < one.size:
            parents, drawn = parents.narrow(0, rows), tuple(part[:, :rows] for part in drawn)
        make, one = (self._children, self._unsized[one.name]) if is_compiled else (_children, one)
        x: Tensor = make(one, state, parents, drawn, mutation)
        return x if x.shape[1] == count else x[:, :count]


def draws_from_tables(preset: Preset, layout: Layout) -> bool:
    """Whether SBX takes `RandomSource.long_rows`. Without credit it does not, so the paper preset keeps its bits."""
    return preset.credit and layout.n_var > LONGEST_DRAWN_ROW


def _mate(members: Population, frame: Frame, scouting: Tensor, uniform: Tensor, share: float) -> tuple[Tensor, ...]:
    """The `scale`, `directions` and `rows` of `Parents`."""
    directions = to_unit(frame.normalize(members.f.mT).nan_to_num_(0))
    return frame.unit().mT, directions, choose_parents(directions, members.violation, scouting, uniform, share)


def _children(operator: Operator, state: Any, parents: Parents, drawn: Drawn, mutation: Tensor | None) -> Tensor:
    x = operator.propose(state, parents, *drawn)
    return x if mutation is None else mutate(x, *parents.box, mutation)


def _updated(operator: Operator, state: Any, outcome: Outcome) -> Any:
    return operator.update(state, outcome)


def _chosen(counts: Tensor, made: tuple[int, ...], n: int) -> Tensor:
    """The first `counts` candidates of each source, `(runs, n)`, among the `made` ones."""
    unused = torch.stack([size - count for size, count in zip(made, counts.unbind(1), strict=True)], 1)
    return (unused.cumsum(1) - unused).gather(1, sources_of_rows(counts, n)) + positions(n, counts.device)
