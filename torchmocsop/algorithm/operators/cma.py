"""Evolution strategies that each seek one point of the front, and restart from the archive when they are done."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from torchmocsop.algorithm.backend.constants import positions
from torchmocsop.algorithm.backend.shortcuts import either, may_hold
from torchmocsop.algorithm.operators.base import Batch, Layout, Operator, Outcome, Parents, Reserve
from torchmocsop.algorithm.operators.gaussian import (
    MOST_CORRELATED,
    Gaussians,
    Rates,
    adapt,
    deviations,
    learning_rates,
    points,
    unshaped,
)
from torchmocsop.algorithm.population import Box, Population, take_rows
from torchmocsop.algorithm.random import LONGEST_DRAWN_ROW, RandomSource, log_uniform, pick, standard_normal

_FEWEST_SAMPLES, _SMALL_SAMPLE = 4, 12
# Up to here a shape is learned from small samples, and from one update in a generation.
_FEW_VARIABLES = 16
# A restart takes this step, as a share of the box, this often. In some of these it forgets the learned shape too.
RESET_STEP, RESET_CHANCE, FORGET_CHANCE = 0.2, 0.3, 0.3
# Otherwise its step is the spread of the archive times a number in this range.
KEPT_STEP = (0.15, 1.2)
# With many variables it takes at most this times λ/√D of those steps. Longer ones would walk away from the optimum.
_REACH = 0.35
# How often a restart seeks an end of the front, and the logarithm of the other objectives' weights there.
END_CHANCE, _END_LOG_WEIGHT = 0.2, -5.0
# From near Chebyshev's, which reaches into hollows of the front, to near a sum, which has no ridge.
SMOOTHING = (0.03, 1.0)
# An emitter is done when its samples differ by less than TOLERANCE, or lag so many such differences behind the archive.
TOLERANCE, MOST_BEHIND = 6e-5, 20.0
_LEAST_AGE = 5
_RESERVE = Reserve(0.6, lenience=3)
# With more variables per sample than this, emitters pay later still, and other operators progress mostly by following
# them. One that lags then has too long a step, and would lose its share before it had shortened it.
_VARIABLES_PER_SAMPLE = 6
_UNDERSAMPLED_RESERVE, _UNDERSAMPLED_BEHIND = Reserve(0.85, lenience=10), 6.0
_WIDEST = 3.0
_INFEASIBLE = 1e20


def n_emitters(layout: Layout) -> int:
    """More variables call for larger samples, and so for fewer emitters."""
    return 6 if layout.n_var <= _FEW_VARIABLES and layout.pop_size >= 6 * _SMALL_SAMPLE else 4


class Subproblems(NamedTuple):
    """A smooth Chebyshev value for each emitter. Every field is `(runs, K, 1, ·)`."""

    anchor: Tensor  # M: objectives that it tries to improve on
    log_weight: Tensor  # M
    smoothing: Tensor  # 1

    def value(self, f: Tensor, scale: Tensor) -> Tensor:
        """`(runs, K, n)` from `f`, `(runs, K or 1, n, M)`; smaller is better."""
        y = torch.addcdiv(self.log_weight, f - self.anchor, scale.unsqueeze(1) * self.smoothing)
        y = y.mT.contiguous()
        # Unlike logsumexp, this keeps exp from underflowing, which takes it several times as long.
        total = y.sub_(largest := y.amax(2, keepdim=True)).clamp_(min=-50).exp_().sum(2, keepdim=True)
        return total.log_().add_(largest).mul_(self.smoothing).squeeze(2).nan_to_num_(torch.inf)


class Emitters(NamedTuple):
    gaussians: Gaussians
    subproblems: Subproblems
    age: Tensor  # (runs, K, 1, 1): updates since the restart; -1 before the first
    is_done: Tensor  # (runs, K, 1, 1)
    samples: Tensor  # (runs, K, λ / 2, D): standard normal; each is used with both signs


class CovarianceAdaptation(Operator):
    """Samples of `n_emitters` distributions. Those that have not earned a place in a batch wait."""

    share = 1.0
    is_rowwise = True
    compiled = ("update",)

    @classmethod
    def capacity(cls, layout: Layout, share: float) -> int:
        count = int(share * layout.pop_size) // (2 * n_emitters(layout)) * 2
        return n_emitters(layout) * count if count >= _FEWEST_SAMPLES else 0

    @property
    def group_size(self) -> int:
        return self.size // n_emitters(self.layout)

    @property
    def reserve(self) -> Reserve:
        return _UNDERSAMPLED_RESERVE if _is_undersampled(self.group_size, self.layout.n_var) else _RESERVE

    @property
    def later_batch(self) -> Batch | None:
        return "move" if self.layout.n_var <= _FEW_VARIABLES else None

    def initial_state(self, archive: Population, box: Box) -> Emitters:
        def zeros(rows: int, columns: int) -> Tensor:
            return archive.x.new_zeros(len(archive.x), n_emitters(self.layout), rows, columns)

        n_var, n_obj, one = self.layout.n_var, self.layout.n_obj, zeros(1, 1) + 1
        subproblems = Subproblems(zeros(1, n_obj), zeros(1, n_obj), one)
        return Emitters(unshaped(zeros(1, n_var), one), subproblems, -one, one > 0, zeros(self.group_size // 2, n_var))

    def constants(self, like: Tensor) -> Rates:
        return learning_rates(self.group_size, self.layout.n_var, like)

    def draw(self, random: RandomSource) -> tuple[Tensor, ...]:
        shape = n_emitters(self.layout), self.group_size // 2, self.layout.n_var
        return (random.long_rows(standard_normal, *shape) if shape[2] > LONGEST_DRAWN_ROW else random.normal(*shape),)

    def prepare(self, state: Emitters, parents: Parents, *drawn: Tensor) -> Emitters:
        kept = state[:3]
        if may_hold(state.is_done):
            kept = either(state.is_done, _restarted(state, parents), kept)
        return Emitters(*kept, state.is_done, drawn[0])

    def propose(self, state: Emitters, parents: Parents, *drawn: Tensor) -> Tensor:
        (lower, upper), gaussians, samples = parents.box, state.gaussians, state.samples
        if (wanted := -(-parents.rows.shape[1] // self.group_size)) < samples.shape[1]:
            gaussians, samples = Gaussians(*(part.narrow(1, 0, wanted) for part in gaussians)), samples[:, :wanted]
        width = upper - lower
        in_box = gaussians._replace(mean=torch.addcmul(lower, gaussians.mean, width), step=gaussians.step * width)
        return points(in_box, samples).flatten(1, 2)

    def update(self, state: Emitters, outcome: Outcome) -> Emitters:
        if not may_hold(evaluated := outcome.evaluated):
            return state._replace(is_done=torch.zeros_like(state.is_done))
        batch, archive, count = outcome.batch, outcome.archive, 2 * state.samples.shape[2]
        by_emitter = *state.samples.shape[:2], count
        evaluated, rows = evaluated.view(by_emitter), outcome.rows
        violation = batch.violation.gather(1, rows).view(by_emitter).where(evaluated, torch.inf)
        f = take_rows(batch.f, rows).view(*by_emitter, batch.f.shape[2])
        f = torch.cat([f, archive.f.unsqueeze(1).expand(-1, f.shape[1], -1, -1)], 2)
        value, rivals = state.subproblems.value(f, outcome.scale).tensor_split([count], 2)
        rival = rivals.masked_fill(archive.violation.bool().unsqueeze(1), torch.inf).amin(2, keepdim=True)
        ordered, order = torch.where(violation.bool(), violation.double().add(1).mul_(_INFEASIBLE), value).sort()

        active = (evaluated.sum(2, keepdim=True) > count // 2).unsqueeze(3).to(f.dtype)
        gaussians = adapt(state.gaussians, state.samples, order, active, outcome.constants)
        # With its mean a little outside the box, a variable rests on its bound and no longer inflates the step.
        deviation = deviations(gaussians)
        gaussians = gaussians._replace(mean=gaussians.mean.clamp(-deviation, deviation + 1))

        age, best = state.age + active, ordered[..., :1]
        spread = ordered.narrow(2, count // 2, 1) - best
        most_behind = _UNDERSAMPLED_BEHIND if _is_undersampled(count, state.samples.shape[3]) else MOST_BEHIND
        is_behind = (best - rival > most_behind * spread) & (best < _INFEASIBLE)
        has_stalled = (is_behind | (spread < TOLERANCE)).unsqueeze(3) & (age * active > _LEAST_AGE)
        is_sound = deviation.amax(3, keepdim=True) < _WIDEST
        return state._replace(gaussians=gaussians, age=age, is_done=has_stalled | ~is_sound)


def _restarted(state: Emitters, parents: Parents) -> tuple[Gaussians, Subproblems, Tensor]:
    """Every emitter with a new subproblem, at the member that is best for it. The first few begin with ends."""
    archive, is_first, n_obj = parents.archive, state.age < 0, parents.archive.f.shape[2]
    count = is_first.shape[1]
    end, axis, smoothing, reset, step = parents.uniform[:, :count, None, :5].split(1, 3)
    # With many variables, restarts are too rare to find a missing end before the front has shrunk away from it.
    n_ends = 2 if archive.x.shape[2] <= MOST_CORRELATED else min(n_obj, count - 1)
    emitter = positions(count, end.device).view(-1, 1, 1)
    seeks_end = torch.where(is_first, emitter < n_ends, end < END_CHANCE)
    off_axis = positions(n_obj, end.device) != torch.where(is_first, emitter % n_obj, pick(axis, n_obj))
    subproblems = Subproblems(
        take_rows(archive.f, parents.rows[:, :count]).unsqueeze(2).nan_to_num(0, 0, 0),
        (seeks_end & off_axis).to(end.dtype) * _END_LOG_WEIGHT,
        log_uniform(smoothing, *SMOOTHING).masked_fill(seeks_end | is_first, 1),
    )
    excluded = (archive.violation > archive.violation.amin(1, keepdim=True)).unsqueeze(1)
    start = subproblems.value(archive.f.unsqueeze(1), parents.scale).masked_fill_(excluded, torch.inf).argmin(2)
    mean = parents.box.shares(take_rows(archive.x, start)).unsqueeze(2)

    some = parents.box.shares(take_rows(archive.x, parents.rows[:, :16]))
    spread = (some - some.roll(1, 1)).square_().mean((1, 2), keepdim=True).div_(2).sqrt_().add_(1e-4).unsqueeze(1)
    reach = _reach(state.samples)
    old, fresh = state.gaussians, unshaped(mean, torch.full_like(step, RESET_STEP * reach))
    size = deviations(old).square().mean(3, keepdim=True).sqrt_()
    wanted = (spread * log_uniform(step, *KEPT_STEP)).masked_fill_(reset < RESET_CHANCE, RESET_STEP)
    kept = Gaussians(mean, old.step * (wanted / size).mul_(reach), old.shape, fresh.paths)
    keeps_shape = (reset >= FORGET_CHANCE) & ~is_first & (size > 0) & (size < _WIDEST)
    return either(keeps_shape, kept, fresh), subproblems, torch.zeros_like(state.age)


def _is_undersampled(count: int, n_var: int) -> bool:
    return n_var > MOST_CORRELATED and n_var > _VARIABLES_PER_SAMPLE * count


def _reach(samples: Tensor) -> float:
    count, n_var = 2 * samples.shape[2], samples.shape[3]
    return min(1, _REACH * count / math.sqrt(n_var)) if n_var > MOST_CORRELATED else 1
