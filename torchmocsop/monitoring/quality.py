"""The figures that logs and summaries report for a front: IGD, IGD+ and the hypervolume."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import torch

from torchmocsop import indicators

__all__ = ["Quality", "Scores", "largest_exact_front", "measure", "reference_beyond", "score"]

Vector = Sequence[float] | torch.Tensor

# By number of objectives: the front size whose exact hypervolume takes some 20 ms, and the power of n in its cost.
_EXACT_HV = {4: (3000, 2), 5: (800, 2), 6: (170, 3), 7: (60, 4), 8: (38, 5)}
# moocore sums over subsets up to this size, at any number of objectives. Two points more can take minutes at 30.
_ALWAYS_CHEAP = 12
_MOST_EXACT_OBJECTIVES = 31
_SAMPLES, _QUICK_SAMPLES, _FEWEST_QUICK_SAMPLES = 1_000_000, 32_000, 1000
# Most terms (pairs of points times objectives) that one point of a curve may cost, over all runs.
_QUICK_TERMS = 13_000_000
_FEWEST_TRUE_POINTS = 200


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
    scores = score(fronts, maximize=maximize, pareto_front=pareto_front, reference_point=reference_point)
    igd, igd_plus, hv = (scores.quantile(name, 0.5) for name in ("igd", "igd_plus", "hv"))
    return Quality(igd, igd_plus, hv, scores.hv_exact, scores.hv_normalized, scores.reference_point)


def score(
    fronts: list[torch.Tensor],
    *,
    maximize: Sequence[bool] | torch.Tensor,
    pareto_front: torch.Tensor | None,
    reference_point: Vector | None,
    quick: bool = False,
) -> Scores:
    """`measure` before the medians. `quick` bounds the work by taking fewer samples, always the same ones."""
    signs = _signs(maximize)
    fronts = [front.detach().cpu().double() for front in fronts]
    if reference_point is None and pareto_front is None and any(len(front) for front in fronts):
        reference_point = reference_beyond(torch.cat(fronts), maximize)
    reference = None if reference_point is None else tuple(float(value) for value in reference_point)
    fronts = [front * signs for front in fronts]
    true_front = None if pareto_front is None else pareto_front.detach().cpu().double() * signs

    per_run = {}
    if true_front is not None:
        targets = _thinned(true_front, sum(front.numel() for front in fronts)) if quick else true_front
        for name, distance in (("igd", indicators.igd), ("igd_plus", indicators.igd_plus)):
            per_run[name] = [distance(front, targets) if len(front) else math.inf for front in fronts]

    normalized = reference is None and true_front is not None
    limit = largest_exact_front(len(signs), len(fronts), normalized=normalized)
    exact = limit is None or max(map(len, fronts)) <= limit
    samples = _quick_samples(fronts) if quick else _SAMPLES
    if reference is not None:
        corner = signs.new_tensor(reference) * signs
        estimate = partial(indicators.estimate_hypervolume, n_samples=samples)
        per_run["hv"] = [(indicators.hypervolume if exact else estimate)(front, corner) for front in fronts]
    elif true_front is not None:
        # Only the true front's worst values matter here.
        nadir = true_front.amax(dim=0, keepdim=True)
        per_run["hv"] = [indicators.normalized_hypervolume(front, nadir, n_samples=samples) for front in fronts]
    else:
        per_run["hv"] = [0.0] * len(fronts)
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


def _quick_samples(fronts: list[torch.Tensor]) -> int:
    """Fewer with more runs, whose median averages the errors out."""
    return max(_QUICK_SAMPLES // len(fronts), _FEWEST_QUICK_SAMPLES)


def _thinned(true_front: torch.Tensor, terms_per_point: int) -> torch.Tensor:
    most = max(_QUICK_TERMS // max(terms_per_point, 1), _FEWEST_TRUE_POINTS)
    if most >= len(true_front):
        return true_front
    order = torch.randperm(len(true_front), generator=torch.Generator("cpu").manual_seed(0), device="cpu")
    return true_front[order[:most]]
