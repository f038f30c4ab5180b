"""Filling the places of empty niches with isolated points, which spreads the archive over an irregular front.

Farthest-point selection is sequential, but its result is a fixed point of one parallel step: score each point by the
distance to the nearest one ahead of it in a queue, and queue by that score. The archive is kept in the order of the
last step, so one step per selection is enough to follow the moving front.
"""

import torch
from torch import Tensor

from torchmocsop.algorithm.blocks import block_size
from torchmocsop.algorithm.fusion import fuses_pairs

# With more objectives, dominance lets poor points through, and they look isolated because they are poor. Distance then
# counts only the objectives in which a point is the better one (shift-based density; Li, Yang and Liu, 2014).
MOST_PLAIN_OBJECTIVES = 3
_CPU_BLOCK = 1 << 17
_FAR = 1e30


def isolation(points: Tensor, settled: Tensor, waiting: Tensor) -> Tensor:
    """Squared distance `(runs, n)` from each `waiting` point to the nearest that is `settled` or waits ahead of it.

    `points` is `(runs, M, n)`, in the order of the queue.
    """
    n_settled, n_waiting = settled.cumsum(1), waiting.cumsum(1)
    row = torch.arange(points.shape[2], device=points.device)
    behind = torch.where(waiting, n_waiting - 1, n_waiting[:, -1:] + row - n_settled - n_waiting)
    place = torch.where(settled, n_settled - 1, n_settled[:, -1:] + behind)
    queue = torch.empty_like(points).scatter(2, place.unsqueeze(1).expand_as(points), points)
    return _nearest_ahead(queue).gather(1, place)


def _nearest_ahead(queue: Tensor) -> Tensor:
    runs, n_obj, n = queue.shape
    pairs = block_size(queue, _CPU_BLOCK)
    # Each block of points looks only as far as its own end, which saves up to half of the pairs.
    height = -(-n // 3)
    if not fuses_pairs(n_obj):
        height = min(height, max(16, pairs // (runs * n)))
    offset = torch.arange(-n, height, dtype=queue.dtype, device=queue.device)
    not_ahead = (offset - offset[n:].unsqueeze(1) + 1).clamp_(0, 1) * _FAR
    others, owns = queue.unsqueeze(2).unbind(1), queue.unsqueeze(3).unbind(1)
    least = []
    for first in range(0, n, height):
        stop = min(n, first + height)
        squared = not_ahead[: stop - first, n - first : n - first + stop]
        for other, own in zip(others, owns, strict=True):
            lead = other[:, :, :stop] - own[:, first:stop]
            lead = lead.relu_() if n_obj > MOST_PLAIN_OBJECTIVES else lead
            squared = torch.addcmul(squared, lead, lead, out=lead)
        least.append(squared.amin(2))
    return torch.cat(least, 1)
