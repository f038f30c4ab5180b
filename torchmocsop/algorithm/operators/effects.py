from typing import NamedTuple

import torch
from torch import Tensor

from torchmocsop.algorithm.backend.constants import positions
from torchmocsop.algorithm.discrete.additive import nearest_pairs, outcomes, refit, thinned
from torchmocsop.algorithm.discrete.grid import Grid
from torchmocsop.algorithm.discrete.operator import GridOperator
from torchmocsop.algorithm.operators.base import Outcome, Parents
from torchmocsop.algorithm.population import Box, Population, take_rows
from torchmocsop.algorithm.random import RandomSource

_MOST_CHANGES = 64
# The noise on the expected gains, as a share of their mean size.
_LEAST_NOISE = 0.01
# The price of a constraint is sought from the ratio of the effects, by so many steps. Each step's factor is this
# power of the one before.
_PRICE_STEPS, _FIRST_FACTOR, _DECAY = 8, 2.6, 0.65
_MOST_PRICED = 4


class Model(NamedTuple):
    effects: Tensor  # see `discrete.additive`
    earlier: Population  # the archive that the open batch was made from


class Effects(GridOperator):
    """Make the changes of bits and choices that an additive model expects to pay, for some weighting of objectives."""

    @staticmethod
    def columns(grid: Grid) -> Tensor:
        return grid.tabled

    def initial_state(self, archive: Population, box: Box) -> Model:
        nothing = archive.f.new_zeros(len(archive.f), self.grid.n_slots, archive.f.shape[2] + archive.g.shape[2])
        some = thinned(archive, self.grid)
        return Model(refit(nothing, self.grid, some, Population(*(part.roll(1, 1) for part in some))), archive)

    def update(self, state: Model, outcome: Outcome) -> Model:
        pairs = nearest_pairs(self.grid, outcome.batch, state.earlier)
        return Model(refit(state.effects, self.grid, *pairs), state.earlier)

    def draw(self, random: RandomSource) -> tuple[Tensor, ...]:
        return random.uniform(self.size, len(self.grid.tabled)), random.uniform(self.size, _MOST_CHANGES)

    def prepare(self, state: Model, parents: Parents, *drawn: Tensor) -> Model:
        return state._replace(earlier=parents.archive)

    def propose(self, state: Model, parents: Parents, *drawn: Tensor) -> Tensor:
        grid, n_obj, archive = self.grid, parents.scale.shape[2], parents.archive
        weights, rows = _weights_and_parents(parents, drawn[1])
        x, slack = take_rows(archive.x, rows), -take_rows(outcomes(archive), rows)[..., n_obj:].nan_to_num(0)
        on_objectives, on_constraints = state.effects[..., :n_obj], state.effects[..., n_obj:]

        # Each variable is offered one other value, and the rest of its random number is the noise.
        counts, old = grid.counts[grid.tabled], x.index_select(2, grid.tabled)
        chance = drawn[0] * (counts - 1)
        new = (old + 1 + chance.floor()).remainder_(counts)
        slots = old.long().add_(grid.first_slots), new.long().add_(grid.first_slots)
        gain = -_difference(weights @ on_objectives.mT, slots)
        if grid.conditions:
            gain.masked_fill_(grid.inactive(grid.to_levels(x)).index_select(2, grid.tabled), 0)
        size = gain.abs().mean(2, keepdim=True)
        merit = chance.frac_().sub_(0.5).mul_(size * _LEAST_NOISE ** parents.uniform[..., 1:2]).add_(gain)
        if slack.shape[2]:
            merit = _after_price(merit, size, on_constraints, slack, slots)

        # Of the best few changes, make as many as give the best expected point.
        best = merit.topk(min(_MOST_CHANGES, len(counts))).indices
        places = positions(best.shape[2], x.device)
        running = (places.unsqueeze(1) <= places).to(x.dtype)
        total = (gain if slack.shape[2] else merit).gather(2, best) @ running
        too_many = places >= best.shape[2] ** parents.uniform[..., 2:3]
        if slack.shape[2]:
            before, after = (take_rows(on_constraints, one.gather(2, best).flatten(1)) for one in slots)
            used = running.T @ (after - before).unflatten(1, best.shape[1:])
            unit = on_constraints.abs().mean(1)[:, None, None].clamp(min=torch.finfo(x.dtype).tiny)
            excess = ((used - slack.unsqueeze(2)).clamp_(min=0) / unit).sum(3).masked_fill_(too_many, torch.inf)
            too_many |= excess > excess.amin(2, keepdim=True)
        made = places <= total.masked_fill_(too_many, -torch.inf).argmax(2, keepdim=True)
        return x.scatter_(2, grid.tabled[best], torch.where(made, new.gather(2, best), old.gather(2, best)))


def _weights_and_parents(parents: Parents, uniform: Tensor) -> tuple[Tensor, Tensor]:
    """Half of the children get random weights and the best member for them. The rest get their parent's."""
    archive, n_obj = parents.archive, parents.scale.shape[2]
    spread = uniform[..., positions(n_obj, uniform.device) % uniform.shape[2]].neg().log1p_().square_()
    suited = 1 / (take_rows(parents.directions.mT.contiguous(), parents.rows) + 0.05)
    is_random = parents.uniform[..., :1] < 0.5
    weights = torch.where(is_random, spread, suited) / parents.scale
    excluded = archive.violation > archive.violation.amin(1, keepdim=True)
    best = (weights @ archive.f.mT).masked_fill_(excluded.unsqueeze(1), torch.inf).argmin(2)
    return weights, torch.where(is_random.squeeze(2), best, parents.rows)


def _difference(table: Tensor, slots: tuple[Tensor, Tensor]) -> Tensor:
    """What each change adds, from each child's `table` `(runs, n, T)` of effects."""
    return table.gather(2, slots[1]).sub_(table.gather(2, slots[0]))


def _after_price(merit: Tensor, size: Tensor, effects: Tensor, slack: Tensor, slots: tuple[Tensor, Tensor]) -> Tensor:
    """Charge for the parent's tightest constraints, at prices at which all changes that still pay just meet them."""
    unit = effects.abs().mean(1, keepdim=True).clamp(min=torch.finfo(merit.dtype).tiny)
    room, tightest = (slack / unit).topk(count := min(_MOST_PRICED, slack.shape[2]), largest=False)
    tables = take_rows((effects / unit).mT.contiguous(), tightest.flatten(1)).unflatten(1, (-1, count))
    old, new = (one.unsqueeze(2).expand(-1, -1, count, -1) for one in slots)
    use = tables.gather(3, new).sub_(tables.gather(3, old))  # (runs, n, count, K)
    price = size / use.abs().mean(3).add_(1e-9).mul_(count)
    for step in range(_PRICE_STEPS + 1):
        charged: Tensor = merit - (price.unsqueeze(2) @ use).squeeze(2)
        used = (charged.sign().clamp_(min=0).unsqueeze(2) @ use.mT).squeeze(2)
        price = price * _FIRST_FACTOR ** ((used - room).sign_() * _DECAY**step)
    return charged
