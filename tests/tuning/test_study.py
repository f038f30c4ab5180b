import csv
import math

import numpy as np
import pytest
import torch

from torchmocsop.tuning import Choice, Float, Int, Study, tune

GOALS = {"accuracy": "max", "cost": "min"}
LINE = {"n": Int(0, 99)}


def known(rows, **options):
    initial = [({"n": n}, {"accuracy": accuracy, "cost": cost}) for n, (accuracy, cost) in enumerate(rows)]
    return Study(LINE, objectives=GOALS, initial=initial, **options)


def numbers(trials):
    return [trial.number for trial in trials]


def test_the_front_is_every_trial_that_no_other_dominates():
    rows = np.random.default_rng(0).integers(0, 12, (100, 2)).cumsum(1).tolist()
    free = [n for n, (a, c) in enumerate(rows) if not any(b >= a and d <= c and (b, d) != (a, c) for b, d in rows)]
    assert sorted(numbers(known(rows).front)) == free


def test_limits_include_their_ends_and_the_closest_stand_in_when_none_is_met():
    rows = [(0.9, 9), (0.8, 5), (0.7, 3), (0.5, 1)]
    assert numbers(known(rows, limits={"cost": (None, 5), "accuracy": (0.7, None)}).front) == [1, 2]
    (closest,) = known(rows, limits={"cost": (None, 0.5)}).front
    assert (closest.number, closest.feasible) == (3, False)


def test_pick_gives_the_knee_or_follows_the_weights():
    study = known([(0.5, 1), (0.9, 2), (0.92, 10), (0.4, 11)])
    assert numbers([study.pick(), study.pick({"accuracy": 1}), study.pick([0, 1])]) == [1, 2, 0]
    with pytest.raises(ValueError, match="weights must"):
        study.pick({"acuracy": 1})
    with pytest.raises(ValueError, match="none has succeeded"):
        known([]).pick()


def test_plot_names_the_axes():
    (axes,) = known([(0.5, 1), (0.9, 2)]).plot().axes
    assert "accuracy" in axes.get_xlabel()
    assert "cost" in axes.get_ylabel()


def test_importance_goes_to_the_parameters_that_matter():
    space = {"idle": Float(0, 1), "net": {"widths": Float(0, 1, size=2)}, "lr": Float(0, 1), "epochs": 3}
    initial = [
        ({"idle": idle, "net": {"widths": widths}, "lr": lr}, (-((lr - 0.4) ** 2), sum(widths)))
        for idle, lr, *widths in np.random.default_rng(0).random((30, 4)).tolist()
    ]
    study = Study(space, objectives=GOALS, initial=initial, seed=0)
    accuracy, cost = study.importance().values()
    assert (next(iter(accuracy)), sorted(cost)) == ("lr", ["idle", "lr", "net.widths"])
    assert min(accuracy["lr"], cost["net.widths"]) > 0.9
    assert sum(cost.values()) == pytest.approx(1)
    assert "net.widths" in [text.get_text() for axes in study.plot_importance().axes for text in axes.get_yticklabels()]


def test_the_dataframe_has_a_typed_row_for_each_trial():
    table = known([(0.5, 1), (0.4, 2)]).to_dataframe()
    assert table[["number", "front", "n", "accuracy"]].values.tolist() == [[0, True, 0, 0.5], [1, False, 1, 0.4]]
    assert (table["cost"].dtype, len(known([]).to_dataframe())) == (np.int64, 0)


def test_a_warm_start_runs_first_and_known_metrics_cost_no_call():
    calls = []
    initial = [{"n": 7}, ({"n": 8}, {"accuracy": 1, "cost": 0}), {"n": 9}, {"n": 7}, {"n": 8}]
    study = tune(
        lambda p: calls.append(p["n"]) or {"accuracy": 0, "cost": 1},
        LINE,
        objectives=GOALS,
        max_trials=5,
        initial=initial,
    )
    assert calls[:2] == [7, 9]
    assert len(set(calls) - {8}) == 5
    assert [trial.params for trial in study.front] == [{"n": 8}]


def test_running_trials_differ_and_may_be_told_in_any_order_but_once():
    study = Study({"n": Int(0, 4)}, objectives={"loss": "min"}, seed=0)
    trials = [study.ask() for _ in range(5)]
    assert study.ask() is None
    assert sorted(trial.params["n"] for trial in trials) == [0, 1, 2, 3, 4]
    for trial in reversed(trials):
        assert study.tell(trial, trial.params["n"]).state == "complete"
    assert numbers(study.trials) == [0, 1, 2, 3, 4]
    with pytest.raises(ValueError, match="told once"):
        study.tell(trials[0], 1.0)


def test_a_batch_of_running_trials_spreads_over_the_front():
    initial = [({"x": x}, {"accuracy": x, "cost": x}) for x in np.linspace(0, 1, 11).tolist()]
    study = Study({"x": Float(0, 1)}, objectives=GOALS, initial=initial, seed=0)
    batch = sorted(study.ask().params["x"] for _ in range(6))
    assert np.diff(batch).min() > 0.005


@pytest.mark.parametrize(
    ("told", "reason"),
    [
        ({"metrics": {"accuracy": math.nan, "cost": 1}}, "'accuracy' is NaN"),
        ({"metrics": {"accuracy": 1}}, "'cost' is missing"),
        ({"metrics": {"accuracy": "0.9", "cost": 1}}, "'accuracy' must be one number"),
        ({"metrics": {"accuracy": torch.ones(2), "cost": 1}}, "'accuracy' must be one number"),
        ({"metrics": (0.9, 1, 2)}, "expected a dict"),
        ({}, "expected a dict"),
        ({"error": MemoryError("too wide")}, "MemoryError: too wide"),
    ],
)
def test_a_failed_trial_keeps_its_reason(told, reason):
    study = known([])
    trial = study.tell(study.ask(), **told)
    assert trial.state == "failed"
    assert reason in trial.error
    assert (study.trials, study.front) == ([trial], [])


@pytest.mark.filterwarnings("error")
def test_metrics_become_plain_values():
    study = known([])
    metrics = {
        "accuracy": torch.full((1,), 0.5, requires_grad=True),
        "cost": np.int64(3),
        "curve": np.arange(2),
        "id": "a",
    }
    stored = study.tell(study.ask(), metrics).metrics
    assert stored == {"accuracy": 0.5, "cost": 3, "curve": [0, 1], "id": "a"}
    assert [type(value) for value in stored.values()] == [float, int, list, str]


def test_csv_is_exact_and_keeps_text_as_text(tmp_path):
    space = {"=name": Choice(["=1+1", 'é,"\n', torch.nn.ReLU]), "state": Float(-1, 1, when={"=name": "=1+1"})}
    initial = [{"=name": "=1+1", "state": -1 / 3}, {"=name": 'é,"\n'}, {"=name": torch.nn.ReLU}]
    study = Study(space, objectives={"loss": "min"}, initial=initial)
    study.tell(study.ask(), -0.1)
    study.tell(study.ask(), 2)
    study.tell(study.ask(), error="@bad")
    study.to_csv(tmp_path / "trials.csv")
    with (tmp_path / "trials.csv").open(newline="", encoding="utf-8") as file:
        rows = [row[:4] + row[5:] for row in csv.reader(file)]
    assert rows == [
        ["number", "state", "front", "feasible", "error", "'=name", "params.state", "loss"],
        ["0", "complete", "True", "True", "", "'=1+1", repr(-1 / 3), "-0.1"],
        ["1", "complete", "False", "True", "", 'é,"\n', "", "2"],
        ["2", "failed", "False", "False", "'@bad", "ReLU", "", ""],
    ]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"objectives": ["cost"]}, "objectives must be a dict"),
        ({"objectives": {"cost": "low"}}, "'min' or 'max', got 'low'"),
        ({"limits": {"cost": 5}}, r"limits\['cost'\] must be \(low, high\)"),
        ({"limits": {"cost": (2, 1)}}, "low <= high"),
        ({"limits": {"cost": (None, math.nan)}}, "low <= high"),
        ({"initial": [{"n": 1}, {"n": 100}]}, r"initial\[1\]: 'n' must be a value of Int"),
        ({"initial": [{}]}, "must give a value for 'n'"),
        ({"initial": [{"n": 1, "m": 1}]}, "got 'm'"),
        ({"initial": [({"n": 1}, {"cost": 1})]}, "'accuracy' is missing"),
        ({"seed": 0.5}, "seed must be an integer"),
        ({"reference_point": [1]}, "reference_point must give"),
        ({"max_trials": -1}, "max_trials must be at least 0"),
        ({"max_concurrent": 2}, "unless an executor"),
        ({"executor": 4}, "executor must be"),
    ],
)
def test_bad_arguments_are_refused_before_anything_is_written(options, message, tmp_path):
    with pytest.raises((TypeError, ValueError), match=message):
        tune(dict, LINE, **{"objectives": GOALS, "max_trials": 3, "log_dir": tmp_path / "run"} | options)
    assert not (tmp_path / "run").exists()


def test_csv_paths_may_start_at_the_home_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    Study({"x": Float(0, 1)}, objectives={"loss": "min"}).to_csv("~/trials.csv")
    assert (tmp_path / "trials.csv").read_text().startswith("number,state")
