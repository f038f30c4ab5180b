"""Filling the places of empty niches with isolated points, which spreads the archive over an irregular front.

Farthest-point selection is sequential, but its result is a fixed point of one parallel step: score each point by the
distance to the nearest one ahead of it in a queue, and queue by that score. The archive is kept in the order of the
last step, so one step per selection is enough to follow the moving front.
"""

import math

import torch
from torch import Tensor
from torch.nn.functional import leaky_relu_, pad

from torchmocsop.algorithm.backend.blocks import block_size
from torchmocsop.algorithm.backend.constants import affine, constant, positions
from torchmocsop.algorithm.backend.shortcuts import upper_bounds
from torchmocsop.algorithm.pareto.ordering import order_columns
from torchmocsop.algorithm.pareto.probability import probability_value_among
from torchmocsop.algorithm.presets import Preset
from torchmocsop.algorithm.selection.association import to_unit

# With more objectives, dominance lets poor points through, and they look isolated because they are poor. Distance then
# counts only the objectives in which a point is the better one (shift-based density; Li, Yang and Liu, 2014).
MOST_PLAIN_OBJECTIVES = 3
# With three, the others count this much if hypervolume is wanted: a point adds volume only where it is the better one.
_LAG_FOR_HYPERVOLUME = 0.4
# Beyond this many points, all pairs would cost more than the rest of a generation.
MOST_COMPARED = 1024
# The ends of a front lose to everyone on some objective. With the paper's floor, PV would wear them away.
_LEAST_WIN_SHARE = 0.35
_CPU_BLOCK = 1 << 17
_LEAST_BLOCKS = 3
_FAR = 1e30


def spread_merit(
    points: Tensor, ranks: Tensor, members: Tensor, settled: Tensor, uniform: Tensor, preset: Preset
) -> Tensor:
    """How much each of the `members` that is not `settled` deserves a place, `(runs, n)` in float64; more is better."""
    waiting = members ^ settled
    is_many = points.shape[1] > MOST_PLAIN_OBJECTIVES
    lag = 0 if is_many else _LAG_FOR_HYPERVOLUME if preset.hypervolume else 1
    gap = isolation(points, settled, waiting, uniform, lag)
    if not (preset.pv_weight and is_many):
        return gap.double()
    crowding = gap.log_().neg_()
    with_pv = crowding.add(probability_value_among(ranks, members, _LEAST_WIN_SHARE), alpha=preset.pv_weight)
    # Two queues are served in turn. Alone, the one with PV would give up whole parts of a broken front.
    plain, weighted = order_columns(torch.stack([crowding, with_pv], 1).where(waiting[:, None], torch.inf)).unbind(1)
    return torch.minimum(affine(plain, 2, 1), affine(weighted, 2, 2)).double().reciprocal_()


def isolation(points: Tensor, settled: Tensor, waiting: Tensor, uniform: Tensor, lag: float = 1) -> Tensor:
    """Squared distance `(runs, n)` from each `waiting` point to the nearest that is `settled` or waits ahead of it.

    `points` is `(runs, M, n)`, in the order of the queue. An objective in which a point is the worse one is multiplied
    by `lag`. More than `MOST_COMPARED` are cut twice into cells of similar direction, and look only within their own.
    `uniform`, `(runs, n)`, tilts the cuts anew each time.
    """
    runs, n_obj, n = points.shape
    if (least_cells := -(-n // MOST_COMPARED)) == 1:
        return _isolation_among_all(points, settled, waiting, lag)
    slabs = math.isqrt(least_cells - 1) + 1
    cells = slabs * -(-least_cells // slabs)
    padding, tilts = (0, -n % cells), pad(uniform, (0, 2 * n_obj - n)).view(runs, 2, n_obj, 1)
    first, second = pad((to_unit(points).unsqueeze(1) * (tilts - 0.5)).sum(2), padding).unbind(1)
    rows = first.argsort(dim=1, stable=True)
    within = second.gather(1, rows).view(runs, slabs, -1).argsort(dim=2, stable=True)
    rows = rows.view_as(within).gather(2, within).view(runs, cells, -1).sort(2).values.flatten(1)
    cut = pad(points, padding).gather(2, rows.unsqueeze(1).expand(-1, n_obj, -1)).unflatten(2, (cells, -1))
    is_settled, waits = (pad(mask, padding).gather(1, rows).view(runs * cells, -1) for mask in (settled, waiting))
    gaps = _isolation_among_all(cut.transpose(1, 2).reshape(runs * cells, n_obj, -1), is_settled, waits, lag)
    return torch.empty_like(first).scatter(1, rows, gaps.view(runs, -1))[:, :n]


def _isolation_among_all(points: Tensor, settled: Tensor, waiting: Tensor, lag: float) -> Tensor:
    n_settled, n_waiting = settled.cumsum(1), waiting.cumsum(1)
    row = positions(points.shape[2], points.device)
    behind = torch.where(waiting, n_waiting - 1, n_waiting[:, -1:] + row - n_settled - n_waiting)
    place = torch.where(settled, n_settled - 1, n_settled[:, -1:] + behind)
    queue = torch.empty_like(points).scatter(2, place.unsqueeze(1).expand_as(points), points)
    n = points.shape[2]
    unsettled, queued = upper_bounds(torch.stack([n - n_settled[:, -1], (n_settled + n_waiting)[:, -1]], 1), (n, n))
    start = min(n - unsettled, max(queued, 1) - 1)
    gaps = _nearest_ahead(queue[..., : max(queued, 1)], start, lag)
    return pad(gaps, (start, n - start - gaps.shape[1]), value=1).gather(1, place)


def _nearest_ahead(queue: Tensor, start: int, lag: float) -> Tensor:
    """For the points from `start` on."""
    runs, _, n = queue.shape
    # Each block of points looks only as far as its own end, which saves up to half of the pairs.
    height = min(-(-n // _LEAST_BLOCKS), max(16, block_size(queue, _CPU_BLOCK) // (runs * n)))
    # Rounded up, so that few sizes are kept.
    middle = 1 << n.bit_length()
    not_ahead = _not_ahead(1 << height.bit_length(), middle, queue.dtype, queue.device)
    others, owns = queue.unsqueeze(2), queue.unsqueeze(3)
    least = []
    for first in range(start, n, height):
        stop = min(n, first + height)
        squared = not_ahead[: stop - first, middle - first : middle - first + stop]
        for other, own in zip(others[..., :stop].unbind(1), owns[:, :, first:stop].unbind(1), strict=True):
            lead = other - own
            lead = lead if lag == 1 else leaky_relu_(lead, lag) if lag else lead.relu_()
            squared = torch.addcmul(squared, lead, lead, out=lead)
        least.append(squared.amin(2))
    return torch.cat(least, 1)


@constant
def _not_ahead(height: int, n: int, dtype: torch.dtype, device: torch.device) -> Tensor:
    """`(height, n + height)`: in row i, 0 before column n + i and a vast distance from there on."""
    offset = torch.arange(-n, height, dtype=dtype, device=device)
    return (offset - offset[n:].unsqueeze(1) + 1).clamp_(0, 1) * _FAR
