"""What a search with `Preset.relaxation` does about constraints, beyond ranking feasible points first.

The search's own archive stays strict, so it never gives up a feasible point for an infeasible one.
"""

from collections.abc import Callable, Mapping
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchmocsop.algorithm.backend.shortcuts import either
from torchmocsop.algorithm.constraints.relaxation import (
    Admission,
    admit_relaxed,
    begin_relaxation,
    next_tolerance,
    next_turn,
)
from torchmocsop.algorithm.constraints.repair import Repair, begin_repair, repair, usual_miss, with_misses, with_samples
from torchmocsop.algorithm.constraints.units import Units, completed, in_units, measure_units
from torchmocsop.algorithm.population import Box, Population
from torchmocsop.algorithm.random import RandomSource
from torchmocsop.algorithm.selection.environmental import Archive, Selector
from torchmocsop.algorithm.state import Running, from_plain

Learned = Mapping[str, Any]


class ConstraintHandling:
    """It keeps three entries among what the search has learned. A method whose entry is missing returns at once.

    A `noisy` search has no relaxed archive, as nothing would rid it of lucky values. `count_equalities` is a function
    because only the first values tell.
    """

    def __init__(
        self,
        selector: Selector,
        random: RandomSource,
        box: Box,
        count_equalities: Callable[[], int],
        *,
        enabled: bool,
        noisy: bool,
    ) -> None:
        self._selector, self._random, self._box, self._count_equalities = selector, random, box, count_equalities
        self._enabled, self._noisy = enabled, noisy
        self._movable, self._repairs = box.lower < box.upper, True
        self._round: Callable[[Tensor], Tensor] = lambda x: x

    def keep_to_grid(self, held: Tensor, rounded: Callable[[Tensor], Tensor]) -> None:
        """Meet equalities by the variables that are not `held`, from points that are `rounded`."""
        self._movable, self._round = self._movable & ~held, rounded
        self._repairs = bool(self._movable.any())

    def initial_states(self, archive: Archive) -> dict[str, Any]:
        members = archive.members
        if not self._applies(members):
            return {}
        states: dict[str, Any] = {"units": measure_units(members.g)}
        if self._repairs and (count := self._count_equalities()):
            states["repair"] = begin_repair(members, count, self._box)
        return states if self._noisy else states | {"relaxation": begin_relaxation(archive)}

    def restored(self, learned: dict[str, Any], stored: Learned) -> dict[str, Any]:
        """Whether a stored search has equalities is for it to say: no values may have been seen here yet."""
        own = {"repair": from_plain(Repair, stored["repair"], self._box.lower.device)} if "repair" in stored else {}
        return {name: state for name, state in learned.items() if name != "repair"} | own

    def measured(self, points: Population, learned: Learned) -> Population:
        """The points with the violation by which the search ranks them."""
        if not self._applies(points):
            return points
        units: Units = learned.get("units") or measure_units(points.g)
        return in_units(points, units.size)

    def observe(self, state: Running, told: Population) -> tuple[Running, Population]:
        """Take note of any evaluated batch. It comes back measured, and without the rows that `repaired` added."""
        if "units" not in state.learned:
            return state, told
        learned = {**state.learned, "units": completed(state.learned["units"], told.g)}
        # The first archive, or one from a checkpoint, may have been measured in other units.
        archive = state.archive._replace(members=self.measured(state.archive.members, learned))
        told, size = self.measured(told, learned), archive.origin.shape[1]
        if "repair" in learned and state.phase != "refresh":
            learned["repair"] = with_samples(learned["repair"], told, self._box)
        if "repair" in learned and told.x.shape[1] > size:
            learned["repair"] = with_misses(learned["repair"], told, archive.members)
            told, extra = (Population(*(part[:, rows] for part in told)) for rows in (slice(size), slice(size, None)))
            pool, origin = archive.members.join(extra), pad(archive.origin, (0, extra.x.shape[1]), value=-1)
            archive = self._selector.select(pool, origin, archive.frame, self._random.uniform(2, origin.shape[1]))
        return state._replace(archive=archive, learned=learned), told

    def parents(self, learned: Learned, strict: Archive) -> Archive:
        """The archive that breeds in this generation."""
        relaxation = learned.get("relaxation")
        return strict if relaxation is None else either(relaxation.breeds, relaxation.archive, strict)

    def repaired(self, batch: Tensor, learned: Learned) -> tuple[Tensor, Learned]:
        """The batch. If there are equalities, it is moved onto them and gains some rows."""
        if "repair" not in learned:
            return batch, learned
        batch, state = repair(learned["repair"], self._round(batch), self._box, self._movable)
        return batch, {**learned, "repair": state}

    def admit(self, state: Running, strict: Admission) -> tuple[Learned, Admission]:
        """Let the relaxed archive select too. Also gives the verdict from which the operators are to learn."""
        learned, g = state.learned, strict.batch.g
        if "units" not in learned:
            return learned, strict
        units, forgiven = learned["units"].size, g[:, :1, :0]
        if "repair" in learned:  # A miss is the model's fault, and says nothing about a child.
            forgiven = usual_miss(g, self._count_equalities())
            strict = strict._replace(batch=in_units(strict.batch, units, _ending(torch.zeros_like(units), forgiven)))
        if "relaxation" not in learned:
            return learned, strict
        tolerance = _ending(next_tolerance(learned["relaxation"]), forgiven)
        uniform = self._random.uniform(2, 2 * g.shape[1])
        relaxed, verdict = admit_relaxed(learned["relaxation"], strict, self._selector, units, tolerance, uniform)
        return {**learned, "relaxation": next_turn(relaxed) if state.phase == "breed" else relaxed}, verdict

    def _applies(self, points: Population) -> bool:
        return self._enabled and points.g.shape[2] > 0


def _ending(columns: Tensor, last: Tensor) -> Tensor:
    """The `columns` with their last ones replaced."""
    return torch.cat([columns[..., : columns.shape[2] - last.shape[2]], last], 2)
