"""The adaptive preset's search on the archive: SBX beside three other moves, with extra effort at the front's edges."""

from typing import NamedTuple

import torch
from torch import Tensor

from torchmocsop.algorithm.association import to_unit
from torchmocsop.algorithm.population import take_rows
from torchmocsop.algorithm.presets import Preset
from torchmocsop.algorithm.swarm import pick
from torchmocsop.algorithm.variation import crossover, mutate

N_SCOUTS = 16
_NEIGHBOUR_CANDIDATES = 6
# Per child: two numbers choose its parent, and the others belong to its move.
DRAWS_PER_CHILD = 4 + _NEIGHBOUR_CANDIDATES
_SMALLEST_SHIFT = 1 / 500


class Brood(NamedTuple):
    """How many children each move makes."""

    crossed: int
    differenced: int
    levelled: int
    redrawn: int


def brood_sizes(n: int, preset: Preset) -> Brood:
    """The preset's shares of n children. Rounding down leaves the rest to SBX."""
    others = [int(share * n) for share in (preset.difference_share, preset.block_share, preset.redraw_share)]
    return Brood(n - sum(others), *others)


def choose_parents(points: Tensor, feasible: Tensor, aims: Tensor, uniform: Tensor, share: float) -> Tensor:
    """A parent `(runs, N)` for each child: a random member, or for `share` of them the nearest to a random direction.

    The members beside an empty part of objective space are nearest to all of it, so however few they are, they get
    the children that may extend the front. `points` is `(runs, M, N)` unit vectors, and `aims` `(runs, M, N_SCOUTS)`.
    """
    directions = -(1 - aims).log()  # uniform on the simplex, up to their length
    closeness = (directions.unsqueeze(3) * points.unsqueeze(2)).sum(1) * feasible.unsqueeze(1)
    scouts = closeness.max(2).indices.gather(1, pick(uniform[..., 0], N_SCOUTS))
    anyone = pick(uniform[..., 0], points.shape[2])
    return torch.where((uniform[..., 1] < share) & feasible.gather(1, scouts), scouts, anyone)


def difference_move(x: Tensor, points: Tensor, parents: Tensor, uniform: Tensor) -> Tensor:
    """Move along the line to a neighbour, or between two, which follows variables that must change together."""
    runs, n_obj, n = points.shape
    candidates = pick(uniform[..., 2:], n - 1)
    candidates = candidates + (candidates >= parents.unsqueeze(2))
    rows = points.mT.contiguous()
    theirs = take_rows(rows, candidates.flatten(1)).view(runs, -1, _NEIGHBOUR_CANDIDATES, n_obj)
    closeness = (theirs * take_rows(rows, parents).unsqueeze(2)).sum(3)
    # The nearest of each half of the candidates.
    nearest = closeness.unflatten(2, (2, -1)).max(3, keepdim=True).indices
    head, tail = candidates.unflatten(2, (2, -1)).gather(3, nearest).squeeze(3).unbind(2)
    tail = torch.where(uniform[..., 0] < 0.5, tail, parents)
    return take_rows(x, parents).addcmul_(2 * uniform[..., 1:2] - 1, take_rows(x, head) - take_rows(x, tail))


def block_move(x: Tensor, lower: Tensor, upper: Tensor, uniform: Tensor) -> Tensor:
    """Shift a block of adjacent variables together and pull them toward their mean, each as a share of its range."""
    n_var = x.shape[2]
    size, centre, pull, side, scale = uniform[..., :5].unsqueeze(3).unbind(2)
    reach = 0.75 * n_var ** (1 - 0.6 * size**1.5)
    position = torch.arange(n_var, dtype=x.dtype, device=x.device)
    inside = (reach - (position - centre * n_var).abs_()).clamp_(0, 1)
    width = upper - lower
    share = (x - lower).div_(width.clamp(min=torch.finfo(x.dtype).tiny))
    mean = (share * inside).sum(2, keepdim=True) / inside.sum(2, keepdim=True).clamp(min=1e-6)
    shift = (_SMALLEST_SHIFT**scale).copysign(side - 0.5)
    step = torch.addcmul(shift, (2 * pull - 0.7).clamp(0, 1), mean - share)
    return torch.addcmul(x, step.mul_(inside), width)


def redraw_move(x: Tensor, lower: Tensor, upper: Tensor, uniform: Tensor) -> Tensor:
    """Draw one variable afresh, which brings back values that the whole archive has lost."""
    site = pick(uniform[..., :1], x.shape[2])
    return x.scatter(2, site, torch.lerp(lower[site], upper[site], uniform[..., 1:2]))


def mixed_children(
    x: Tensor,
    normalized: Tensor,
    feasible: Tensor,
    box: tuple[Tensor, Tensor],
    aims: Tensor,
    uniform: Tensor,
    crossing: Tensor,
    mutation: Tensor,
    preset: Preset,
) -> Tensor:
    """N children. `uniform` is `(runs, N, DRAWS_PER_CHILD)`; `crossing` and `mutation` are for those of SBX.

    Only those are mutated: it would spoil the small steps of the other moves.
    """
    points, sizes = to_unit(normalized.nan_to_num(0)), brood_sizes(x.shape[1], preset)
    parents = choose_parents(points, feasible, aims, uniform, preset.scout_share).split(sizes, 1)
    draws = uniform[..., 2:].split(sizes, 1)
    mates = take_rows(x, pick(draws[0][..., 0], x.shape[1]))
    children = [mutate(crossover(take_rows(x, parents[0]), mates, crossing), *box, mutation)]
    if sizes.differenced:
        children.append(difference_move(x, points, parents[1], draws[1]))
    if sizes.levelled:
        children.append(block_move(take_rows(x, parents[2]), *box, draws[2]))
    if sizes.redrawn:
        children.append(redraw_move(take_rows(x, parents[3]), *box, draws[3]))
    return torch.cat(children, 1).clamp_(*box)
