"""The adaptive preset's search on the archive: SBX beside four other moves, with extra effort at the front's edges."""

from typing import NamedTuple

import torch
from torch import Tensor

from torchmocsop.algorithm.operators.variation import crossover, mutate
from torchmocsop.algorithm.population import take_rows
from torchmocsop.algorithm.presets import Preset
from torchmocsop.algorithm.selection.association import to_unit
from torchmocsop.algorithm.swarm import pick

N_SCOUTS = 16
_NEIGHBOUR_CANDIDATES = 6
# Per child: two numbers choose its parent, and the others belong to its move.
DRAWS_PER_CHILD = 4 + _NEIGHBOUR_CANDIDATES
_SMALLEST_SHIFT = 1 / 500


class Brood(NamedTuple):
    """How many children each move makes."""

    crossed: int
    differenced: int
    blocks: int
    bands: int
    redrawn: int


def brood_sizes(n: int, preset: Preset) -> Brood:
    """The preset's shares of n children. Rounding down leaves the rest to SBX."""
    shares = preset.difference_share, preset.block_share, preset.band_share, preset.redraw_share
    others = [int(share * n) for share in shares]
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


def neighbours(points: Tensor, parents: Tensor, uniform: Tensor, count: int) -> Tensor:
    """`(runs, k, count)` other members near each parent. Each is the nearest of its share of the random candidates."""
    runs, n_obj, n = points.shape
    candidates = pick(uniform, n - 1)
    candidates = candidates + (candidates >= parents.unsqueeze(2))
    rows = points.mT.contiguous()
    theirs = take_rows(rows, candidates.flatten(1)).view(runs, -1, _NEIGHBOUR_CANDIDATES, n_obj)
    closeness = (theirs * take_rows(rows, parents).unsqueeze(2)).sum(3)
    nearest = closeness.unflatten(2, (count, -1)).max(3, keepdim=True).indices
    return candidates.view(runs, -1, count, _NEIGHBOUR_CANDIDATES // count).gather(3, nearest).squeeze(3)


def difference_move(x: Tensor, points: Tensor, parents: Tensor, uniform: Tensor) -> Tensor:
    """Move along the line to a neighbour, or between two, which follows variables that must change together."""
    head, tail = neighbours(points, parents, uniform[..., 2:], 2).unbind(2)
    tail = torch.where(uniform[..., 0] < 0.5, tail, parents)
    return take_rows(x, parents).addcmul_(2 * uniform[..., 1:2] - 1, take_rows(x, head) - take_rows(x, tail))


def block_move(x: Tensor, lower: Tensor, upper: Tensor, uniform: Tensor) -> Tensor:
    """Level and shift a block of adjacent variables, each measured as a share of its range."""
    n_var = x.shape[2]
    reach = 0.75 * n_var ** (1 - 0.6 * uniform[..., :1] ** 1.5)
    position = torch.arange(n_var, dtype=x.dtype, device=x.device)
    group = (reach - (position - uniform[..., 1:2] * n_var).abs_()).clamp_(0, 1)
    return torch.addcmul(x, _group_step(_shares(x, lower, upper), group, uniform[..., 2:]), upper - lower)


def band_move(x: Tensor, lower: Tensor, upper: Tensor, uniform: Tensor) -> Tensor:
    """The same for the variables at a similar depth from their nearest bound, whatever their order and direction."""
    off_centre = _shares(x, lower, upper).sub_(0.5)
    depth = 0.5 - off_centre.abs()
    group = (0.6 * uniform[..., :1] - (depth - 0.5 * uniform[..., 1:2]).abs_()).sign_().clamp_(min=0)
    return torch.addcmul(x, _group_step(depth, group, uniform[..., 2:]), (upper - lower).copysign(-off_centre))


def _shares(x: Tensor, lower: Tensor, upper: Tensor) -> Tensor:
    return (x - lower).div_((upper - lower).clamp(min=torch.finfo(x.dtype).tiny))


def _group_step(values: Tensor, group: Tensor, uniform: Tensor) -> Tensor:
    """Pull the `group` toward its mean, in a third of the cases not at all, and shift it by a log-uniform amount."""
    pull, side, scale = uniform[..., :3].split(1, 2)
    mean = (values * group).sum(2, keepdim=True) / group.sum(2, keepdim=True).clamp(min=1e-6)
    shift = (_SMALLEST_SHIFT**scale).copysign(side - 0.5)
    return torch.addcmul(shift, (2 * pull - 0.7).clamp(0, 1), mean - values).mul_(group)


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
    if preset.near_mates:
        mates = neighbours(points, parents[0], draws[0][..., 2:], 1).squeeze(2)
    else:
        mates = pick(draws[0][..., 0], x.shape[1])
    children = [mutate(crossover(take_rows(x, parents[0]), take_rows(x, mates), crossing), *box, mutation)]
    if sizes.differenced:
        children.append(difference_move(x, points, parents[1], draws[1]))
    for move, chosen, draw in zip((block_move, band_move, redraw_move), parents[2:], draws[2:], strict=True):
        if chosen.shape[1]:
            children.append(move(take_rows(x, chosen), *box, draw))
    return torch.cat(children, 1).clamp_(*box)
