"""Several methods on the instances of one experiment: medians, rank-sum tests and performance scores."""

import statistics
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import stats

from experiments.catalog import Experiment, Instance
from experiments.methods import Method, name_of
from experiments.output import Row
from experiments.quoted import quoted
from experiments.store import Record, Store

SIGNIFICANCE = 0.05


def losses(record: Record, metric: str) -> np.ndarray:
    """The scores, turned so that smaller is better."""
    return -record.scores[metric] if metric == "hv" else record.scores[metric]


def mark(these: np.ndarray, those: np.ndarray) -> str:
    """Whether these losses are better (+) than those, worse (-) or similar (=), by the two-sided rank-sum test."""
    test = stats.mannwhitneyu(these, those)
    if not test.pvalue < SIGNIFICANCE:
        return "="
    return "+" if test.statistic < len(these) * len(those) / 2 else "-"


def performance_score(these: np.ndarray, everyone: Sequence[np.ndarray]) -> int:
    """How many methods are significantly better."""
    return sum(mark(those, these) == "+" for those in everyone)


@dataclass(frozen=True)
class Comparison:
    """The saved records, by instance and method name. The others are marked against the first method."""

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

    def of(self, name: str) -> dict[Instance, Record]:
        return {instance: found[name] for instance, found in self.records.items() if name in found}

    def rows(self) -> list[Row]:
        """One for each instance, metric and method."""
        return [
            row
            for instance in self.records
            for metric in self.experiment.metrics
            for row in self._rows(instance, metric)
        ]

    def mean_ranks(self, names: Sequence[str], metric: str) -> dict[str, float]:
        """By median, over the instances that all these methods have finished."""
        ranks = [
            stats.rankdata([np.median(losses(found[name], metric)) for name in names])
            for found in self.records.values()
            if found.keys() >= set(names)
        ]
        return dict(zip(names, np.mean(ranks, 0).tolist(), strict=True)) if ranks else {}

    def _rows(self, instance: Instance, metric: str) -> Iterator[Row]:
        found = {name: one for name, one in self.records[instance].items() if metric in one.scores}
        loss = {name: losses(one, metric) for name, one in found.items()}
        printed = quoted(self.experiment.table, instance)
        for name, record in found.items():
            median = record.median(metric)
            lower, upper = np.quantile(record.scores[metric], [0.25, 0.75]).tolist()
            row: dict[str, object] = {
                "problem": instance.problem,
                "family": instance.family,
                "n_obj": instance.n_obj,
                "n_var": instance.n_var,
                "pop_size": instance.pop_size,
                "evaluations": instance.budget,
                "method": name,
                "runs": record.runs,
                "seed": self.seed,
                "metric": metric,
                "median": median,
                "lower_quartile": lower,
                "upper_quartile": upper,
                "baseline": self.baseline,
            }
            if name != self.baseline and self.baseline in found:
                theirs = found[self.baseline].median(metric)
                row["over_baseline"] = median / theirs if theirs else None
                row["mark"] = {"+": "better", "-": "worse", "=": "similar"}[mark(loss[name], loss[self.baseline])]
            if len(found) > 1:
                row["performance_score"] = performance_score(loss[name], list(loss.values()))
            if metric == "hv" and "hv_samples" in record.settings:
                row["hv_samples"] = record.settings["hv_samples"] if instance.n_obj > 3 else "exact"
            if printed:
                pool = f"MOCSOP-{getattr(self.methods[name], 'winner_share', 0):.0%}"
                theirs = printed.get("MOCSOP", printed.get(pool))
                row["over_quoted_mocsop"] = median / theirs if theirs else None
                row |= {f"{algorithm} (quoted from the paper)": value for algorithm, value in printed.items()}
            yield row


def summary(rows: Sequence[Row]) -> list[Row]:
    """The rows of one comparison, condensed to one for each metric and method. Ratios are geometric means."""
    groups: dict[tuple[object, object], list[Row]] = {}
    for row in rows:
        groups.setdefault((row["metric"], row["method"]), []).append(row)
    lines: list[Row] = []
    for (metric, method), group in groups.items():
        line = {"metric": metric, "method": method, "instances": len(group), "runs": min(_column(group, "runs"))}
        line |= {"seed": group[0]["seed"], "baseline": group[0]["baseline"]}
        if marks := _column(group, "mark"):
            line |= {word: marks.count(word) for word in ("better", "worse", "similar")}
        if scores := _column(group, "performance_score"):
            line["performance_score"] = statistics.fmean(scores)
        for name in ("over_baseline", "over_quoted_mocsop"):
            # A volume may be 0, which leaves a geometric mean without meaning.
            if metric != "hv" and (ratios := _column(group, name)):
                line[name] = statistics.geometric_mean(ratios)
        lines.append(line)
    return lines


def _column(rows: Sequence[Row], name: str) -> list:
    return [row[name] for row in rows if row.get(name) is not None]
