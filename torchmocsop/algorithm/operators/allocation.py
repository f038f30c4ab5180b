"""Dividing a batch among the operators."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

from torchmocsop.algorithm.backend.blocks import joined
from torchmocsop.algorithm.backend.constants import positions
from torchmocsop.algorithm.backend.fusion import Fuse
from torchmocsop.algorithm.backend.shortcuts import upper_bounds
from torchmocsop.algorithm.operators.base import UNIFORMS_PER_CHILD, Layout, Operator, Outcome, Parents, operator_named
from torchmocsop.algorithm.operators.credit import Bidder, Credit, apportion, no_credit, reward, sources_of_rows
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


class _Claim(NamedTuple):
    """What decides how a batch is divided."""

    credit: Credit
    bidders: tuple[Bidder, ...]  # one per source
    uniform: Tensor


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
        rivals = [Bidder(one.size, one.group_size, one.reserve) for one in self._operators[1:]]
        everyone, nobody = Bidder(layout.pop_size, self._operators[0].group_size), Bidder(0)
        self._bidders = (everyone, nobody, *rivals), (nobody, everyone, *rivals)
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
        credit, claim = learned.get("credit"), None
        if credit is not None:
            claim = _Claim(credit, self._bidders[flown is None], random.uniform(len(self.sources)))
        batch, states, credit = self._propose(archive, self._box, steps, mating, self._preset.scout_share, claim, flown)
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
        if not self._shares_flight:
            return everyone
        return everyone.masked_fill(everyone >= learned["credit"].counts[:, :1], -1)


def _with_states(learned: Learned, operators: tuple[Operator, ...], states: tuple[Any, ...], credit: Any) -> Learned:
    named = zip((*(one.name for one in operators), "credit"), (*states, credit), strict=True)
    return {**learned, **{name: state for name, state in named if state}}


def _propose(
    archive: Archive,
    box: Box,
    steps: tuple[_Step, ...],
    mating: tuple[Tensor, ...],
    scout_share: float,
    claim: _Claim | None,
    flown: Tensor | None,
) -> tuple[Tensor, tuple[Any, ...], Credit | None]:
    members, scale = archive.members, archive.frame.unit().mT
    if len(mating) == 1:  # As in the paper, each member has one child.
        directions, uniform = members.f.mT, mating[0]
        rows = positions(uniform.shape[1], uniform.device).expand(len(uniform), -1)
    else:
        directions, uniform = to_unit(archive.frame.normalize(members.f.mT).nan_to_num(0)), mating[1][..., 2:]
        rows = choose_parents(directions, members.violation == 0, mating[0], mating[1], scout_share)
    sizes, credit = [step.operator.size for step in steps], None
    needed: Sequence[int] = sizes
    if claim is not None:
        credit = claim.credit._replace(counts=apportion(*claim[:2], members.x.shape[1], claim.uniform))
        needed = upper_bounds(credit.counts, [one.size for one in claim.bidders])
    candidates, states = [] if flown is None else [flown[:, : needed[0]]], []
    for step, count, *own in zip(
        steps, needed[-len(steps) :], rows.split(sizes, 1), uniform.split(sizes, 1), strict=True
    ):
        parents = Parents(members, box, scale, directions, *own)
        states.append(step.operator.prepare(step.state, parents, *step.drawn))
        if count:
            candidates.append(_children(step._replace(state=states[-1]), parents, count))
    batch = joined(candidates, 1)
    if credit is not None and batch.shape[1] > members.x.shape[1]:
        batch = take_rows(batch, _chosen(credit.counts, tuple(needed), members.x.shape[1]))
    return batch.clamp_(*box), tuple(states), credit


def _children(step: _Step, parents: Parents, count: int) -> Tensor:
    """The operator's first `count` children."""
    operator, state, drawn, mutation = step
    if operator.is_rowwise and count < operator.size:
        parents = parents._replace(rows=parents.rows[:, :count], uniform=parents.uniform[:, :count])
        drawn = tuple(part[:, :count] for part in drawn)
    x = operator.propose(state, parents, *drawn)
    x = x if mutation is None else mutate(x, *parents.box, mutation)
    return x if x.shape[1] == count else x[:, :count]


def _chosen(counts: Tensor, made: tuple[int, ...], n: int) -> Tensor:
    """The first `counts` candidates of each source, `(runs, n)`, among the `made` ones."""
    unused = torch.stack([size - count for size, count in zip(made, counts.unbind(1), strict=True)], 1)
    return (unused.cumsum(1) - unused).gather(1, sources_of_rows(counts, n)) + positions(n, counts.device)


def _update(
    operators: tuple[Operator, ...],
    states: tuple[Any, ...],
    credit: Credit | None,
    batch: Population,
    survivors: Tensor,
    earlier: Population,
    archive: Archive,
) -> tuple[tuple[Any, ...], Credit | None]:
    (runs, n), scale = survivors.shape, archive.frame.unit().mT
    survived = survivors.new_zeros(runs, 2 * n, dtype=torch.bool).scatter_(1, survivors, True)[:, n:]
    if credit is None:
        counts = torch.stack([survivors.new_full((runs,), size) for size in (0, *(one.size for one in operators))], 1)
    else:
        counts, credit = credit.counts, reward(credit, batch, survived, earlier, scale)
    ends, updated = counts.cumsum(1), []
    for index, (one, state) in enumerate(zip(operators, states, strict=True)):
        if state:
            rows = ends[:, index, None] + positions(one.size, ends.device)
            where = rows.clamp(max=n - 1), rows < ends[:, index + 1, None]
            state = one.update(state, Outcome(batch, survived, *where, archive.members, scale))
        updated.append(state)
    return tuple(updated), credit
