"""Early stopping under several objectives, for `tune`, ask and tell, Optuna and Ray Tune alike.

A trial is stopped when a complete trial was better at the same step, and a hopeful forecast of its end is dominated as
well. Both comparisons are by Pareto dominance, so a small model is never stopped for being less accurate than a
large one, and time is compared with time at the same step.
"""

import heapq
import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

import moocore
import numpy as np

from torchmocsop.algorithm.population import PENALTY
from torchmocsop.tuning.model.extrapolation import MOST_CURVES, Array, Curve, Extrapolation, condensed, padded

__all__ = ["Curve", "Stopper", "StoppingRule"]

# Trials are judged after this share of a training, and again whenever their steps have grown by this factor.
_FIRST_CHECK, _CHECK_GROWTH = 0.04, 1.5
# The standard deviations by which a forecast is hopeful: at first, and more per training spent since one last ended.
_OPTIMISM, _OPTIMISM_GROWTH = 0.0, 1.0
_MOST_FRONT = 256


@dataclass(frozen=True, eq=False)
class StoppingRule:
    """What the finished trials said at one moment. It is small and pickles, so a worker can carry it."""

    n_obj: int
    checks: tuple[int, ...] = ()
    max_steps: float = math.inf
    front: Array | None = None
    extrapolation: Extrapolation | None = None
    optimism: float = 0.0

    def stops(self, curve: Curve) -> bool:
        """Whether the trial that has reported `curve` so far should end now."""
        if self.front is None or self.extrapolation is None or not curve:
            return False
        step, previous, *_ = *heapq.nlargest(2, curve), 0
        if step >= self.max_steps or not any(previous < check <= step for check in self.checks):
            return False
        row, at = padded(curve[step], self.front.shape[1]), np.array([float(step)])
        if np.isnan(row[: self.n_obj]).any():
            return False
        if (row[: self.n_obj] >= PENALTY).any():
            return True
        end = self.extrapolation.predict(at, row[None], self.optimism)[0]
        excess = _violation(end, self.n_obj)
        if excess > 0:
            return bool(excess > _violation(self.front, self.n_obj).min())
        feasible = _violation(self.extrapolation.final, self.n_obj) == 0
        peers = self.extrapolation.at(at)[feasible, 0]
        return _dominated(row, peers, self.n_obj) and _dominated(end, self.front, self.n_obj)


class Stopper:
    """Collects the curves of finished trials. Without `max_steps`, the longest complete one stands for a training."""

    def __init__(self, n_obj: int, max_steps: int | None = None) -> None:
        self._n_obj, self._max_steps, self._longest = n_obj, max_steps, 0
        self._curves: deque[Array] = deque(maxlen=MOST_CURVES)
        self._front: Array | None = None
        self._steps_since_complete = 0
        self._rule: StoppingRule | None = None

    def add(self, curve: Curve, final: Sequence[float] | None = None) -> None:
        """Take in a trial that ran to the end with the row `final`, or else was stopped."""
        self._rule = None
        if final is None:
            self._steps_since_complete += max(curve, default=0)
            return
        row = padded(final, len(final) if self._front is None else self._front.shape[1])
        if not (np.abs(row[: self._n_obj]) < PENALTY).all():
            return
        self._front = _best(row[None] if self._front is None else np.vstack([self._front, row]), self._n_obj)
        if curve:
            self._curves.append(condensed(curve, final, len(row)))
            self._longest, self._steps_since_complete = max(self._longest, *curve), 0

    def rule(self) -> StoppingRule:
        if not self._curves:
            return StoppingRule(self._n_obj)
        if self._rule is None:
            length = self._max_steps or self._longest
            optimism = _OPTIMISM + _OPTIMISM_GROWTH * self._steps_since_complete / length
            extrapolation = Extrapolation.of(self._curves)
            self._rule = StoppingRule(self._n_obj, _checks(length), length, self._front, extrapolation, optimism)
        return self._rule


def _checks(length: int) -> tuple[int, ...]:
    """The first report says little, and near the end there is little left to save."""
    checks, step = [], max(round(_FIRST_CHECK * length), 2 if length > 3 else 1)
    while step <= 0.75 * length:
        checks.append(step)
        step = math.ceil(_CHECK_GROWTH * step)
    return tuple(checks)


def _violation(rows: Array, n_obj: int) -> Array:
    return np.fmax(rows[..., n_obj:], 0).sum(-1)  # type: ignore[no-any-return]


def _dominated(row: Array, others: Array, n_obj: int) -> bool:
    row, others = row[:n_obj], others[:, :n_obj]
    return bool(((others <= row).all(1) & (others < row).any(1)).any())


def _best(rows: Array, n_obj: int) -> Array:
    """The newest non-dominated rows among those that come closest to the limits."""
    violation = _violation(rows, n_obj)
    rows = rows[violation == violation.min()]
    return rows[moocore.is_nondominated(rows[:, :n_obj])][-_MOST_FRONT:]
