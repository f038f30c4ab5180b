"""Environmental selection (Algorithm 2)."""

import math
from typing import Any, NamedTuple

import torch
from torch import Tensor

from torchmocsop.algorithm.backend.constants import positions
from torchmocsop.algorithm.backend.devices import reads_freely
from torchmocsop.algorithm.backend.fusion import EAGER, Fusion, Kernel, unfused
from torchmocsop.algorithm.backend.shortcuts import may_hold
from torchmocsop.algorithm.pareto.fronts import (
    FRONTS_PER_CHECK,
    Fronts,
    first_fronts,
    last_fronts,
    least_spare,
    more_fronts,
)
from torchmocsop.algorithm.pareto.ordering import order_columns
from torchmocsop.algorithm.pareto.probability import probability_value_among
from torchmocsop.algorithm.population import (
    Population,
    feasible_columns,
    feasible_first,
    is_dear_to_join,
    take_from_both,
)
from torchmocsop.algorithm.presets import Preset
from torchmocsop.algorithm.selection.aspirations import Aspirations, aspiration_priority
from torchmocsop.algorithm.selection.association import Directions, along_and_across, associate, to_unit
from torchmocsop.algorithm.selection.hypervolume import contribution_merit
from torchmocsop.algorithm.selection.niching import niche_heads, niche_levels
from torchmocsop.algorithm.selection.normalization import Frame, refit
from torchmocsop.algorithm.selection.spread import spread_merit

# The points on the axes set the scale, so convergence must not draw them inward as it does the others.
_AXIS_CONVERGENCE = 0.35
# Candidates enter in the order of their priority: whole fronts, then each niche's first member, then the rest.
_ACCEPTED_FRONTS, _NICHE_HEADS, _BY_ISOLATION = 0.5, 1, 2


class Archive(NamedTuple):
    """The survivors of a selection, and what it found out about them."""

    members: Population
    origin: Tensor  # (runs, N): the row of the moved swarm that each member is, or -1
    frame: Frame
    niche: Tensor  # (runs, N): their reference directions
    ranks: Tensor  # (runs, M, N): on each objective, among the members or 2N candidates


class Selector:
    """Keeps N candidates, where N is the number of `directions`.

    Of the n candidates of a call, `origin`, `(runs, n)`, labels each, and `uniform`, `(runs, 2, n)`, breaks ties.
    """

    def __init__(
        self, directions: Directions, preset: Preset, fusion: Fusion = EAGER, aspirations: Aspirations | None = None
    ) -> None:
        self._aspirations = aspirations
        self._directions, self._preset, self._size = directions, preset, directions.unit.shape[1]
        # To learn whether fronts are missing, an accelerator must be waited for. Only the published niching does so.
        self._peel_eagerly = more_fronts if reads_freely(directions.unit) or preset.niching != "spread" else last_fronts
        self._merge, self._choose = fusion.selection(_merge), fusion.selection(_choose)
        self._peel = fusion.peeling(self._peel_eagerly)
        # A compiled second front costs less than another variant of the kernel.
        self._ample_spare = self._size / 8 if fusion.selection is unfused else math.inf
        self._first_count = FRONTS_PER_CHECK

    def admit(
        self, archive: Archive, batch: Population, origins: tuple[Tensor, Tensor], uniform: Tensor
    ) -> tuple[Archive, Tensor]:
        """Select from an archive followed by a batch of N, as every generation does twice. Also gives the rows kept."""
        pair = [archive.members, batch]
        x_apart = self._preset.credit and (self._choose is not _choose or is_dear_to_join(batch.x))
        if x_apart:
            pair = [part.without_variables() for part in pair]
        sorting, origin = self._merge(*pair, origins, self._first_count)
        chosen, rows = self._finish(self._peel, self._choose, sorting, origin, archive.frame, uniform)
        if x_apart:
            x = take_from_both(archive.members.x, batch.x, rows)
            chosen = chosen._replace(members=chosen.members._replace(x=x))
        return chosen, rows

    def select(self, pool: Population, origin: Tensor, frame: Frame, uniform: Tensor) -> Archive:
        """Select from a pool of any size from N. Such sizes are too rare to be worth compiling."""
        archive, _ = self._finish(self._peel_eagerly, _choose, _sort(pool, self._size), origin, frame, uniform)
        return archive._replace(ranks=order_columns(archive.ranks))

    def _finish(self, peel: Kernel, choose: Kernel, sorting: "_Sorting", *rest: Any) -> tuple[Archive, Tensor]:
        pool, columns, ranks, feasible, fronts = sorting
        if self._peel_eagerly is last_fronts:
            fronts = peel(fronts, feasible)
        else:
            while (spare := least_spare(fronts)) < 0:
                fronts = peel(fronts, feasible)
            # After an ample first front, the next will almost surely suffice too. A wrong guess costs only time.
            self._first_count = 1 if spare > self._ample_spare else FRONTS_PER_CHECK
        chosen: tuple[Archive, Tensor] = choose(
            pool,
            columns,
            ranks,
            fronts.accepted,
            fronts.members,
            *rest,
            self._directions,
            self._preset,
            self._aspirations,
        )
        return chosen


_Sorting = tuple[Population, Tensor, Tensor, Tensor, Fronts]


def _merge(
    archive: Population, batch: Population, origins: tuple[Tensor, Tensor], count: int
) -> tuple[_Sorting, Tensor]:
    return _sort(archive.join(batch), archive.x.shape[1], count), torch.cat(origins, 1)


def _sort(pool: Population, size: int, count: int = FRONTS_PER_CHECK) -> _Sorting:
    columns, feasible = feasible_columns(pool.f, pool.violation), pool.violation.logical_not()
    ranks = order_columns(columns)
    return pool, columns, ranks, feasible, first_fronts(ranks, feasible, size, count)


def _choose(
    pool: Population,
    columns: Tensor,
    ranks: Tensor,
    accepted: Tensor,
    members: Tensor,
    origin: Tensor,
    frame: Frame,
    uniform: Tensor,
    directions: Directions,
    preset: Preset,
    aspirations: Aspirations | None,
) -> tuple[Archive, Tensor]:
    size, outside = directions.unit.shape[1], ~members
    frame, points = refit(frame, columns, outside.unsqueeze(1), preset)
    niche = associate(to_unit(points), directions)
    if aspirations is not None:
        priority = aspiration_priority(aspirations, frame, points, members, size)
    elif preset.hypervolume and points.shape[1] == 2:
        merit = contribution_merit(points, members ^ accepted, (members.sum(1, keepdim=True) - size).clamp_(min=0))
        priority = (merit.double() + 1e-30).reciprocal_() + _BY_ISOLATION
    else:
        priority = _niche_priority(points, ranks, accepted, members, niche, uniform, directions, preset)
    is_queued = preset.niching == "spread"
    priority = priority.masked_fill_(accepted, _ACCEPTED_FRONTS).masked_fill_(outside, torch.inf)
    if is_queued:  # Equal priorities keep their order.
        priority.add_(positions(priority.shape[1], priority.device), alpha=1e-12)
    rows = feasible_first(priority, pool.violation).topk(size, largest=False, sorted=is_queued).indices
    kept_ranks = ranks.gather(2, rows.unsqueeze(1).expand(-1, ranks.shape[1], -1))
    return Archive(pool.take(rows), origin.gather(1, rows), frame, niche.gather(1, rows), kept_ranks), rows


def _niche_priority(
    points: Tensor,
    ranks: Tensor,
    accepted: Tensor,
    members: Tensor,
    niche: Tensor,
    uniform: Tensor,
    directions: Directions,
    preset: Preset,
) -> Tensor:
    size, outside, (tie_break, chance) = directions.unit.shape[1], ~members, uniform.unbind(1)
    along, distance = along_and_across(points, directions, niche)
    if preset.convergence_weight:
        weight = torch.where(directions.unit.amax(0) == 1, _AXIS_CONVERGENCE, 1.0) * preset.convergence_weight
        distance = distance + weight[niche] * along
    heads = niche_heads(niche, accepted, outside, distance, size)
    if preset.niching != "spread":
        merit = probability_value_among(ranks, members) if preset.niching == "pv" else chance
        return niche_levels(niche, heads, outside, merit).double().add_(tie_break)
    has_room = may_hold(heads.sum(1) < size)
    merit = spread_merit(points, ranks, members, heads, chance, preset) if has_room else chance.double()
    return torch.where(heads, tie_break + _NICHE_HEADS, (merit + 1e-30).reciprocal_() + _BY_ISOLATION)
