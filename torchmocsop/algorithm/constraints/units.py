"""A violation that does not depend on the units in which the user states each constraint."""

from typing import NamedTuple

import torch
from torch import Tensor

from torchmocsop.algorithm.backend.shortcuts import may_hold
from torchmocsop.algorithm.population import Population, violation_of


class Units(NamedTuple):
    size: Tensor  # (runs, 1, C); 0 while a constraint has shown no finite value but 0


def measure_units(g: Tensor) -> Units:
    """Each constraint's median magnitude in `g`, `(runs, n, C)`."""
    magnitude = g.abs()
    counted = (magnitude > 0) & magnitude.isfinite()
    count = counted.sum(1, keepdim=True)
    ordered = magnitude.masked_fill(~counted, torch.inf).sort(1).values
    return Units(ordered.gather(1, ((count - 1) // 2).clamp(min=0)).masked_fill(count == 0, 0))


def completed(units: Units, g: Tensor) -> Units:
    """Only missing units are measured. If all followed the swarm, a constraint nearly met would outweigh the others."""
    missing = units.size == 0
    return Units(torch.where(missing, measure_units(g).size, units.size)) if may_hold(missing) else units


def in_units(points: Population, units: Tensor, tolerance: Tensor | float = 0.0) -> Population:
    """The points with the violation that they have in these `units`, beyond a `tolerance` in the user's."""
    g, limits = points.g, torch.finfo(points.g.dtype)
    # No violation may round to nothing, or tie with a penalty.
    excess = ((g - tolerance) / units.masked_fill(units == 0, 1)).clamp(min=2 * limits.tiny)
    # The clamp passes NaN on. An infinite violation is beyond even an infinite tolerance.
    excess = torch.where(g > tolerance, excess, g.clamp(max=0)).masked_fill(g == torch.inf, limits.max)
    return points._replace(violation=violation_of(points.f, excess))
