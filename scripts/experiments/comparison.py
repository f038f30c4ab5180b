"""Several methods on the instances of one experiment: medians, their ratios, ranks and rank-sum tests."""

import statistics
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import stats

from experiments.catalog import Experiment, Instance, has_known_front, is_sound
from experiments.methods import Method, name_of
from experiments.output import Row
from experiments.quoted import quoted
from experiments.store import Record, Store

SIGNIFICANCE = 0.05
# With fewer runs, no outcome of the test is significant.
LEAST_RUNS_FOR_A_TEST = 4
_FIGURES = ("runs", "median", "lower_quartile", "upper_quartile", "hv_samples")
_RATIOS = ("over_baseline", "over_best_peer", "over_quoted_mocsop", "over_quoted_best")


def sign(metric: str) -> int:
    """The factor that makes smaller scores better."""
    return -1 if metric == "hv" else 1


def mark(these: np.ndarray, those: np.ndarray) -> str:
    """How these losses compare with those, by the two-sided rank-sum test."""
    test = stats.mannwhitneyu(these, those)
    if not test.pvalue < SIGNIFICANCE:
        return "similar"
    return "better" if test.statistic < len(these) * len(those) / 2 else "worse"


@dataclass(frozen=True)
class Comparison:
    """The saved records, by instance and method name. The first method is the baseline of the others."""

    experiment: Experiment
    methods: dict[str, Method]
    records: dict[Instance, dict[str, Record]]
    seed: int

    @classmethod
    def load(cls, experiment: Experiment, methods: Sequence[Method], store: Store) -> "Comparison":
        named = {name_of(method): method for method in methods}
        records = {}
        for instance in experiment.instances:
            found = {name: one for name, method in named.items() if (one := store.load(instance, method))}
            if found and instance.family == "held-out":
                from experiments.held_out import with_volumes

                found = with_volumes(instance, found)
            if found:
                records[instance] = found
        return cls(experiment, named, records, store.seed)

    @property
    def baseline(self) -> str:
        return next(iter(self.methods))

    def rows(self, published: Sequence[Row] = ()) -> list[Row]:
        """One for each instance, metric and method. A `published` row stands in where no run is saved."""
        return [
            row
            for instance in self.experiment.instances
            for metric in self.experiment.metrics
            for row in self._rows(instance, metric, published)
        ]

    def _rows(self, instance: Instance, metric: str, published: Sequence[Row]) -> Iterator[Row]:
        about = {
            "problem": instance.problem,
            "family": instance.family,
            "n_obj": instance.n_obj,
            "n_var": instance.n_var,
            "pop_size": instance.pop_size,
            "evaluations": instance.budget,
            "seed": self.seed,
            "metric": metric,
        }
        saved = {name: one for name, one in self.records.get(instance, {}).items() if metric in one.scores}
        standing = {str(row["method"]): row for row in published if about.items() <= row.items()}
        if saved and not has_known_front(instance):
            # Their volumes were scaled by other fronts.
            standing = {}
        figures = {name: {key: row[key] for key in _FIGURES if key in row} for name, row in standing.items()}
        figures |= {name: _figures(record, metric, instance) for name, record in saved.items()}
        medians = {name: figures[name]["median"] for name in self.methods if name in figures}
        for name in medians:
            row = {**about, "method": name, **figures[name], "baseline": self.baseline}
            if name != self.baseline and self.baseline in medians:
                row["over_baseline"] = _ratio(medians[name], medians[self.baseline])
                pair = [saved[one] for one in (name, self.baseline) if one in saved]
                if not pair and standing[name]["baseline"] == self.baseline:
                    row["mark"] = standing[name].get("mark")
                elif len(pair) == 2 and min(one.runs for one in pair) >= LEAST_RUNS_FOR_A_TEST:
                    row["mark"] = mark(*(sign(metric) * one.scores[metric] for one in pair))
            yield row | self._beside_peers(name, medians, metric) | self._beside_paper(name, medians[name], instance)

    def _beside_peers(self, name: str, medians: Mapping[str, float], metric: str) -> dict[str, object]:
        """Ranks are among the peers and the first preset."""
        peers = self.experiment.peers
        ranked = list(self.methods)[: len(peers) + 1]
        if not peers or name not in ranked or not medians.keys() >= {*peers, *ranked}:
            return {}
        ranks = stats.rankdata([sign(metric) * medians[one] for one in ranked]).tolist()
        best = min((medians[peer] for peer in peers), key=lambda median: sign(metric) * median)
        return {"rank": ranks[ranked.index(name)], "over_best_peer": _ratio(medians[name], best)}

    def _beside_paper(self, name: str, median: float, instance: Instance) -> dict[str, object]:
        if not (printed := quoted(self.experiment.table, instance)):
            return {}
        pool = f"MOCSOP-{getattr(self.methods[name], 'winner_share', 0):.0%}"
        ratios = {"over_quoted_mocsop": _ratio(median, printed.get("MOCSOP", printed.get(pool)))}
        if self.experiment.table in (2, 5, 6) and is_sound(instance):
            ratios["over_quoted_best"] = median / min(printed.values())
        return ratios | {f"{algorithm} (quoted from the paper)": value for algorithm, value in printed.items()}


def summary(rows: Sequence[Row]) -> list[Row]:
    """The rows of one comparison, condensed to one for each metric and method. Means are geometric, but for ranks."""
    groups: dict[tuple[str, object], list[Row]] = {}
    for row in rows:
        groups.setdefault((str(row["metric"]), row["method"]), []).append(row)
    lines: list[Row] = []
    for (metric, method), group in groups.items():
        line = {"metric": metric, "method": method, "instances": len(group), "runs": min(_column(group, "runs"))}
        if metric.startswith("missed"):
            line["mean"] = statistics.geometric_mean(_column(group, "median"))
        if marks := _column(group, "mark"):
            line |= {word: marks.count(word) for word in ("better", "worse", "similar")}
        if ranks := _column(group, "rank"):
            line["mean rank"] = statistics.fmean(ranks)
        for name in _RATIOS:
            if ratios := _column(group, name):
                # A volume may be 0.
                line[name] = statistics.geometric_mean(ratios) if all(ratios) else 0.0
                line[f"worst {name}"] = max(ratios, key=lambda ratio: sign(metric) * ratio)
        lines.append(line)
    return lines


def _figures(record: Record, metric: str, instance: Instance) -> dict[str, object]:
    figures: dict[str, object] = {"runs": record.runs, "median": record.median(metric)}
    if record.runs > 1:
        figures["lower_quartile"], figures["upper_quartile"] = np.quantile(record.scores[metric], [0.25, 0.75]).tolist()
    if metric == "hv" and "hv_samples" in record.settings:
        figures["hv_samples"] = record.settings["hv_samples"] if instance.n_obj > 3 else "exact"
    return figures


def _ratio(ours: float, theirs: float | None) -> float | None:
    return ours / theirs if theirs else None


def _column(rows: Sequence[Row], name: str) -> list:
    return [row[name] for row in rows if row.get(name) is not None]
