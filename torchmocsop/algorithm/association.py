"""Association of points with the reference direction at the smallest angle.

Unit vectors are rounded to a grid of about 2^-20 and compared in float64, where every product and sum of these
integers is exact. So the answer does not depend on the device, on TF32 or on the order of summation, and the index of
a direction fits in the low bits of its score: a plain maximum, which is much faster than an argmax, finds it.
"""

import torch
from torch import Tensor

# Scores per block: a CPU wants them in its cache, a GPU wants few launches.
_CPU_BLOCK = 1 << 16
_GPU_BLOCK = 1 << 25


def associate(unit: Tensor, directions: Tensor) -> Tensor:
    """Index `(runs, n)` of the nearest of the unit `directions`, `(M, K)`, to each unit vector of `(runs, M, n)`."""
    runs, n_obj, n = unit.shape
    n_directions = directions.shape[1]
    index_bits = n_directions.bit_length()
    grid, shift = 2.0 ** ((50 - index_bits) // 2), 2.0**index_bits
    points = (unit.double() * grid).round_()
    nodes = (directions.double() * grid).round_()
    # |p − w|² is smallest where 2p·w − |w|² is largest.
    offset = torch.arange(n_directions, dtype=torch.float64, device=unit.device) - shift * nodes.square().sum(0)
    nodes = nodes * (2 * shift)
    if torch.compiler.is_compiling():
        # Written out, the sum fuses with the maximum, and the n × K scores never reach memory.
        scores = offset
        for objective in range(n_obj):
            scores = scores + points[:, objective, :, None] * nodes[objective]
        best = scores.amax(-1)
    else:
        rows = torch.cat([points, points.new_ones(runs, 1, n)], 1).mT.reshape(runs * n, n_obj + 1)
        columns = torch.cat([nodes, offset.unsqueeze(0)])
        block = _CPU_BLOCK if unit.device.type == "cpu" else _GPU_BLOCK
        best = torch.cat([(part @ columns).amax(1) for part in rows.split(max(32, block // n_directions))])
    return best.view(runs, n).long() & ((1 << index_bits) - 1)


def along_and_across(points: Tensor, directions: Tensor, niche: Tensor) -> tuple[Tensor, Tensor]:
    """How far each of `points`, `(runs, M, n)`, lies along its own direction, and how far from it."""
    own = directions.expand(len(points), -1, -1).gather(2, niche.unsqueeze(1).expand_as(points))
    along = (points * own).sum(1)
    return along, (points - along.unsqueeze(1) * own).square().sum(1).sqrt()


def to_unit(points: Tensor) -> Tensor:
    """`points`, `(runs, M, n)`, scaled to length 1. The origin stays where it is."""
    return points / points.square().sum(1, keepdim=True).sqrt().clamp(min=1e-18)
