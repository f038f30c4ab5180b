"""The figures that logs and summaries report for a front: IGD, IGD+ and the hypervolume."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import torch

from torchmocsop import indicators

Vector = Sequence[float] | torch.Tensor

# By number of objectives: the front size whose exact hypervolume takes some 20 ms, and the power of n in its cost.
_EXACT_HV = {4: (3000, 2), 5: (800, 2), 6: (170, 3), 7: (60, 4), 8: (38, 5)}
# moocore sums over subsets up to this size, at any number of objectives. Two points more can take minutes at 30.
_ALWAYS_CHEAP = 12
_MOST_EXACT_OBJECTIVES = 31
_PAPER_SAMPLES = 1_000_000
_FEWEST_TRUE_POINTS, _FEWEST_SAMPLES = 150, 500


class _Effort(NamedTuple):
    """Limits over all runs, per objective value on the fronts: on true points compared with it, and on samples."""

    comparisons: float
    samples: float
    true_points: float = math.inf


# At most 25 ms for a point on a curve, and about a second for its last one. Usual fronts need less than the second.
QUICK, THOROUGH, _EXHAUSTIVE = _Effort(6e6, 2e7, 1500), _Effort(3e8, 2e10), _Effort(1e300, 1e300)


@dataclass(frozen=True)
class Quality:
    """Medians over runs, None where undefined: IGD needs a known front, and a feasible point in most runs.

    `hv` is the paper's normalised hypervolume if `hv_normalized`, else the volume up to `reference_point`. Unless
    `hv_exact`, it is a seeded estimate.
    """

    igd: float | None
    igd_plus: float | None
    hv: float | None
    hv_exact: bool
    hv_normalized: bool
    reference_point: tuple[float, ...] | None


@dataclass(frozen=True)
class Scores:
    """Each run's value of each defined indicator. A run with no feasible point has infinite IGD and no volume."""

    per_run: dict[str, list[float]]
    hv_exact: bool
    hv_normalized: bool
    reference_point: tuple[float, ...] | None

    def quantile(self, indicator: str, level: float) -> float | None:
        values = sorted(self.per_run.get(indicator, []))
        if not values:
            return None
        position = level * (len(values) - 1)
        below, above = values[math.floor(position)], values[math.ceil(position)]
        value = below + position % 1 * (above - below)
        return value if math.isfinite(value) else None


def measure(
    fronts: list[torch.Tensor],
    *,
    maximize: Sequence[bool] | torch.Tensor,
    pareto_front: torch.Tensor | None,
    reference_point: Vector | None,
) -> Quality:
    """The quality of one feasible front (n, M) per run, all in the user's signs.

    A given `reference_point` is always used. With neither it nor `pareto_front`, one is put just beyond the fronts.
    """
    scores = score(fronts, maximize, pareto_front, reference_point, _EXHAUSTIVE)
    igd, igd_plus, hv = (scores.quantile(name, 0.5) for name in ("igd", "igd_plus", "hv"))
    return Quality(igd, igd_plus, hv, scores.hv_exact, scores.hv_normalized, scores.reference_point)


def score(
    fronts: list[torch.Tensor],
    maximize: Sequence[bool] | torch.Tensor,
    pareto_front: torch.Tensor | None,
    reference_point: Vector | None,
    effort: _Effort,
) -> Scores:
    """`measure` before the medians. The work is bounded by taking fewer samples, always the same ones."""
    signs = _signs(maximize)
    fronts = [front.detach().cpu().double() for front in fronts]
    if reference_point is None and pareto_front is None and any(len(front) for front in fronts):
        reference_point = reference_beyond(torch.cat(fronts), maximize)
    reference = None if reference_point is None else tuple(float(value) for value in reference_point)
    fronts = [front * signs for front in fronts]
    true_front = None if pareto_front is None else pareto_front.detach().cpu().double() * signs

    per_run = {}
    values = max(sum(front.numel() for front in fronts), 1)
    if true_front is not None:
        most = int(min(effort.comparisons / values, effort.true_points))
        targets = _thinned(true_front, max(most, _FEWEST_TRUE_POINTS))
        for name, distance in (("igd", indicators.igd), ("igd_plus", indicators.igd_plus)):
            per_run[name] = [distance(front, targets) if len(front) else math.inf for front in fronts]

    normalized = reference is None and true_front is not None
    limit = largest_exact_front(len(signs), len(fronts), normalized=normalized)
    exact = limit is None or max(map(len, fronts)) <= limit
    # A few points are no cheaper to sample than a word of 64.
    samples = int(effort.samples / max(values, 64 * len(signs)))
    samples = min(max(samples, _FEWEST_SAMPLES), _PAPER_SAMPLES)

    def volume(run: int, front: torch.Tensor) -> float:
        # Short samples differ from run to run, so that the median averages their errors out.
        seed = 0 if samples == _PAPER_SAMPLES else run
        if reference is None:
            return (
                0.0 if nadir is None else indicators.normalized_hypervolume(front, nadir, n_samples=samples, seed=seed)
            )
        corner = signs.new_tensor(reference) * signs
        if exact:
            return indicators.hypervolume(front, corner)
        return indicators.estimate_hypervolume(front, corner, n_samples=samples, seed=seed)

    # Of the true front, only the worst values enter the normalised volume.
    nadir = None if true_front is None else true_front.amax(dim=0, keepdim=True)
    per_run["hv"] = [volume(run, front) for run, front in enumerate(fronts)]
    return Scores(per_run, exact, normalized, reference)


def largest_exact_front(n_obj: int, runs: int, *, normalized: bool) -> int | None:
    """The most points per run whose hypervolume is computed exactly, or None for any number."""
    if n_obj <= 3:
        return None
    # The paper's convention for the normalised volume is to sample from four objectives on.
    if normalized or n_obj > _MOST_EXACT_OBJECTIVES:
        return 0
    points, power = _EXACT_HV.get(n_obj, (0, 1))
    return max(int(points / runs ** (1 / power)), _ALWAYS_CHEAP)


def reference_beyond(points: torch.Tensor, maximize: Sequence[bool] | torch.Tensor) -> tuple[float, ...]:
    """A reference point a tenth of their range beyond the worst of `points` (n, M), in the user's signs."""
    signs = _signs(maximize)
    best, worst = (points.detach().cpu().double() * signs).aminmax(dim=0)
    extent = torch.where(worst > best, worst - best, torch.where(worst != 0, worst.abs(), 1.0))
    return tuple(((worst + 0.1 * extent) * signs).tolist())


def _signs(maximize: Sequence[bool] | torch.Tensor) -> torch.Tensor:
    return 1 - 2 * torch.as_tensor(maximize, device="cpu").double()


def _thinned(true_front: torch.Tensor, most: int) -> torch.Tensor:
    if most >= len(true_front):
        return true_front
    order = torch.randperm(len(true_front), generator=torch.Generator("cpu").manual_seed(0), device="cpu")
    return true_front[order[:most]]
