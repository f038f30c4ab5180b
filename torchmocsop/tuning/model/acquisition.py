"""How much a candidate is expected to add to the hypervolume, at a cost linear in the number of objectives.

Probes sample the region that the front does not dominate yet, along random rays from the reference point. A candidate's
score is the weighted sum of its chances to dominate each probe. Only probabilities enter, so the model may predict on
any warped scale.

A bold proposal weighs each probe by the volume that it stands for, which gives the expected hypervolume improvement. A
careful one counts the gain on a logarithmic scale, so that a likely small gain beats the remote chance of a large one.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from torchmocsop.tuning.model.cube import uniform

_RAYS, _DEPTHS = 384, 6
# Most careful proposals look along only a few rays. Otherwise the one region where the model is too hopeful, and which
# lies across many rays, takes every trial.
_NARROW_SHARE, _NARROW_RAYS = 0.85, 2
# Probes lie between these gains in a ray's dominated volume.
_LEAST_GAIN, _MOST_GAIN = 1e-3, 2.0
# The shares of proposals for the middle of the front, and for extending its ends.
_INNER_SHARE, _WIDE_SHARE = 0.15, 0.35
# How far the reference point lies beyond the values it is drawn from, as a share of their range.
_MARGIN = 0.15
_WIDE_FACTOR = 1.5
_EARLY_TRIALS = 20
# A best value that several trials share is probably a floor. Each tie discounts what lies beyond it by this factor.
_TIE_DISCOUNT = 0.2
# A value within this share of an objective's scale is a visit to a probe, whose weight falls as this power of them.
_VISIT_WIDTH, _VISIT_POWER = 0.04, 1.75
_NICHE_WIDTH = 0.15  # radians


class Probes(NamedTuple):
    points: Tensor  # (M, K); the first `_RAYS` are a smaller sample of the same region
    weights: Tensor  # (K,)


def draw_frame(front: Tensor, feasible: Tensor, generator: torch.Generator) -> tuple[Tensor, Tensor]:
    """A reference point and each objective's scale. `feasible` holds all feasible objective vectors, oldest first.

    The true front's range is unknown, so the reference varies from one proposal to the next.
    """
    ideal, choice = front.amin(0), float(uniform(generator))
    lower, median = feasible.quantile(front.new_tensor([0.25, 0.5]), dim=0) - ideal
    # Later trials crowd where the search already is, so the early ones tell the scale of the whole space.
    early = feasible[:_EARLY_TRIALS] - ideal
    extent = front.amax(0) - ideal
    if choice < _INNER_SHARE:
        extent = front.quantile(0.75, dim=0) - ideal
    elif choice > 1 - _WIDE_SHARE:
        extent = _WIDE_FACTOR * extent.maximum(early.amax(0))
    # A diverged trial must not flatten the differences among the others, and a front of one point has no range.
    typical = median.maximum(early.median(0).values)
    extent = extent.minimum((100 * typical).where(typical > 0, math.inf)).maximum(lower)
    for fallback in (median, feasible.amax(0) - ideal, ideal.abs(), torch.ones_like(ideal)):
        extent = extent.where(extent > 1e-12 * ideal.abs() + 1e-200, fallback)
    scale = (1 + _MARGIN) * extent
    return ideal + scale, scale


def draw_rays(n_obj: int, bold: bool, generator: torch.Generator) -> Tensor:
    """(M, R) unit vectors, uniform over the positive orthant."""
    count = _NARROW_RAYS if not bold and uniform(generator) < _NARROW_SHARE else _RAYS
    normal = torch.special.ndtri(0.5 + 0.5 * uniform(generator, n_obj, count)).clamp(1e-6, 8)
    rays: Tensor = normal / normal.norm(dim=0)
    return rays


def place_probes(
    front: Tensor, reference: Tensor, scale: Tensor, rays: Tensor, bold: bool, generator: torch.Generator
) -> Probes:
    n_obj, repeats = len(rays), _RAYS // rays.shape[1]
    room = ((reference - front) / scale).T
    reach = room[0, :, None] / rays[0]
    for objective in range(1, n_obj):
        reach = reach.minimum(room[objective, :, None] / rays[objective])
    reach = reach.amax(0).clamp_min(1e-3).repeat_interleave(repeats)

    # Each ray gets one probe in every stratum of depth, starting from a different one.
    order = torch.arange(_DEPTHS, device="cpu")[:, None] + torch.arange(_RAYS, device="cpu")
    depth = (order % _DEPTHS + uniform(generator, _DEPTHS, _RAYS)) / _DEPTHS
    gain = _LEAST_GAIN * (_MOST_GAIN / _LEAST_GAIN) ** depth
    offsets = rays.repeat_interleave(repeats, dim=1)[:, None] * reach * (1 + gain) ** (1 / n_obj)
    points = reference[:, None] - scale[:, None] * offsets.flatten(1)
    weights = ((reach / reach.max()) ** n_obj).repeat(_DEPTHS)
    return Probes(points, weights * gain.flatten() if bold else weights)


def discount_floors(probes: Probes, feasible: Tensor, scale: Tensor) -> Probes:
    """Weigh down probes beyond a value such as zero loss, which a model expects to beat for ever."""
    ideal = feasible.amin(0)
    ties = (feasible <= ideal + 1e-4 * scale).sum(0, dtype=ideal.dtype) - 1
    belief = (_TIE_DISCOUNT**ties).clamp_min(1e-3)[:, None]
    return Probes(probes.points, probes.weights * belief.where(probes.points < ideal[:, None], 1.0).prod(0))


def discount_visits(probes: Probes, feasible: Tensor, scale: Tensor) -> Probes:
    """Weigh down probes whose values many trials have had, though none has had them all at once.

    That marks a trade-off which the model doubts, such as cheap networks that are either accurate or broken.
    """
    ordered, width = feasible.T.contiguous().sort(1).values, _VISIT_WIDTH * scale[:, None]
    visits = torch.searchsorted(ordered, probes.points + width) - torch.searchsorted(ordered, probes.points - width)
    return Probes(probes.points, probes.weights * visits.double().log1p().mean(0).mul(-_VISIT_POWER).exp())


def niche_counts(f: Tensor, tried: Tensor, scale: Tensor) -> Tensor:
    """(k,) how many `tried` objective vectors lie in about the same direction from their ideal as each of `f`."""
    ideal = tried.amin(0)

    def direction(points: Tensor) -> Tensor:
        above = ((points - ideal) / scale).clamp(1e-3, 1e3).float()
        return above / above.square().sum(1, keepdim=True).sqrt()

    return ((direction(f) @ direction(tried).T - 1) / _NICHE_WIDTH**2).exp_().sum(1)


def expected_improvement(mean: Tensor, deviation: Tensor, probes: Probes, rough: bool = False) -> tuple[Tensor, Tensor]:
    """(k,) scores for (M, k) independent normal predictions, and a lower bound on the chance of any gain.

    `rough` uses a share of the probes.
    """
    points, weights = (part[..., : _RAYS if rough else None].float() for part in probes)
    slope = (math.sqrt(0.5) / deviation).float()[..., None]
    chances = (points[:, None] - mean.float()[..., None]).mul_(slope).erf_().add_(1).mul_(0.5).prod(0)
    return (chances @ weights).double() / len(weights), chances.amax(1).double()
