"""Objective space normalisation (Eq. 9), as in NSGA-III. Objectives are columns here: `(runs, M, n)`."""

from typing import NamedTuple

import torch
from torch import Tensor

from torchmocsop.algorithm.presets import Preset

# NSGA-III's weight for the objectives other than the axis whose extreme point is sought.
_OFF_AXIS_WEIGHT = 1e-6
# With this one, a far point that is nearer the axis by a hair is not taken for the extreme.
_ROBUST_OFF_AXIS_WEIGHT = 1e-3
# Normalised values are capped so that their squares can be summed in float32.
_FARTHEST = 1e15


class Frame(NamedTuple):
    """The origin and the units of normalised objective space, each `(runs, M, 1)`."""

    ideal: Tensor  # the best feasible value so far; infinite until there is one
    scale: Tensor  # the intercepts b of Eq. 9; 0 until they are known

    def normalize(self, columns: Tensor) -> Tensor:
        """Eq. 9. An objective without a scale, such as a constant one, is left in its own units."""
        return ((columns - self.ideal) / self.scale.masked_fill(self.scale.logical_not(), 1)).clamp_(0, _FARTHEST)


def blank_frame(runs: int, n_obj: int, like: Tensor) -> Frame:
    """The frame before any evaluation."""
    return Frame(like.new_full((runs, n_obj, 1), torch.inf), like.new_zeros(runs, n_obj, 1))


def refit(frame: Frame, columns: Tensor, outside: Tensor, preset: Preset) -> Frame:
    """The frame of the points that are not `outside`, a mask `(runs, 1, n)`. They include the first front."""
    # Whatever is outside is dominated or infinite, so it cannot lower the minimum.
    ideal = torch.minimum(frame.ideal, columns.amin(2, keepdim=True))
    shifted = (columns - ideal).masked_fill_(outside, 0)
    extent = shifted.amax(2, keepdim=True)
    # Extreme points are sought in provisional units, so that the user's units make no difference.
    unit = shifted.mean(2, keepdim=True).clamp_(min=torch.finfo(columns.dtype).tiny)
    weight = _ROBUST_OFF_AXIS_WEIGHT if preset.robust_scale else _OFF_AXIS_WEIGHT
    intercepts, valid = _intercepts(_extreme_points(shifted / unit, outside, weight))
    scale = torch.where(valid, intercepts * unit, extent)
    return Frame(ideal, torch.minimum(scale, extent) if preset.robust_scale else scale)


def _extreme_points(points: Tensor, outside: Tensor, weight: float) -> Tensor:
    """`(runs, M, M)`, where column j is the point of least achievement scalarising value for axis j."""
    n_obj = points.shape[1]
    largest, largest_axis = points.max(1, keepdim=True)
    is_largest = largest_axis == torch.arange(n_obj, device=points.device).unsqueeze(1)
    runner_up = points.masked_fill(is_largest, 0).amax(1, keepdim=True)
    off_axis = torch.where(is_largest, runner_up, largest)
    achievement = torch.maximum(points * weight, off_axis).masked_fill_(outside, torch.inf)
    return points.gather(2, achievement.min(2).indices.unsqueeze(1).expand(-1, n_obj, -1))


def _intercepts(extremes: Tensor) -> tuple[Tensor, Tensor]:
    """Where the hyperplane through the extreme points cuts the axes, and whether it does so for each run."""
    matrix = extremes.mT.double()
    normal, _ = torch.linalg.solve_ex(matrix, torch.ones_like(matrix[..., :1]))
    intercepts = normal.reciprocal().to(extremes.dtype)
    # A singular system gives infinities or NaN, which fail this test too.
    return intercepts, (intercepts.clamp(_OFF_AXIS_WEIGHT, 1 / _OFF_AXIS_WEIGHT) == intercepts).all(1, keepdim=True)
