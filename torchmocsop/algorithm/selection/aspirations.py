"""Filling the last front with the points around the parts of the front that are nearest to aspiration points.

Each place in the archive has a target just beyond such a part, and goes to the candidate that falls least short of it.
A candidate never falls shorter than one that it dominates, so the targets pull toward the front as well as along it.
"""

import functools
from typing import NamedTuple

import torch
from torch import Tensor

from torchmocsop.algorithm.backend.blocks import block_size, in_blocks
from torchmocsop.algorithm.backend.constants import positions
from torchmocsop.algorithm.selection.normalization import Frame, plane_normal

# How far beyond the front the targets lie, in widths.
_LEAD = 0.5
# In normalised space. Farther than this, an aspiration says no more than its direction does.
_FARTHEST = 1e3
# In normalised space. An error in the front's normal moves a target in proportion.
_LONGEST_PULL = 0.25
# An end of the front is the point nearest to an axis. Its distance along the axis counts this much.
_ALONG_AXIS = 1e-2
_AVERAGED_ONE_IN = 6
_CPU_BLOCK = 1 << 17


class Aspirations(NamedTuple):
    """The parts of the front that the user wants."""

    points: Tensor  # (A, M), minimised
    width: float  # of each part, as a share of the front's range in each objective


def aspiration_priority(aspirations: Aspirations, frame: Frame, points: Tensor, members: Tensor, size: int) -> Tensor:
    """A key `(runs, n)` from 1 up, smaller is better, for the `members` among the normalised `points`, `(runs, M, n)`.

    The M ends of the front come first: without them, its scale would be lost.
    """
    targets = _targets(aspirations, frame, points, members, size)
    rivals = points.masked_fill(~members.unsqueeze(1), torch.inf)
    regret = torch.full_like(points[:, 0], torch.inf)
    wins = torch.zeros_like(members)
    for some in in_blocks(targets, max(1, block_size(points, _CPU_BLOCK) // regret.numel()), 2):
        shortfall = torch.zeros_like(regret).unsqueeze(1)
        for own, target in zip(rivals.unbind(1), some.unbind(1), strict=True):
            excess = (own.unsqueeze(1) - target.unsqueeze(2)).relu_()
            shortfall = torch.addcmul(shortfall, excess, excess)
        least, winners = shortfall.min(2, keepdim=True)
        regret = torch.minimum(regret, (shortfall - least).amin(1))
        wins = wins.scatter(1, winners.squeeze(2), True)
    squares = points.double().square()
    off_axis = squares.sum(1, keepdim=True) - squares * (1 - _ALONG_AXIS**2)
    ends = off_axis.masked_fill(~members.unsqueeze(1), torch.inf).argmin(2)
    # Places that several targets gave to one point are left to those who came closest to winning.
    return (regret.double().nan_to_num(nan=1e100, posinf=1e100) + 3).masked_fill(wins, 2).scatter(1, ends, 1)


def _targets(aspirations: Aspirations, frame: Frame, points: Tensor, members: Tensor, size: int) -> Tensor:
    """`(runs, M, N − M)`, shared evenly among the aspirations."""
    _, n_obj, n = points.shape
    wanted = ((aspirations.points.T - frame.ideal) / frame.unit()).nan_to_num(0)
    # Beyond the worst value on the front, all values ask for the same: nothing.
    wanted = wanted.clamp(max=1) / (wanted.amin(1, keepdim=True) / -_FARTHEST).clamp(min=1)
    distance = (points.unsqueeze(2) - wanted.unsqueeze(3)).square().sum(1)
    # The first N have survived a selection. A poor newcomer could be nearer to an aspiration that is easy to reach.
    distance = distance.masked_fill((positions(n, points.device) >= size), torch.finfo(points.dtype).max)
    # Which one member is nearest depends more on how far it has converged than on where it lies.
    count = max(1, size // (_AVERAGED_ONE_IN * len(aspirations.points)))
    least, nearest = distance.masked_fill(~members.unsqueeze(1), torch.inf).topk(count, largest=False)
    nearest = nearest.where(least < torch.finfo(points.dtype).max, nearest[..., :1]).flatten(1)
    centre = points.gather(2, nearest.unsqueeze(1).expand(-1, n_obj, -1)).unflatten(2, (-1, count)).mean(3)
    normal = _normals(points[..., :size], members[:, :size], centre, aspirations.width)
    # Every other target is drawn along the front toward the aspiration. Otherwise a part could only creep there.
    way = wanted - centre
    way = way / (way.square().sum(1, keepdim=True).sqrt() / _LONGEST_PULL).clamp(min=1)
    way = way - (way * normal).sum(1, keepdim=True) * normal

    owner, is_drawn, offsets = _places(size - n_obj, len(aspirations.points), n_obj, points.dtype, points.device)
    centre, normal = centre[..., owner] + is_drawn * way[..., owner], normal[..., owner]
    along = (offsets * normal).sum(1, keepdim=True)
    return torch.add(centre, aspirations.width * (offsets - (along + _LEAD) * normal))


def _normals(points: Tensor, members: Tensor, centre: Tensor, width: float) -> Tensor:
    """The front's unit normal at each `centre`, `(runs, M, A)`: the direction in which the members there vary least.

    One step of inverse iteration finds it. Where they are few or scattered, it stays near the diagonal.
    """
    offset = ((points.unsqueeze(1) - centre.mT.unsqueeze(3)) / width).double()
    is_near = (offset.abs().amax(2, keepdim=True) < 1.5) & members[:, None, None]
    count, offset = is_near.sum(3, keepdim=True).clamp(min=1), offset.where(is_near, 0)
    offset = (offset - offset.sum(3, keepdim=True) / count) * is_near
    ridge = torch.eye(points.shape[1], dtype=offset.dtype, device=offset.device) * 1e-3
    normal = plane_normal((offset @ offset.mT / count + ridge).flatten(0, 1)).view(offset.shape[:3]).mT.clamp(min=1e-9)
    return (normal / normal.square().sum(1, keepdim=True).sqrt()).to(points.dtype)


# Not a `constant`, whose making is traced: Sobol's engine cannot be.
@functools.lru_cache(maxsize=16)
@torch.inference_mode(False)
def _places(count: int, n_parts: int, n_obj: int, dtype: torch.dtype, device: torch.device) -> tuple[Tensor, ...]:
    """For `count` targets, given to the parts in turn: each one's part, whether it is drawn, and its offset."""
    place = torch.arange(count, device=device)
    return place % n_parts, place // n_parts % 2, _offsets(count, n_parts, n_obj).to(device, dtype)


def _offsets(count: int, n_parts: int, n_obj: int) -> Tensor:
    """`(M, count)` offsets that sum to 0 and stay within ±½, for the parts in turn. Each part's first is 0."""
    per_part = -(-count // n_parts)
    if n_obj == 2:
        steps = torch.linspace(-0.5, 0.5, per_part | 1, dtype=torch.float64, device="cpu")
        chosen = torch.stack([steps, -steps], 1)[steps.abs().argsort(stable=True)]
    else:
        with torch.device("cpu"):
            chosen = torch.quasirandom.SobolEngine(n_obj).draw(per_part + 1, dtype=torch.float64)[1:] - 0.5
        chosen = chosen - chosen.mean(1, keepdim=True)
        chosen = chosen / (2 * chosen.abs().amax(1, keepdim=True)).clamp(min=1)
    return chosen.repeat_interleave(n_parts, 0)[:count].T.contiguous()
