"""Walkers: copies of archive members that follow gradients toward a reference direction each.

A walker takes sign-based steps with one step size per variable (iRprop−, Igel and Hüsken 2000), so neither a learning
rate nor the gradient's magnitude matters. It walks on while it improves. If it ends without having beaten the archive,
its row of the batch rests for ever longer, and holds ordinary children meanwhile. So evaluations go to gradients as far
as they pay, while every batch keeps its shape and no run affects another.
"""

from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchmocsop.algorithm.descent.loss import Scalarization, constraint_spread, follow, improves, origin_and_unit
from torchmocsop.algorithm.population import PENALTY, Box, Population
from torchmocsop.algorithm.random import RandomSource, pick
from torchmocsop.algorithm.selection.normalization import Frame

# There is a walker for every so many particles. A round is as many steps, about N points, and ends with a selection.
STEPS_PER_ROUND = 4
ROUNDS_PER_GENERATION = 6
# Step sizes as parts of the box. Long first steps pass over ripples; short ones keep what the start has achieved.
FIRST_STEP = (1e-3, 1e-1)
LONGEST_STEP = 0.2
# What a step size is multiplied by when the sign of its gradient repeats, and when it flips.
GROW, SHRINK = 1.2, 0.5
# The relative gain per generation that keeps a walker going, and the lead over the archive at which it has paid.
PROGRESS = 3e-3
PAYOFF = 1e-2
# After so many walkers in a row that did not pay, a row's rest stops doubling.
MOST_MISSES = 3
# The others start from the archive's best member for their direction.
RANDOM_STARTS = 0.5
# A direction on an edge of the simplex is aimed this far beyond it. Otherwise no walker would leave the known front.
OVERSHOOT = 0.2
_ON_EDGE = 1e-5
# Keeps a direction on the simplex's edge from ignoring all but one objective when members are ranked for it.
_LEAST_WEIGHT = 0.02
# Numbers in one table of directions, objectives and members.
_BLOCK = 1 << 20


class Walkers(NamedTuple):
    """K walkers per run. An outcome is `(runs, K, M + 1)`: objectives, then the violation."""

    x: Tensor  # (runs, K, D), to be evaluated next
    step: Tensor  # (runs, K, D)
    sign: Tensor  # (runs, K, D): minus the direction of the last move
    scalarization: Scalarization
    best: Tensor  # the best outcome of this generation
    earlier_best: Tensor  # and of the one before
    rival: Tensor  # the archive's best outcome for the direction when the walker set out
    active: Tensor  # (runs, K), bool
    rest: Tensor  # (runs, K): generations until the row gets a new walker
    misses: Tensor  # (runs, K): the row's latest walkers that did not pay


class Descent:
    """Starts, moves and retires the walkers. `directions` is `(M, N)`."""

    def __init__(self, box: Box, random: RandomSource, directions: Tensor) -> None:
        self._box, self._random = box, random
        self._directions = (directions / directions.sum(0)).T
        self._width = box.upper - box.lower
        self._longest = LONGEST_STEP * self._width
        # A shorter step could be lost in rounding, and would then never grow again.
        resolution = torch.finfo(box.lower.dtype).eps * torch.maximum(box.lower.abs(), box.upper.abs())
        self._shortest = torch.minimum(resolution, self._longest)
        self.n_walkers = max(1, len(self._directions) // STEPS_PER_ROUND)
        self.steps_per_round = min(STEPS_PER_ROUND, len(self._directions))
        self.steps_per_generation = ROUNDS_PER_GENERATION * self.steps_per_round

    def initial_state(self, archive: Population) -> Walkers:
        """Rows whose rest ends at the first `review`."""
        x, f, g, violation = (part[:, : self.n_walkers] for part in archive)
        outcome, zero = _outcome(Population(x, f, g, violation)), torch.zeros_like(violation, dtype=torch.long)
        return Walkers(x, x, x, Scalarization(f, f, f, g, g), outcome, outcome, outcome, zero > 0, zero + 1, zero)

    def review(self, walkers: Walkers, archive: Population, frame: Frame) -> Walkers:
        """The walkers of a new generation: those that still improve, and new ones in the rows that do not rest."""
        fresh = self._set_out(archive, frame)
        goes_on = walkers.active & improves(walkers.best, walkers.earlier_best, walkers.scalarization, PROGRESS)
        ends = (walkers.rest == 0) & ~goes_on
        paid = improves(walkers.best, walkers.rival, walkers.scalarization, PAYOFF)
        misses = torch.where(ends, (walkers.misses + 1).clamp(max=MOST_MISSES) * ~paid, walkers.misses)
        rest = torch.where(ends, 2**misses - 1, (walkers.rest - 1).clamp(min=0))
        chosen: Walkers = _either(goes_on, walkers._replace(earlier_best=walkers.best), fresh)
        return chosen._replace(best=fresh.best, active=rest == 0, rest=rest, misses=misses)

    def propose(self, walkers: Walkers, children: Tensor) -> tuple[Tensor, Tensor]:
        """The walkers' positions, with `children` in the rows that have no walker; and the children left over."""
        count = self.n_walkers
        return torch.where(walkers.active.unsqueeze(2), walkers.x, children[:, :count]), children[:, count:]

    def update(self, walkers: Walkers, told: Population, gradient: Tensor, frame: Frame) -> Walkers:
        """One step, from the values and gradients of the walkers' batch."""
        scalarization, outcome = follow(walkers.scalarization, told.f, told.g, frame), _outcome(told)
        is_best = walkers.active & improves(outcome, walkers.best, scalarization)
        best = torch.where(is_best.unsqueeze(2), outcome, walkers.best)
        lost = told.violation.isinf() | (told.f.abs().amax(2) >= PENALTY)
        x, step, sign, moves = self._step(walkers, gradient, lost)
        return walkers._replace(
            x=x, step=step, sign=sign, scalarization=scalarization, best=best, active=walkers.active & moves
        )

    def _step(self, walkers: Walkers, gradient: Tensor, lost: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """New positions, step sizes and signs, and who has anywhere to go. A `lost` walker goes half a step back.

        Masks are numbers here, because arithmetic is several times faster than `where` on a CPU.
        """
        back = lost.unsqueeze(2).to(gradient.dtype)
        sign = gradient.nan_to_num(0).sign_().mul_(1 - back)
        agreement = sign * walkers.sign
        # The parabola through SHRINK, 1 and GROW at -1, 0 and 1.
        factor = (agreement * ((GROW + SHRINK) / 2 - 1)).add_((GROW - SHRINK) / 2).mul_(agreement).add_(1 - back / 2)
        step = factor.mul_(walkers.step).clamp_(self._shortest, self._longest)
        # A variable whose sign has flipped waits for one step.
        flipped = agreement.clamp_(max=0)
        sign.addcmul_(sign, flipped).addcmul_(back, walkers.sign, value=-1)
        x = torch.addcmul(walkers.x, sign, step, value=-1).clamp_(*self._box)
        # Taken from the actual move, so that pushing against a bound does not lengthen the step.
        sign = (walkers.x - x).sign_().mul_(1 - 2 * back)
        return x, step, sign, flipped.addcmul_(sign, sign, value=-1).amin(2) < 0

    def _set_out(self, archive: Population, frame: Frame) -> Walkers:
        """New walkers with random directions, each from the best member for its direction or from a random one."""
        n = archive.x.shape[1]
        uniform = self._random.uniform(self.n_walkers, 4)
        direction = self._draw_directions(uniform[..., 0])
        leader = best_for(direction, archive, frame)
        start = archive.take(torch.where(uniform[..., 1] < RANDOM_STARTS, pick(uniform[..., 2], n), leader))
        shortest, longest = FIRST_STEP
        step = self._width * (longest * (shortest / longest) ** uniform[..., 3:])
        spread = constraint_spread(archive.g).expand_as(start.g)
        target = direction.masked_fill(direction < _ON_EDGE, -OVERSHOOT)
        scalarization = Scalarization(target, *origin_and_unit(start.f, frame), torch.zeros_like(start.g), spread)
        nothing = pad(torch.zeros_like(start.f), (0, 1), value=torch.inf)
        rival = _outcome(archive).take_along_dim(leader.unsqueeze(2), 1)
        zero = torch.zeros_like(leader)
        return Walkers(
            start.x, step, torch.zeros_like(step), scalarization, nothing, nothing, rival, zero == 0, zero, zero
        )

    def _draw_directions(self, uniform: Tensor) -> Tensor:
        """Random reference directions, after a few that each seek one objective's best and so widen the front."""
        n, n_obj = self._directions.shape
        count = min(n_obj, self.n_walkers // 2)
        objectives = torch.arange(n_obj, device=uniform.device)
        sought = objectives.expand(len(uniform), -1) if count == n_obj else pick(uniform[:, :count], n_obj)
        others = (sought.unsqueeze(2) != objectives).to(uniform.dtype) / max(1, n_obj - 1)
        return torch.cat([others, self._directions[pick(uniform[:, count:], n)]], 1)


def best_for(direction: Tensor, archive: Population, frame: Frame) -> Tensor:
    """For each `direction`, `(runs, K, M)`, the least violating member with the least Chebyshev value."""
    columns = frame.normalize(archive.f.mT).nan_to_num(0)
    excluded = (archive.violation > archive.violation.amin(1, keepdim=True)).unsqueeze(1)
    best = []
    for weights in (direction + _LEAST_WEIGHT).split(max(1, _BLOCK // columns.numel()), 1):
        value = (columns.unsqueeze(1) / weights.unsqueeze(3)).amax(2)
        best.append(value.masked_fill_(excluded, torch.inf).argmin(2))
    return torch.cat(best, 1)


def _outcome(population: Population) -> Tensor:
    return torch.cat([population.f, population.violation.unsqueeze(2)], 2)


def _either(mask: Tensor, first: Any, second: Any) -> Any:
    """The walkers of `first` where `mask`, `(runs, K)`, holds and of `second` elsewhere, field by field."""
    if isinstance(first, Tensor):
        return torch.where(mask if first.ndim == 2 else mask.unsqueeze(2), first, second)
    return type(first)(*(_either(mask, *pair) for pair in zip(first, second, strict=True)))
