"""Environmental selection (Algorithm 2)."""

from typing import NamedTuple

import torch
from torch import Tensor

from torchmocsop.algorithm.association import Directions, along_and_across, associate, to_unit
from torchmocsop.algorithm.fronts import Fronts, first_fronts, more_fronts
from torchmocsop.algorithm.fusion import Fuse, unfused
from torchmocsop.algorithm.niching import niche_levels, niche_openers
from torchmocsop.algorithm.normalization import Frame, refit
from torchmocsop.algorithm.ordering import order_columns
from torchmocsop.algorithm.population import feasible_first
from torchmocsop.algorithm.presets import Preset
from torchmocsop.algorithm.probability import probability_value_among
from torchmocsop.algorithm.spread import isolation

# The points on the axes set the scale, so convergence must not draw them inward as it does the others.
_AXIS_CONVERGENCE = 0.2


class Selection(NamedTuple):
    """The survivors among n candidates."""

    index: Tensor  # (runs, N)
    frame: Frame
    niche: Tensor  # (runs, N): each survivor's reference direction
    leader_score: Tensor  # (runs, N), see `leader_score`


class Selector:
    """Keeps N of the candidates, where N is the number of `directions`."""

    def __init__(self, directions: Directions, preset: Preset, fuse: Fuse = unfused) -> None:
        self._directions, self._preset = directions, preset
        self._sort, self._peel, self._choose = fuse(_sort), fuse(more_fronts), fuse(_choose)

    def __call__(self, f: Tensor, violation: Tensor, frame: Frame, uniform: Tensor) -> Selection:
        """Select from `f`, `(runs, n, M)` with n >= N. `uniform` is `(runs, 2, n)`."""
        size = self._directions.unit.shape[1]
        columns, ranks, fronts = self._sort(f, violation, size)
        while fronts.unfinished:
            fronts = self._peel(fronts, size)
        selection: Selection = self._choose(
            columns, violation, ranks, fronts.accepted, fronts.last, frame, self._directions, uniform, self._preset
        )
        return selection


def feasible_columns(f: Tensor, violation: Tensor) -> Tensor:
    """`f` as `(runs, M, n)`, infinite wherever a row is not feasible."""
    return f.mT.masked_fill(violation.bool().unsqueeze(1), torch.inf).contiguous()


def leader_score(columns: Tensor, violation: Tensor, ranks: Tensor, swarm: Tensor, preset: Preset) -> Tensor:
    """What ranks the members of `swarm`, a mask, for the winner pool; smaller is better."""
    if preset.leaders == "norm":
        fitness = columns.double().square().sum(1).sqrt()  # Eq. 10
    elif preset.leaders == "sum":
        total = columns.double().sum(1)  # Eq. 11
        fitness = total - total.amin(1, keepdim=True)
    else:
        fitness = probability_value_among(ranks, swarm > violation.bool())
    return feasible_first(fitness, violation)


def _sort(f: Tensor, violation: Tensor, size: int) -> tuple[Tensor, Tensor, Fronts]:
    columns = feasible_columns(f, violation)
    ranks = order_columns(columns)
    return columns, ranks, first_fronts(ranks, violation.logical_not(), size)


def _choose(
    columns: Tensor,
    violation: Tensor,
    ranks: Tensor,
    accepted: Tensor,
    last: Tensor,
    frame: Frame,
    directions: Directions,
    uniform: Tensor,
    preset: Preset,
) -> Selection:
    size = directions.unit.shape[1]
    members = accepted | last  # S_t
    outside = ~members
    frame = refit(frame, columns, outside.unsqueeze(1), preset)
    points = frame.normalize(columns).masked_fill_(outside.unsqueeze(1), 0)
    niche = associate(to_unit(points), directions)
    along, distance = along_and_across(points, directions, niche)
    if preset.convergence_weight:
        weight = torch.where(directions.unit.amax(0) == 1, _AXIS_CONVERGENCE, 1.0) * preset.convergence_weight
        distance = distance + weight[niche] * along
    opens, crowd = niche_openers(niche, accepted, last, distance, size)

    # Candidates enter in the order of their turn.
    luck, random_merit = uniform.unbind(1)
    if preset.niching == "spread":
        gap = isolation(points, accepted | opens, last ^ opens)
        turn = torch.where(opens, luck.double(), 1 + 1 / (gap.double() + 1e-30))
    else:
        merit = probability_value_among(ranks, members) if preset.niching == "pv" else random_merit
        turn = luck.double() + niche_levels(niche, last, opens, crowd, merit)
    turn = (turn + 1).masked_fill_(accepted, 0).masked_fill_(outside, torch.inf)
    index = feasible_first(turn, violation).topk(size, largest=False, sorted=preset.niching == "spread").indices

    score = leader_score(columns, violation, ranks, torch.zeros_like(members).scatter_(1, index, True), preset)
    return Selection(index, frame, niche.gather(1, index), score.gather(1, index))
