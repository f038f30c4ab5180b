"""The rule behind `run(tol=...)`: a front has ceased to improve once its best hypervolume has stood for long enough."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import torch
from torch import Tensor

from torchmocsop.algorithm.population import Population, best_rows
from torchmocsop.indicators import estimate_hypervolume, hypervolume

CHECK_INTERVAL = 5
LEAST_PATIENCE = 60
# A search that took long to get here may also need long to leave a local front.
PATIENCE_SHARE = 0.2
_MOST_EXACT_OBJECTIVES = 4
_SAMPLES = 50_000


class Milestone(NamedTuple):
    """A run's best points when it last improved by the tolerance."""

    generation: int
    front: Tensor  # (n, M) minimised, in float64 on the CPU
    violation: float


class Convergence(NamedTuple):
    """Watches the runs of a search. Small gains add up, since each front is held against the latest milestone."""

    tol: float
    milestones: tuple[Milestone, ...] = ()
    converged: bool = False

    def after(self, generation: int, members: Population | None) -> Self:
        """The watch once this generation has ended with the archive `members`."""
        if members is None or (self.milestones and generation % CHECK_INTERVAL):
            return self
        f, violation = members.f.cpu().double(), members.violation.cpu().double()
        best = best_rows(f, violation)
        milestones = [Milestone(generation, f[run, best[run]], float(violation[run].min())) for run in range(len(f))]
        for run, old in enumerate(self.milestones):
            if not _improves(milestones[run], old, self.tol):
                milestones[run] = old
        latest = max(milestone.generation for milestone in milestones)
        converged = generation - latest >= max(LEAST_PATIENCE, PATIENCE_SHARE * latest)
        return self._replace(milestones=tuple(milestones), converged=converged)

    def to_plain(self) -> dict[str, Any]:
        """Primitives and tensors, for a checkpoint."""
        return self._asdict() | {"milestones": [milestone._asdict() for milestone in self.milestones]}

    @classmethod
    def from_plain(cls, plain: Mapping[str, Any]) -> Self:
        milestones = (Milestone(**stored | {"front": stored["front"].cpu()}) for stored in plain["milestones"])
        return cls(float(plain["tol"]), tuple(milestones), bool(plain["converged"]))


def _improves(new: Milestone, old: Milestone, tol: float) -> bool:
    if new.violation or old.violation:
        return new.violation < old.violation * (1 - tol)
    both = torch.cat([new.front, old.front])
    ideal = both.amin(0)
    # Outliers that resist dominance would stretch the box until every front fills it.
    extent = torch.minimum(both.amax(0) - ideal, 2 * (both.quantile(0.9, dim=0) - ideal))
    if len(new.front.unique(dim=0)) == len(old.front.unique(dim=0)) == 1:
        # A lone point has no extent to measure a gain by, so it is measured against its own values.
        return bool((old.front[0] - new.front[0] > tol * old.front[0].abs()).any())
    extent = torch.where(extent > 0, extent, both.amax(0) - ideal).clamp(min=torch.finfo(both.dtype).tiny)
    return _volume((new.front - ideal) / extent) > (1 + tol) * _volume((old.front - ideal) / extent)


def _volume(points: Tensor) -> float:
    reference = [1.1] * points.shape[1]
    if points.shape[1] <= _MOST_EXACT_OBJECTIVES:
        return hypervolume(points, reference)
    return estimate_hypervolume(points, reference, n_samples=_SAMPLES)
