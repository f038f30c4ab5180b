"""Objective space normalisation (Eq. 9), as in NSGA-III. Objectives are columns here: `(runs, M, n)`."""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import threshold

from torchmocsop.algorithm.backend.blocks import block_size, in_blocks, joined
from torchmocsop.algorithm.backend.constants import affine, constant, number
from torchmocsop.algorithm.backend.fusion import has_traced_form
from torchmocsop.algorithm.presets import Preset

# NSGA-III's weight for the objectives other than the axis whose extreme point is sought.
_OFF_AXIS_WEIGHT = 1e-6
# With this one, a far point that is nearer the axis by a hair is not taken for the extreme.
_ROBUST_OFF_AXIS_WEIGHT = 1e-3
# Normalised values are capped so that their squares can be summed in float32.
_FARTHEST = 1e15
_CPU_BLOCK = 1 << 18


class Frame(NamedTuple):
    """The origin and the units of normalised objective space, each `(runs, M, 1)`."""

    ideal: Tensor  # the best feasible value so far; infinite until there is one
    scale: Tensor  # the intercepts b of Eq. 9; 0 until they are known

    def normalize(self, columns: Tensor) -> Tensor:
        """Eq. 9. An objective without a scale, such as a constant one, is left in its own units."""
        return self.rescale(columns - self.ideal)

    def unit(self) -> Tensor:
        """The scale, with 1 where there is none."""
        return threshold(self.scale, 0, 1)

    def rescale(self, shifted: Tensor) -> Tensor:
        """The same for objectives from which the ideal point is subtracted already."""
        return (shifted / self.unit()).clamp_(0, _FARTHEST)


def blank_frame(runs: int, n_obj: int, like: Tensor) -> Frame:
    """The frame before any evaluation."""
    return Frame(like.new_full((runs, n_obj, 1), torch.inf), like.new_zeros(runs, n_obj, 1))


def refit(frame: Frame, columns: Tensor, outside: Tensor, preset: Preset) -> tuple[Frame, Tensor]:
    """The frame of the points that are not `outside`, a mask `(runs, 1, n)`, and those points in it; the others are 0.

    The points must include the first front.
    """
    # Whatever is outside is dominated or infinite, so it cannot lower the minimum.
    ideal = torch.minimum(frame.ideal, columns.amin(2, keepdim=True))
    shifted = (columns - ideal).masked_fill_(outside, 0)
    # Extreme points are sought in provisional units, so that the user's units make no difference.
    unit = affine(shifted.sum(2, keepdim=True), 1 / shifted.shape[2]).clamp_(min=torch.finfo(columns.dtype).tiny)
    weight = _ROBUST_OFF_AXIS_WEIGHT if preset.robust_scale else _OFF_AXIS_WEIGHT
    points = shifted / unit
    intercepts, failed = _intercepts(points, _extreme_rows(points, outside, weight))
    frame = Frame(ideal, torch.where(failed, shifted.amax(2, keepdim=True), intercepts * unit))
    return frame, frame.rescale(shifted)


def _extreme_rows(points: Tensor, outside: Tensor, weight: float) -> Tensor:
    """`(runs, 1, M)`: for each axis, the point of least achievement scalarising value."""
    n_obj = points.shape[1]
    rivals = points.masked_fill(outside, torch.inf).unsqueeze(1)
    per_block = max(1, block_size(points, _CPU_BLOCK) // points.numel())
    axes = in_blocks(_axis_weights(n_obj, weight, points.dtype, points.device), per_block, 0)
    achievement = joined([(rivals * some).amax(2) for some in axes], 1)
    return achievement.argmin(2).unsqueeze(1)


@constant
def _axis_weights(n_obj: int, weight: float, dtype: torch.dtype, device: torch.device) -> Tensor:
    """`(M, M, 1)`: the factors of the objectives for each axis."""
    on_axis = torch.eye(n_obj, dtype=torch.bool, device=device).unsqueeze(2)
    return torch.ones(n_obj, n_obj, 1, dtype=dtype, device=device).masked_fill(on_axis, weight)


def _intercepts(points: Tensor, rows: Tensor) -> tuple[Tensor, Tensor]:
    """Where the hyperplane through the extreme points cuts the axes, and the runs in which it fails to."""
    extremes = points.gather(2, rows.expand(-1, points.shape[1], -1))
    intercepts = plane_normal(extremes.mT.double()).reciprocal_().to(extremes.dtype)
    unusable = intercepts.clamp(_OFF_AXIS_WEIGHT, 1 / _OFF_AXIS_WEIGHT) != intercepts
    # If two axes share a point there is no plane, though rounding may let the solver find one.
    return intercepts, (rows == rows.mT).triu_(1).logical_or_(unusable).any((1, 2), keepdim=True)


@has_traced_form
def plane_normal(points: Tensor) -> Tensor:
    """The a, `(runs, M, 1)`, for which a·p = 1 for each row p of `points`, `(runs, M, M)`."""
    normal: Tensor = torch.linalg.solve_ex(points, number(1, points).expand(*points.shape[:2], 1))[0]
    return normal
