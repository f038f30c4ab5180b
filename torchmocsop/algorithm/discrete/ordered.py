"""Keeping an operator that takes steps to the variables that have an order."""

from dataclasses import dataclass
from typing import Any

from torch import Tensor

from torchmocsop.algorithm.backend.constants import positions
from torchmocsop.algorithm.operators.base import Batch, Operator, Outcome, Parents, Reserve
from torchmocsop.algorithm.population import Box, Population, take_rows
from torchmocsop.algorithm.random import RandomSource


@dataclass(frozen=True)
class OnOrdered(Operator):
    """The `inner` operator in the space of the `columns`. Its children take their other variables from the archive."""

    inner: Operator
    columns: Tensor

    @property
    def name(self) -> str:
        return self.inner.name

    @property
    def group_size(self) -> int:
        return self.inner.group_size

    @property
    def reserve(self) -> Reserve:
        return self.inner.reserve

    @property
    def later_batch(self) -> Batch | None:
        return self.inner.later_batch

    def __post_init__(self) -> None:
        for setting in Operator.__annotations__.keys() - {"size", "layout"}:
            object.__setattr__(self, setting, getattr(self.inner, setting))

    def initial_state(self, archive: Population, box: Box) -> Any:
        return self.inner.initial_state(self._points(archive), self._box(box))

    def constants(self, like: Tensor) -> Any:
        return self.inner.constants(like)

    def draw(self, random: RandomSource) -> tuple[Tensor, ...]:
        return self.inner.draw(random)

    def prepare(self, state: Any, parents: Parents, *drawn: Tensor) -> Any:
        return state and self.inner.prepare(state, self._parents(parents), *drawn)

    def propose(self, state: Any, parents: Parents, *drawn: Tensor) -> Tensor:
        own, rows = self._parents(parents), parents.rows
        x = self.inner.propose(state, own, *drawn)
        if state:  # Such children have no parent. Those of a group are compared, so they all follow one member.
            children, members = own.box.shares(x), own.box.shares(own.archive.x)
            distance = members.square().sum(2).unsqueeze(1).baddbmm(children, members.mT, alpha=-2)
            group = positions(x.shape[1], x.device) // max(1, self.group_size)
            rows = ((group.unsqueeze(1) == group).to(x.dtype) @ distance).argmin(2)
        return take_rows(parents.archive.x, rows).index_copy_(2, self.columns, x)

    def update(self, state: Any, outcome: Outcome) -> Any:
        own = outcome._replace(batch=self._points(outcome.batch), archive=self._points(outcome.archive))
        return self.inner.update(state, own)

    def _parents(self, parents: Parents) -> Parents:
        return parents._replace(archive=self._points(parents.archive), box=self._box(parents.box))

    def _points(self, points: Population) -> Population:
        return points._replace(x=points.x.index_select(2, self.columns))

    def _box(self, box: Box) -> Box:
        return Box(*(side[self.columns] for side in box))
