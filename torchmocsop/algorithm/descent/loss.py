"""The single number that a gradient step lowers: a smooth Chebyshev value, plus a term for the constraints."""

from typing import NamedTuple

import torch
from torch import Tensor

from torchmocsop.algorithm.selection.normalization import Frame

# Sign-based steps jam in a sharp ridge, so the maximum is rounded off over this part of a point's size.
SMOOTHING = 0.05
# Every objective keeps this weight, so a variable that only a slack objective depends on still improves.
AUGMENTATION = 0.01
# The augmented Lagrangian's ρ, for constraints in units of their spread.
STIFFNESS = 1.0
# The part of the usual multiplier update that is made per step, as one step is far from a whole minimisation.
MULTIPLIER_RATE = 0.1
# A normalised front is about 1 from the origin. A point that dominates all others must not get a size of 0.
_SMALLEST_SIZE = 0.1


class Scalarization(NamedTuple):
    """What each of K points descends toward. Every field is `(runs, K, ·)`, or `(k, ·)` for chosen rows."""

    direction: Tensor  # M, on the simplex or just beyond its edge
    origin: Tensor  # M, in the objectives' units
    unit: Tensor  # M: the frame's scale times the point's size, so that the point itself is near the simplex
    multiplier: Tensor  # C
    spread: Tensor  # C: the constraints' units

    def rows(self, rows: Tensor) -> "Scalarization":
        """The rows of the flattened `(runs * K)` points. Unlike inference tensors, these copies can enter a graph."""
        return Scalarization(*(part.flatten(0, 1).index_select(0, rows) for part in self))


def origin_and_unit(f: Tensor, frame: Frame) -> tuple[Tensor, Tensor]:
    """The fields of a `Scalarization` that follow the objectives `f`, `(runs, K, M)`, and the frame."""
    origin = frame.ideal.mT.nan_to_num(posinf=0)
    scale = frame.scale.mT.masked_fill(frame.scale.mT == 0, 1)
    size = ((f - origin) / scale).abs().sum(2, keepdim=True).nan_to_num(1, posinf=1)
    return origin.expand_as(f), scale * size.clamp(min=_SMALLEST_SIZE)


def chebyshev(f: Tensor, scalarization: Scalarization) -> Tensor:
    """Smaller is better. As the unit follows the point, descent ends where the direction's ray meets the front."""
    y = (f - scalarization.origin) / scalarization.unit
    return SMOOTHING * ((y - scalarization.direction) / SMOOTHING).logsumexp(-1) + AUGMENTATION * y.sum(-1)


def descent_loss(f: Tensor, g: Tensor, scalarization: Scalarization) -> Tensor:
    """The augmented Lagrangian of the Chebyshev value, which lets a point slide along an active constraint."""
    if not g.shape[-1]:
        return chebyshev(f, scalarization)
    pressure = (scalarization.multiplier + STIFFNESS * g / scalarization.spread).relu()
    return chebyshev(f, scalarization) + pressure.square().sum(-1) / (2 * STIFFNESS)


def constraint_spread(g: Tensor) -> Tensor:
    """A unit `(runs, 1, C)` for each constraint of `g`, `(runs, n, C)`: its mean magnitude, or else 1."""
    spread = g.nan_to_num(0, 0, 0).abs().mean(1, keepdim=True)
    return spread.masked_fill(spread == 0, 1)


def follow(scalarization: Scalarization, f: Tensor, g: Tensor, frame: Frame) -> Scalarization:
    """The scalarization for the next step of points that had the values `f` and `g`."""
    origin, unit = origin_and_unit(f, frame)
    multiplier = scalarization.multiplier
    if g.shape[2]:
        multiplier = (
            multiplier + MULTIPLIER_RATE * STIFFNESS * (g / scalarization.spread).nan_to_num(0).clamp(-1, 1)
        ).relu()
    return Scalarization(scalarization.direction, origin, unit, multiplier, scalarization.spread)


def improves(new: Tensor, old: Tensor, scalarization: Scalarization, margin: float = 0.0) -> Tensor:
    """Whether `new` beats `old` by a relative `margin`. Each is `(runs, K, M + 1)`: objectives, then the violation."""
    new_value, old_value = chebyshev(torch.stack([new, old])[..., :-1], scalarization)
    new_violation, old_violation = new[..., -1], old[..., -1]
    both_feasible = new_violation + old_violation == 0
    return torch.where(both_feasible, new_value < old_value - margin, new_violation < old_violation * (1 - margin))
