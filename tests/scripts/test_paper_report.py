"""The report's arithmetic, on saved scores whose outcome is known."""

import csv

import numpy as np
import pytest
from experiments.catalog import EXPERIMENTS
from experiments.comparison import Comparison, mark, summary
from experiments.methods import variant
from experiments.output import read_csv
from experiments.quoted import quoted
from experiments.report import report
from experiments.store import Record, Store

from torchmocsop.algorithm.presets import PRESETS

PAPER = PRESETS["paper"]


def scored(values, metric="igd"):
    return Record([np.zeros((1, 2))] * len(values), {metric: np.array(values, dtype=float)}, {}, {})


def test_the_papers_own_figures_give_its_distance_from_the_best_of_six():
    experiment = EXPERIMENTS["table2"]
    records = {one: {"paper": scored([quoted(2, one)["MOCSOP"]])} for one in experiment.instances}
    rows = Comparison(experiment, {"paper": PAPER}, records, 0).rows()
    (line,) = summary(rows)
    assert (len(rows), sum("over_quoted_best" in row for row in rows)) == (80, 67)
    ratios = [line[name] for name in ("over_quoted_mocsop", "over_quoted_best", "worst over_quoted_best")]
    assert ratios == pytest.approx([1, 1.19, 11], rel=0.02)


@pytest.mark.parametrize(("ours", "rank"), [(0.9, 1), (0.7, 1.5), (0.1, 4)])
def test_a_preset_is_ranked_among_the_peers(ours, rank):
    experiment = EXPERIMENTS["held-out"]
    volumes = {**dict(zip(experiment.peers, (0.5, 0.7, 0.6), strict=True)), "adaptive": ours, "paper": 0.95}
    found = {name: scored([volume], "hv") for name, volume in volumes.items()}
    comparison = Comparison(experiment, dict.fromkeys(volumes), dict.fromkeys(experiment.instances, found), 0)
    line = summary(comparison.rows())[3]
    assert (line["method"], line["mean rank"]) == ("adaptive", rank)
    assert line["over_best_peer"] == pytest.approx(ours / 0.7)


def test_published_rows_stand_in_only_where_no_run_is_saved(tmp_path):
    experiments, rival = {"lsmop": EXPERIMENTS["lsmop"]}, PRESETS["adaptive"]
    first, second = experiments["lsmop"].instances[:2]

    def reported(store):
        report(experiments, rival, store, tmp_path, tmp_path)
        rows = read_csv(tmp_path / "data" / "lsmop.csv")
        return [(row["problem"], row["median"], row.get("over_baseline"), row.get("mark")) for row in rows]

    earlier, later = Store(tmp_path / "earlier", 0), Store(tmp_path / "later", 0)
    for instance in (first, second):
        earlier.save(instance, PAPER, scored([4] * 5))
        earlier.save(instance, rival, scored([2] * 5))
    reported(earlier)
    later.save(first, rival, scored([8] * 5))
    paper = 4, None, None
    assert reported(later) == [
        ("LSMOP1", *paper),
        ("LSMOP1", 8, 2, None),
        ("LSMOP2", *paper),
        ("LSMOP2", 2, 0.5, "better"),
    ]


def test_volumes_on_another_scale_do_not_stand_in():
    experiment = EXPERIMENTS["held-out"]

    def rows(method, published=()):
        records = dict.fromkeys(experiment.instances, {method: scored([0.5], "hv")})  # noqa: RUF024
        return Comparison(experiment, dict.fromkeys(["RVEA", "paper"]), records, 0).rows(published)

    kept = {row["problem"] for row in rows("paper", rows("RVEA")) if row["method"] == "RVEA"}
    assert {one.problem for one in experiment.instances} - kept == {"truss2d", "carside", "welded_beam"}


def test_marks_follow_the_exact_rank_sum_test():
    low, high = np.arange(4.0), np.arange(4.0) + 10
    # Samples that do not overlap have p = 2 / C(2n, n): 0.029 for n = 4, and 0.1 for n = 3.
    assert [mark(low, high), mark(high, low), mark(low[:3], high[:3])] == ["better", "worse", "similar"]
    assert mark(np.zeros(5), np.zeros(5)) == "similar"


def test_the_suite_finds_saved_ablations_of_this_seed(tmp_path):
    candidate = variant(PAPER, {"winner_share": 0.3, "leaders": "sum"})
    instance, store = EXPERIMENTS["suite"].instances[0], Store(tmp_path, 0)
    store.save(instance, candidate, scored([1, 2, 3, 4, 5]))
    store.save(instance, variant(candidate, {"niching": "random"}), scored([7, 8, 9, 10, 11]))
    Store(tmp_path, 1).save(instance, variant(candidate, {"swarm_update": False}), scored([0] * 5))
    report({"suite": EXPERIMENTS["suite"]}, candidate, store, tmp_path, tmp_path)

    rows = csv.DictReader((tmp_path / "data" / "suite.csv").read_text().splitlines())
    assert [(row["method"], row["median"], row["over_baseline"], row["mark"]) for row in rows] == [
        (candidate.name, "3", "", ""),
        (f"{candidate.name} niching=random", "9", "3", "worse"),
    ]


def test_the_quoted_tables_are_those_of_the_reference_data(shared, request):
    ours = request.config.rootpath / "scripts" / "experiments" / "paper_tables.csv"
    assert ours.read_text().splitlines() == (shared / "paper" / "tables.csv").read_text().splitlines()
