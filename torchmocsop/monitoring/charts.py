"""How a run appears in TensorBoard: the tags and values of its curves, their explanations, and their order."""

import math
import re
import statistics
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
import torch

from torchmocsop._text import printable
from torchmocsop.monitoring.hparams import cell_type
from torchmocsop.monitoring.quality import Scores, largest_exact_front

if TYPE_CHECKING:
    from torchmocsop.monitoring.events import Chart
    from torchmocsop.snapshot import Snapshot

# TensorBoard sorts groups by name: front, quality, search, spread, swarm, values is also their order of interest.
BEST = "values/best/"
_MAIN_SETTINGS = ("n_obj", "n_var", "objective", "pop_size", "preset", "runs", "seed")
_INDICATORS = {"igd": "IGD", "hv": "Hypervolume", "igd_plus": "IGD+"}
_SEARCH = {
    "search/front_size": "Points on the feasible front",
    "search/feasible_share": "Feasible share of the archive",
    "search/failed_share": "Failed share of all evaluations",
    "search/occupied_niches": "Reference directions that hold a point",
    "search/evaluations_per_second": "Evaluations per second, of all runs together",
}
_SHARE, _SUCCESS = "search/operator_share/", "search/operator_success/"
_OPERATORS = {_SHARE: "Share of the recent evaluations", _SUCCESS: "Part of the recent points that entered the archive"}


def curves(
    snapshot: "Snapshot", fronts: list[torch.Tensor], scores: Scores, names: Sequence[str], maximize: Sequence[bool]
) -> dict[str, float | None]:
    """One value per tag: the median over runs, and for the indicators of several runs their quartiles too."""
    values: dict[str, float | None] = {}
    for name in _INDICATORS:
        values[f"quality/{name}"] = scores.quantile(name, 0.5)
        if len(fronts) > 1:
            values[f"spread/{name}_lower_quartile"] = scores.quantile(name, 0.25)
            values[f"spread/{name}_upper_quartile"] = scores.quantile(name, 0.75)
    # TensorBoard stores float32, which a product of many sides can leave at either end.
    if (volume := values["quality/hv"]) and not 1e-30 < volume < 1e30:
        values["quality/hv_log10"] = math.log10(volume)
    values["search/front_size"] = float(np.median([len(front) for front in fronts]))
    values["search/feasible_share"] = _median((snapshot.archive_violation == 0).float().mean(dim=1))
    values["search/failed_share"] = _median(snapshot.n_failed) / max(snapshot.n_evals, 1)
    values["search/occupied_niches"] = _median(snapshot.occupied_niches)
    for name, (share, success) in snapshot.operators.items():
        if share.any():  # An operator that has made no point has no rate of success.
            values[_SHARE + name], values[_SUCCESS + name] = _median(share), _median(success[share > 0])
    best = [np.where(maximize, front.amax(dim=0), front.amin(dim=0)) for front in fronts if len(front)]
    if best:
        values.update(zip((BEST + name for name in names), np.median(best, axis=0).tolist(), strict=True))
    return values


def _median(per_run: torch.Tensor) -> float:
    return float(statistics.median(per_run.tolist()))


def descriptions(n_obj: int, runs: int, operators: Iterable[str], *, normalized: bool) -> dict[str, str]:
    """What the information icon beside each chart says."""
    limit = largest_exact_front(n_obj, runs, normalized=normalized)
    kind = "The paper's normalised hypervolume, from 0 to 1" if normalized else "Volume up to the fixed reference point"
    method = "Exact."
    if limit is not None:
        method = f"Exact up to {limit} points, a seeded estimate beyond." if limit else "A seeded estimate."
    sampled = "Lower is better. Where that is costly, a fixed sample of the true front stands for it."
    texts = {
        "quality/hv": f"{kind}. Higher is better. {method}",
        "quality/hv_log10": f"The logarithm of a hypervolume that TensorBoard cannot hold. {method}",
        "quality/igd": f"Mean distance from the true front to the nearest solution. {sampled}",
        "quality/igd_plus": f"IGD that counts only how much worse a solution is. {sampled}",
    }
    texts |= {prefix + name: f"{text}." for prefix, text in _OPERATORS.items() for name in operators}
    median = f" Median of {runs} runs." if runs > 1 else ""
    return {tag: text + median for tag, text in texts.items()} | {tag: f"{text}." for tag, text in _SEARCH.items()}


def layout(names: Sequence[str], runs: int, *, known_front: bool, operators: bool) -> dict[str, dict[str, "Chart"]]:
    indicators = _INDICATORS if known_front else {"hv": _INDICATORS["hv"]}
    quality: dict[str, Chart] = {}
    for name, title in indicators.items():
        if runs > 1:
            band = (f"spread/{name}_lower_quartile", f"spread/{name}_upper_quartile")
            quality[f"{title}: median and quartiles"] = (f"quality/{name}", *band)
        else:
            quality[title] = _exactly(f"quality/{name}")
    by_operator: dict[str, Chart] = {title: f"^{prefix}" for prefix, title in _OPERATORS.items()}
    return {
        "Quality": quality,
        "Best value of each objective": {name: _exactly(BEST + name) for name in names},
        "Search": {title: _exactly(tag) for tag, title in _SEARCH.items()},
        **({"Operators": by_operator} if operators else {}),
    }


def hparams(settings: Mapping[str, object]) -> dict[str, object]:
    """TensorBoard shows the first five columns by name, so a prefix sends the lesser settings to the end."""
    plain = {name: value for name, value in settings.items() if isinstance(value, int | float | str)}
    # A column must keep to one type across runs, so a long seed is rounded there and has its digits beside it.
    long = {name: value for name, value in plain.items() if isinstance(value, int) and cell_type(value) is str}
    plain |= {name: float(value) for name, value in long.items()} | {f"exact_{n}": str(v) for n, v in long.items()}
    return {name if name in _MAIN_SETTINGS else f"using/{name}": value for name, value in plain.items()}


def _exactly(tag: str) -> str:
    return f"^{re.escape(printable(tag))}$"
