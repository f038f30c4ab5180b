"""The finished trials that the engine remembers, as tensors of bounded size."""

from typing import NamedTuple

import torch
from torch import Tensor

from torchmocsop.algorithm.pareto.dominance import non_dominated
from torchmocsop.algorithm.pareto.probability import probability_value
from torchmocsop.algorithm.population import PENALTY, violation_of
from torchmocsop.tuning.model.cube import uniform


class History(NamedTuple):
    """Trials in the order in which they finished."""

    codes: Tensor  # (n, D)
    f: Tensor  # (n, M), minimised; NaN if the trial failed
    g: Tensor  # (n, C), feasible at or below zero

    @property
    def usable(self) -> Tensor:
        """Rows that a model can learn values from. An infinite objective says no more than a failure does."""
        return (self.f.abs() < PENALTY).all(1) & ~self.g.isnan().any(1)

    @property
    def metrics(self) -> Tensor:
        """(M + C, n) values for the models."""
        return torch.cat([self.f, self.g.clamp(-PENALTY, PENALTY)], dim=1).T

    def take(self, rows: Tensor) -> "History":
        return History(*(part[rows] for part in self))

    def join(self, other: "History") -> "History":
        return History(*(torch.cat(parts) for parts in zip(self, other, strict=True)))

    def ranks(self) -> Tensor:
        """(n,) places: 0 for the front, below n for other feasible rows by PV, then the rest by violation."""
        violation = violation_of(self.f, self.g)
        feasible = violation == 0
        ranks = (len(violation) + violation.argsort(stable=True).argsort()).where(self.usable, 2 * len(violation))
        if feasible.any():
            f = self.f[feasible]
            front = non_dominated(f)
            # The front sorts first, so no other row gets 0.
            by_pv = probability_value(f).masked_fill(front, -1).argsort(stable=True).argsort()
            ranks[feasible] = by_pv.masked_fill(front, 0)
        return ranks

    def sample(self, size: int, ranks: Tensor, generator: torch.Generator, best_share: float = 0.5) -> "History":
        """At most `size` rows: the newest eighth, the best, and random others, which show the model what is bad."""
        if len(self.f) <= size:
            return self
        priority = uniform(generator, len(self.f))
        priority[(ranks + uniform(generator, len(self.f))).argsort()[: int(best_share * size)]] = -1
        priority[-(size // 8) :] = -1
        return self.take(priority.argsort(stable=True)[:size].sort().values)
