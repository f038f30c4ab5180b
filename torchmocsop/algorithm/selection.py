"""Environmental selection (Algorithm 2)."""

from typing import NamedTuple

import torch
from torch import Tensor

from torchmocsop.algorithm.association import Directions, along_and_across, associate, to_unit
from torchmocsop.algorithm.fronts import Fronts, first_fronts, more_fronts
from torchmocsop.algorithm.fusion import Fuse, unfused
from torchmocsop.algorithm.niching import niche_levels
from torchmocsop.algorithm.normalization import Frame, refit
from torchmocsop.algorithm.ordering import Ordering, order_columns
from torchmocsop.algorithm.population import feasible_first
from torchmocsop.algorithm.presets import Preset
from torchmocsop.algorithm.probability import probability_value_among


class Selection(NamedTuple):
    """The survivors among n candidates."""

    index: Tensor  # (runs, N)
    frame: Frame
    niche: Tensor  # (runs, N): each survivor's reference direction
    leader_score: Tensor  # (runs, N), see `leader_score`


class Selector:
    """Keeps N of the candidates, where N is the number of `directions`."""

    def __init__(self, directions: Directions, preset: Preset, fuse: Fuse = unfused) -> None:
        self.directions = directions
        self._preset = preset
        self._sort, self._peel, self._choose = fuse(_sort), fuse(more_fronts), fuse(_choose)

    def __call__(self, f: Tensor, violation: Tensor, frame: Frame, uniform: Tensor) -> Selection:
        """Select from `f`, `(runs, n, M)` with n >= N. `uniform` is `(runs, 2, n)`."""
        size = self.directions.unit.shape[1]
        columns, ordering, fronts = self._sort(f, violation, frame, size, self._preset)
        while fronts.unfinished:
            fronts = self._peel(fronts, size)
        selection: Selection = self._choose(
            columns, violation, ordering, fronts, frame, self.directions, uniform, self._preset
        )
        return selection


def feasible_columns(f: Tensor, violation: Tensor) -> Tensor:
    """`f` as `(runs, M, n)`, infinite wherever a row is not feasible."""
    return f.mT.masked_fill(violation.unsqueeze(1) > 0, torch.inf).contiguous()


def leader_score(columns: Tensor, violation: Tensor, ordering: Ordering, swarm: Tensor, preset: Preset) -> Tensor:
    """What ranks the members of `swarm`, a mask, for the winner pool; smaller is better."""
    if preset.leaders == "norm":
        fitness = columns.double().square().sum(1).sqrt()  # Eq. 10
    elif preset.leaders == "sum":
        total = columns.double().sum(1)  # Eq. 11
        fitness = total - total.amin(1, keepdim=True)
    else:
        fitness = probability_value_among(ordering, swarm & (violation == 0))
    return feasible_first(fitness, violation)


def _sort(f: Tensor, violation: Tensor, frame: Frame, size: int, preset: Preset) -> tuple[Tensor, Ordering, Fronts]:
    columns = feasible_columns(f, violation)
    ordering = order_columns(columns)
    return columns, ordering, first_fronts(ordering, violation == 0, size)


def _choose(
    columns: Tensor,
    violation: Tensor,
    ordering: Ordering,
    fronts: Fronts,
    frame: Frame,
    directions: Directions,
    uniform: Tensor,
    preset: Preset,
) -> Selection:
    size = directions.unit.shape[1]
    members = fronts.accepted | fronts.last  # S_t
    frame = refit(frame, columns, members, preset)
    points = frame.normalize(columns).masked_fill(~members.unsqueeze(1), 0)
    niche = associate(to_unit(points), directions)
    _, distance = along_and_across(points, directions, niche)
    merit = probability_value_among(ordering, members) if preset.niching == "pv" else uniform[:, 1]
    level = niche_levels(niche, fronts.accepted, fronts.last, distance, merit, size)
    turn = (level + 1 + uniform[:, 0].double()).masked_fill(fronts.accepted, 0).masked_fill(~members, torch.inf)
    index = feasible_first(turn, violation).topk(size, largest=False, sorted=False).indices
    survivors = torch.zeros_like(members).scatter(1, index, True)
    score = leader_score(columns, violation, ordering, survivors, preset)
    return Selection(index, frame, niche.gather(1, index), score.gather(1, index))
