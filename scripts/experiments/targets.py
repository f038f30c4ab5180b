"""The figures that the presets are meant to reach, and whether the saved runs do."""

import operator
import statistics
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

from experiments.catalog import EXPERIMENTS, Instance
from experiments.comparison import Comparison
from experiments.methods import PEERS
from experiments.output import Row, verdict
from experiments.quoted import quoted

# An instance's figure, from its median, the paper's row for it and our paper preset's median, if that is saved.
Figure = Callable[[float, Mapping[str, float], float | None], float | None]
_RELATIONS = {"<=": operator.le, ">=": operator.ge, "<": operator.lt}


@dataclass(frozen=True)
class Target:
    title: str
    experiments: tuple[str, ...]
    figure: Figure
    combine: Callable[[list[float]], float]
    relation: str
    bound: float
    least_runs: int
    counts: Callable[[Instance], bool] = lambda instance: True


def is_sound(instance: Instance) -> bool:
    """The usual reference fronts of the others omit part of the true front, so IGD punishes finding it."""
    return instance.problem != "WFG3" and not (instance.problem in ("DTLZ5", "DTLZ6") and instance.n_obj > 3)


def is_regular(instance: Instance) -> bool:
    return instance.problem in ("DTLZ1", "DTLZ2", "WFG4", "WFG5", "WFG6", "WFG7", "WFG8", "WFG9")


def over_mocsop(median: float, printed: Mapping[str, float], _: float | None) -> float:
    return median / printed["MOCSOP"]


def over_best(median: float, printed: Mapping[str, float], _: float | None) -> float:
    return median / min(printed.values())


def keeps_volume(median: float, printed: Mapping[str, float], _: float | None) -> float:
    return median >= 0.995 * printed["MOCSOP"]


def over_paper_preset(median: float, _: Mapping[str, float], theirs: float | None) -> float | None:
    return None if theirs is None else median / theirs


def _count(relation: str, bound: float) -> Callable[[list[float]], float]:
    return lambda figures: sum(_RELATIONS[relation](figure, bound) for figure in figures)


_mean = statistics.geometric_mean
# fmt: off
REPRODUCTION = (
    Target("Table 2: IGD over the paper's MOCSOP, geometric mean",
           ("table2",), over_mocsop, _mean, "<=", 1.0, 20),
    Target("Tables 5 and 6: IGD over the paper's MOCSOP, geometric mean",
           ("table5", "table6"), over_mocsop, _mean, "<=", 1.15, 5),
    Target("DTLZ1-2 and WFG4-9: instances within 3% of the paper's MOCSOP, or better",
           ("table2",), over_mocsop, _count("<=", 1.03), ">=", 36, 20, is_regular),
)
IMPROVEMENT = (
    Target("Table 2, sound instances: IGD over the best of six, geometric mean",
           ("table2",), over_best, _mean, "<=", 0.99, 10, is_sound),
    Target("Table 2, sound instances: within 1% of the best, or better",
           ("table2",), over_best, _count("<=", 1.01), ">=", 52, 10, is_sound),
    Target("Table 2, sound instances: the worst IGD over the best of six",
           ("table2",), over_best, max, "<=", 1.25, 10, is_sound),
    Target("Table 3: HV within 0.5% of the paper's MOCSOP, or better",
           ("table3",), keeps_volume, sum, ">=", 72, 10),
    Target("LSMOP, a tenth of the budget: IGD over Table 5's MOCSOP, geometric mean",
           ("lsmop",), over_mocsop, _mean, "<=", 0.8, 5),
    Target("LSMOP, full budget: better than all three columns of Table 5",
           ("table5",), over_best, _count("<", 1), ">=", 8, 5),
    Target("Scrambled LSMOP: IGD over our paper preset, geometric mean",
           ("lsmop-scrambled",), over_paper_preset, _mean, "<=", 0.95, 5),
)
# fmt: on
LEAST_HELD_OUT_RUNS = 10


def judge(target: Target, method: str, comparisons: Mapping[str, Comparison]) -> Row:
    """With instances or runs missing, the value is that of what is there, and the status is "incomplete"."""
    figures, runs, expected = [], [], 0
    for name in target.experiments:
        comparison = comparisons[name]
        experiment, ours, paper = comparison.experiment, comparison.of(method), comparison.of("paper")
        metric = experiment.metrics[0]
        expected += sum(map(target.counts, EXPERIMENTS[name].instances))
        for instance in filter(target.counts, ours):
            theirs = paper[instance].median(metric) if instance in paper else None
            figure = target.figure(ours[instance].median(metric), quoted(experiment.table, instance), theirs)
            if figure is not None:
                figures.append(figure)
                runs.append(ours[instance].runs)
                if target.figure is over_paper_preset:
                    runs.append(paper[instance].runs)
    value = target.combine(figures) if figures else None
    complete = len(figures) == expected and min(runs, default=0) >= target.least_runs
    return {
        "preset": method,
        "figure": target.title,
        "value": value,
        "target": f"{target.relation} {target.bound}",
        "instances": f"{len(figures)} of {expected}",
        "runs": min(runs, default=None),
        "status": verdict(_RELATIONS[target.relation](value, target.bound)) if complete else "incomplete",
    }


def judge_held_out(method: str, comparison: Comparison) -> Row:
    names = [method, *PEERS]
    ranks, expected = comparison.mean_ranks(names, "hv"), len(EXPERIMENTS["held-out"].instances)
    finished = [found for found in comparison.records.values() if found.keys() >= set(names)]
    runs = min((found[name].runs for found in finished for name in names), default=0)
    complete = len(finished) == expected and runs >= LEAST_HELD_OUT_RUNS
    return {
        "preset": method,
        "figure": "Held-out problems: mean rank by HV",
        "value": ranks.get(method),
        "target": "< " + ", ".join(f"{peer} {ranks[peer]:.2f}" if ranks else peer for peer in PEERS),
        "instances": f"{len(finished)} of {expected}",
        "runs": runs or None,
        "status": verdict(all(ranks[method] < ranks[peer] for peer in PEERS)) if complete else "incomplete",
    }


def judge_all(candidate: str, comparisons: Mapping[str, Comparison]) -> Iterator[Row]:
    """Every target whose experiments are among these."""
    for method, targets in (("paper", REPRODUCTION), (candidate, IMPROVEMENT)):
        for target in targets:
            if comparisons.keys() >= set(target.experiments):
                yield judge(target, method, comparisons)
    if "held-out" in comparisons:
        yield judge_held_out(candidate, comparisons["held-out"])
