"""What a search with `Preset.relaxation` does about constraints, beyond ranking feasible points first.

The search's own archive stays strict, so it never gives up a feasible point for an infeasible one.
"""

from collections.abc import Callable, Mapping
from typing import Any

from torch import Tensor

from torchmocsop.algorithm.constraints.equalities import split_equalities
from torchmocsop.algorithm.constraints.relaxation import Admission, admit_relaxed, begin_relaxation, either, next_turn
from torchmocsop.algorithm.constraints.repair import EqualityModel, blank_model, remember, repair
from torchmocsop.algorithm.constraints.units import Units, completed, in_units, measure_units
from torchmocsop.algorithm.population import Box, Population
from torchmocsop.algorithm.random import RandomSource
from torchmocsop.algorithm.selection.environmental import Archive, Selector
from torchmocsop.algorithm.state import Running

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
        self._movable = box.lower < box.upper
        self._round: Callable[[Tensor], Tensor] = lambda x: x

    def keep_to_grid(self, held: Tensor, rounded: Callable[[Tensor], Tensor]) -> None:
        """Meet equalities by the variables that are not `held`, from points that are `rounded`."""
        self._movable, self._round = self._movable & ~held, rounded

    def initial_states(self, archive: Archive) -> dict[str, Any]:
        members = archive.members
        if not self._applies(members):
            return {}
        model = blank_model(members.x, self._count_equalities())
        states = {"units": measure_units(members.g), "equalities": self._remembered(model, members)}
        return states if self._noisy else states | {"relaxation": begin_relaxation(archive)}

    def measured(self, points: Population, learned: Learned) -> Population:
        """The points with the violation by which the search ranks them."""
        if not self._applies(points):
            return points
        units: Units = learned.get("units") or measure_units(points.g)
        return in_units(points, units.size)

    def observe(self, state: Running, told: Population) -> tuple[Running, Population]:
        """Take note of any evaluated batch, and measure it."""
        if "units" not in state.learned:
            return state, told
        learned = {**state.learned, "units": completed(state.learned["units"], told.g)}
        if state.phase != "refresh":
            learned["equalities"] = self._remembered(learned["equalities"], told)
        # The first archive, or one from a checkpoint, may have been measured in other units.
        archive = state.archive._replace(members=self.measured(state.archive.members, learned))
        return state._replace(archive=archive, learned=learned), self.measured(told, learned)

    def parents(self, learned: Learned, strict: Archive) -> Archive:
        """The archive that breeds in this generation."""
        relaxation = learned.get("relaxation")
        return strict if relaxation is None else either(relaxation.breeds, relaxation.archive, strict)

    def repaired(self, batch: Tensor, learned: Learned) -> tuple[Tensor, Learned]:
        """The batch, moved onto the equalities if there are any."""
        if "equalities" not in learned or not learned["equalities"].h.shape[2]:
            return batch, learned
        model, batch = repair(learned["equalities"], self._round(batch), self._box, self._movable)
        return batch, {**learned, "equalities": model}

    def admit(self, state: Running, strict: Admission) -> tuple[Learned, Admission]:
        """Let the relaxed archive select too. Also gives the verdict from which the operators are to learn."""
        learned = state.learned
        if "relaxation" not in learned:
            return learned, strict
        uniform, units = self._random.uniform(2, 2 * strict.survivors.shape[1]), learned["units"].size
        relaxed, verdict = admit_relaxed(
            learned["relaxation"], strict, self._selector, units, state.generation, uniform
        )
        return {**learned, "relaxation": next_turn(relaxed) if state.phase == "breed" else relaxed}, verdict

    def _remembered(self, model: EqualityModel, points: Population) -> EqualityModel:
        if not (count := model.h.shape[2]):
            return model
        return remember(model, points.x, split_equalities(points.g, count)[1], self._box)

    def _applies(self, points: Population) -> bool:
        return self._enabled and points.g.shape[2] > 0
