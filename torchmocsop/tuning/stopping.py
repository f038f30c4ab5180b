"""Early stopping under several objectives, for `tune`, ask and tell, Optuna and Ray Tune alike.

A trial is stopped when a complete trial was at least as good in every objective at the same step, and a forecast of its
end promises too little for the steps that are left. So a small model is never stopped for being less accurate than a
large one, and time is compared with time at the same step. One that is expected to break a limit needs no rival.
"""

import functools
import heapq
import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import moocore
import numpy as np

from torchmocsop.algorithm.population import PENALTY
from torchmocsop.tuning.model.extrapolation import (
    STAGES,
    Array,
    CompleteCurves,
    Curve,
    Extrapolation,
    condensed,
    padded,
    progress_of,
)

__all__ = ["Curve", "Stopper", "StoppingRule"]

# Trials are judged after this share of a training, and again whenever their steps have grown by this factor.
_FIRST_CHECK, _CHECK_GROWTH = 0.04, 1.5
# How far beyond the front, as a share of an objective's range, a training must be expected to end. This demand halves
# over the first so many complete trials, and falls while none completes, so that slow starters get their turn.
_LEAST_GAIN, _HALVING_TRIALS = 0.4, 10
# In trainings. The demand never vanishes, or nothing would be stopped.
_LONGEST_WAIT = 20
_MOST_FRONT, _EARLY_TRIALS, _SAMPLES = 256, 20, 64


class _Evidence(NamedTuple):
    front: Array
    extrapolation: Extrapolation
    poor: Array  # by objective, where its range ends if the front's ends sooner


@dataclass(frozen=True, eq=False)
class StoppingRule:
    """What the finished trials said at one moment. It is small and pickles, so a worker can carry it."""

    n_obj: int
    checks: tuple[int, ...] = ()
    max_steps: float = math.inf
    evidence: _Evidence | None = None
    least_gain: float = 0.0

    def stops(self, curve: Curve) -> bool:
        """Whether the trial that has reported `curve` so far should end now."""
        if self.evidence is None or not curve:
            return False
        step, previous, *_ = *heapq.nlargest(2, curve), 0
        if step >= self.max_steps or not any(previous < check <= step for check in self.checks):
            return False
        n_obj, (front, extrapolation, _) = self.n_obj, self.evidence
        stage, rows = progress_of(curve, front.shape[1])
        if (rows[0, :n_obj] >= PENALTY).any():
            return True
        ends = extrapolation.predict(stage, rows[None], _normal_sample(front.shape[1]))
        if not np.isfinite(ends[:, :n_obj]).all():
            return False
        if np.median(_violation(ends, n_obj)) == 0:
            rivals = extrapolation.at(stage)[_violation(extrapolation.final, n_obj) == 0]
            if not (rivals[:, :n_obj] <= rows[0, :n_obj]).all(1).any():
                return False
        # Early on, the next check costs little and tells much. Late, there is little left to save.
        done = step / self.max_steps
        return _expected_gain(ends, self.evidence, n_obj) < self.least_gain * math.sqrt(done) * (1 - done)


class Stopper:
    """Collects the curves of finished trials. Without `max_steps`, the longest complete one stands for a training."""

    def __init__(self, n_obj: int, max_steps: int | None = None) -> None:
        self._n_obj, self._max_steps, self._longest = n_obj, max_steps, 0
        self._curves = CompleteCurves()
        self._front: Array | None = None
        self._early_ends: list[Array] = []  # later trials crowd near the front, so these tell the range of the space
        self._n_complete = self._steps_since_complete = 0
        self._rule: StoppingRule | None = None

    def add(self, curve: Curve, final: Sequence[float] | None = None) -> None:
        """Take in a trial that ran to the end with the row `final`, or else was stopped."""
        self._rule = None
        if final is None:
            self._steps_since_complete += max(curve, default=0)
            if curve and len(self._early_ends) < _EARLY_TRIALS and (extrapolation := self._curves.extrapolation()):
                stage, rows = progress_of(curve, extrapolation.final.shape[1])
                self._note_end(extrapolation.predict(stage, rows[None])[0])
            return
        row = padded(final, len(final) if self._front is None else self._front.shape[1])
        if not (np.abs(row[: self._n_obj]) < PENALTY).all():
            return
        self._note_end(row)
        self._front = _best(row[None] if self._front is None else np.vstack([self._front, row]), self._n_obj)
        if curve:
            self._curves.add(condensed(curve, final, len(row)))
            self._longest, self._steps_since_complete = max(self._longest, *curve), 0
            self._n_complete += 1

    def rule(self) -> StoppingRule:
        if self._front is None or (extrapolation := self._curves.extrapolation()) is None:
            return StoppingRule(self._n_obj)
        if self._rule is None:
            length = self._max_steps or self._longest
            evidence = _Evidence(self._front, extrapolation, np.quantile(self._early_ends, 0.75, axis=0))
            waited = min(self._steps_since_complete / length, _LONGEST_WAIT)
            least_gain = _LEAST_GAIN * math.exp(-waited) / (1 + self._n_complete / _HALVING_TRIALS)
            self._rule = StoppingRule(self._n_obj, _checks(length), length, evidence, least_gain)
        return self._rule

    def _note_end(self, row: Array) -> None:
        if len(self._early_ends) < _EARLY_TRIALS and (np.abs(row[: self._n_obj]) < PENALTY).all():
            self._early_ends.append(row[: self._n_obj])


def _expected_gain(ends: Array, evidence: _Evidence, n_obj: int) -> float:
    """The mean distance of `ends` beyond the front, by the additive epsilon indicator. Less violation counts as 1."""
    violation, least = _violation(ends, n_obj), _violation(evidence.front[0], n_obj)
    front, ends = evidence.front[:, :n_obj], ends[:, :n_obj]
    extent = np.maximum(front.max(0), evidence.poor) - np.minimum(front.min(0), np.median(ends, axis=0))
    # While few trials are known, they may all be alike.
    extent = np.maximum(extent, np.ptp(ends, axis=0))
    gain = ((front - ends[:, None]) / np.where(extent > 0, extent, 1)).max(2).min(1).clip(0, 1)
    return float(np.where(violation == least, gain, violation < least).mean())


def _checks(length: int) -> tuple[int, ...]:
    """The first report says little, and near the end there is little left to save."""
    checks, least = [], max(round(_FIRST_CHECK * length), 2 if length > 3 else 1)
    for step in STAGES[0.75 * length >= STAGES]:
        if step >= least:
            checks.append(int(step))
            least = _CHECK_GROWTH * step
    return tuple(checks)


@functools.cache
def _normal_sample(width: int) -> Array:
    """A fixed Latin hypercube sample, so that a decision repeats."""
    quantiles = [statistics.NormalDist().inv_cdf((index + 0.5) / _SAMPLES) for index in range(_SAMPLES)]
    return np.random.default_rng(0).permuted(np.tile(quantiles, (width, 1)), axis=1).T


def _violation(rows: Array, n_obj: int) -> Array:
    return np.fmax(rows[..., n_obj:], 0).sum(-1)  # type: ignore[no-any-return]


def _best(rows: Array, n_obj: int) -> Array:
    """The newest non-dominated rows among those that come closest to the limits."""
    violation = _violation(rows, n_obj)
    rows = rows[violation == violation.min()]
    front: Array = rows[moocore.is_nondominated(rows[:, :n_obj])]
    return front[-_MOST_FRONT:]
