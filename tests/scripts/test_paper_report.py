"""The report's arithmetic, on saved scores whose outcome is known."""

import csv

import numpy as np
import pytest
from experiments import targets
from experiments.catalog import EXPERIMENTS
from experiments.comparison import Comparison, mark, performance_score
from experiments.methods import PEERS, variant
from experiments.quoted import quoted
from experiments.report import report
from experiments.store import Record, Store

from torchmocsop.algorithm.presets import PRESETS

PAPER = PRESETS["paper"]


def scored(values, metric="igd"):
    return Record([np.zeros((1, 2))] * len(values), {metric: np.array(values, dtype=float)}, {}, {})


def as_printed(runs=20, factor=1):
    """Both presets score what the paper prints for MOCSOP, times `factor`."""
    comparisons = {}
    for name in ("table2", "table3", "table5", "table6", "lsmop"):
        experiment = EXPERIMENTS[name]
        records = {
            instance: dict.fromkeys(
                PRESETS, scored([quoted(experiment.table, instance)["MOCSOP"] * factor] * runs, experiment.metrics[0])
            )
            for instance in experiment.instances
        }
        comparisons[name] = Comparison(experiment, dict(PRESETS), records, 0)
    return comparisons


def test_the_papers_own_figures_reproduce_it_and_do_not_beat_it():
    rows = list(targets.judge_all("adaptive", as_printed()))
    assert [row["value"] for row in rows] == pytest.approx([1, 1, 40, 1.19, 41, 11, 80, 1, 0], rel=0.02)
    assert [int(row["instances"].split()[0]) for row in rows] == [80, 16, 40, 67, 67, 67, 80, 9, 9]
    assert [row["status"] for row in rows] == ["met"] * 3 + ["missed"] * 3 + ["met", "missed", "missed"]
    # A tie is not better. Just below its own figures, MOCSOP leads on the 7 problems that the paper counts.
    assert list(targets.judge_all("adaptive", as_printed(factor=0.9999)))[-1]["value"] == 7


def test_missing_runs_or_instances_leave_a_target_incomplete():
    assert {row["status"] for row in targets.judge_all("adaptive", as_printed(runs=4))} == {"incomplete"}
    comparisons = as_printed()
    comparisons["table2"].records.popitem()
    assert targets.judge(targets.REPRODUCTION[0], "paper", comparisons)["status"] == "incomplete"


@pytest.mark.parametrize(("ours", "rank", "status"), [(0.9, 1, "met"), (0.7, 1.5, "missed"), (0.1, 4, "missed")])
def test_the_held_out_target_needs_the_best_rank_alone(ours, rank, status):
    volumes = {"adaptive": ours, **dict(zip(PEERS, (0.5, 0.6, 0.7), strict=True))}
    found = {name: scored([volume] * 10, "hv") for name, volume in volumes.items()}
    experiment = EXPERIMENTS["held-out"]
    row = targets.judge_held_out("adaptive", Comparison(experiment, {}, dict.fromkeys(experiment.instances, found), 0))
    assert (row["value"], row["status"]) == (rank, status)


def test_marks_follow_the_exact_rank_sum_test():
    low, high = np.arange(4.0), np.arange(4.0) + 10
    # Samples that do not overlap have p = 2 / C(2n, n): 0.029 for n = 4, and 0.1 for n = 3.
    assert [mark(low, high), mark(high, low), mark(low[:3], high[:3])] == ["+", "-", "="]
    assert mark(np.zeros(5), np.zeros(5)) == "="
    everyone = [low, low + 0.5, high]
    assert [performance_score(losses, everyone) for losses in everyone] == [0, 0, 2]


def test_the_suite_finds_saved_ablations_of_this_seed(tmp_path):
    candidate = variant(PAPER, {"winner_share": 0.3, "leaders": "sum"})
    instance, store = EXPERIMENTS["suite"].instances[0], Store(tmp_path, 0)
    store.save(instance, candidate, scored([1, 2, 3, 4, 5]))
    store.save(instance, variant(candidate, {"niching": "random"}), scored([7, 8, 9, 10, 11]))
    Store(tmp_path, 1).save(instance, variant(candidate, {"swarm_update": False}), scored([0] * 5))
    report({"suite": EXPERIMENTS["suite"]}, candidate, store, tmp_path)

    rows = csv.DictReader((tmp_path / "data" / "suite.csv").read_text().splitlines())
    assert [(row["method"], row["median"], row["over_baseline"], row["mark"]) for row in rows] == [
        (candidate.name, "3", "", ""),
        (f"{candidate.name} niching=random", "9", "3", "worse"),
    ]


def test_the_quoted_tables_are_those_of_the_reference_data(shared, request):
    ours = request.config.rootpath / "scripts" / "experiments" / "paper_tables.csv"
    assert ours.read_text().splitlines() == (shared / "paper" / "tables.csv").read_text().splitlines()
