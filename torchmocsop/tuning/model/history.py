"""The finished trials that the engine remembers, as tensors of bounded size."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from torchmocsop.algorithm.pareto.dominance import non_dominated
from torchmocsop.algorithm.pareto.probability import probability_value
from torchmocsop.algorithm.population import PENALTY, violation_of
from torchmocsop.tuning.model.cube import uniform
from torchmocsop.tuning.model.extrapolation import STAGES, Extrapolation


class History(NamedTuple):
    """Trials in the order in which they finished."""

    codes: Tensor  # (n, D)
    f: Tensor  # (n, M), minimised; NaN if the trial failed
    g: Tensor  # (n, C), feasible at or below zero
    stopped_at: Tensor  # (n,) the step of a stopped trial's values, and 0 for other trials
    earlier: Tensor  # (n, M + C) a stopped trial's values at half of that step
    inside: Tensor  # (n,) whether the configuration lies in the present space

    @property
    def usable(self) -> Tensor:
        """Rows that a model can learn values from. An infinite objective says no more than a failure does."""
        complete = (self.f.abs() < PENALTY).all(1) & ~self.g.isnan().any(1)
        partial = ~self.f.isnan().all(1) & ~(self.f.abs() >= PENALTY).any(1)
        return partial.where(self.stopped_at > 0, complete)

    @property
    def attained(self) -> Tensor:
        """Rows that a new trial has to beat: measured to the end, feasible and in the space."""
        return (violation_of(self.f, self.g) == 0) & (self.stopped_at == 0) & self.inside

    @property
    def inexact(self) -> Tensor:
        """Rows whose values are extrapolated, or whose configuration is not fully known."""
        return (self.stopped_at > 0) | self.codes.isnan().any(1)

    @property
    def metrics(self) -> Tensor:
        """(M + C, n) values for the models."""
        return torch.cat([self.f, self.g.clamp(-PENALTY, PENALTY)], dim=1).T

    def take(self, rows: Tensor | slice) -> "History":
        return History(*(part[rows] for part in self))

    def join(self, other: "History") -> "History":
        return History(*(torch.cat(parts) for parts in zip(self, other, strict=True)))

    def extrapolated(self, extrapolation: Extrapolation | None) -> "History":
        """With the expected final values of stopped trials in place of their last ones."""
        stopped = self.stopped_at > 0
        if not stopped.any():
            return self
        rows = torch.cat([self.f, self.g], dim=1)
        progress, steps = torch.stack([rows, self.earlier], dim=1).numpy(), self.stopped_at.numpy()
        rows[stopped] = math.nan
        if extrapolation is not None:
            for step in set(steps[steps > 0]):
                ends = extrapolation.predict(int(STAGES.searchsorted(step)), progress[steps == step])
                rows[self.stopped_at == step] = torch.from_numpy(ends)
        return self._replace(f=rows[:, : self.f.shape[1]], g=rows[:, self.f.shape[1] :])

    def ranks(self) -> Tensor:
        """(n,) places: 0 for the attained front, up to n for other feasible rows by PV, then the rest by violation."""
        violation = violation_of(self.f, self.g.nan_to_num(0.0)).where(self.usable, math.inf)
        feasible, attained = violation == 0, self.attained
        ranks = 1 + len(violation) + violation.argsort(stable=True).argsort()
        ranks = ranks.where(self.usable, 2 * len(violation) + 1)
        if feasible.any():
            ranks[feasible] = 1 + probability_value(self.f[feasible]).argsort(stable=True).argsort()
        if attained.any():
            ranks[attained] *= ~non_dominated(self.f[attained])
        return ranks

    def sample(self, size: int, ranks: Tensor, generator: torch.Generator, best_share: float = 0.5) -> Tensor:
        """At most `size` row numbers: the newest eighth, the best, and random others, which show what is bad."""
        priority = uniform(generator, len(self.f))
        priority[(ranks + uniform(generator, len(self.f))).argsort()[: int(best_share * size)]] = -1
        priority[-(size // 8) :] = -1
        return priority.argsort(stable=True)[:size].sort().values
