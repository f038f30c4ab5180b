import csv
import itertools
import math
import sys

import benchmark_tuning
import numpy as np
import pytest
from tuning_benchmark.cache import points_within
from tuning_benchmark.lcbench import DEVELOPMENT, HELD_OUT, _size
from tuning_benchmark.methods import METHODS
from tuning_benchmark.task import Task
from tuning_benchmark.tasks import load_task

from torchmocsop.tuning import Float

BOTH = {"a": "min", "b": "min"}


def run(monkeypatch, *arguments):
    monkeypatch.setattr(sys, "argv", ["benchmark_tuning.py", *map(str, arguments)])
    benchmark_tuning.main()


def test_regret_is_the_missing_share_of_the_scaled_hypervolume():
    regret = Task("", {}, BOTH, None, lambda: np.array([[10, 4]])).regret([[30, 2]])
    assert regret([[10, 4], [30, 2], [40, 9]]) == pytest.approx(0)
    assert regret([[10, 4]]) == pytest.approx(1 - 0.11 / 0.21)
    assert regret([]) == 1


def test_a_samples_median_widens_the_scale():
    regret = Task("", {}, BOTH, None, lambda: np.array([[0, 1], [2, 2], [9, 9]]), is_sample=True).regret([[1, 0]])
    assert regret([[0, 1]]) == pytest.approx(1 - 1.1 * 0.6 / (1.1**2 - 0.5**2))


def test_the_benchmark_compares_methods_on_a_table(monkeypatch, tmp_path):
    rows = [f"{a},{b},{a + 3 * b},{a * a + b},{b * b + a}" for a, b in itertools.product(range(3), range(4))]
    (tmp_path / "nas_bench_macro.csv").write_text("\n".join(["layer1,layer2,test_acc,params,flops", *rows]))
    options = ["--data", tmp_path, "--cache", tmp_path / "cache", "--csv", tmp_path / "out.csv", "--tasks", "macro"]
    run(monkeypatch, "regret", *options, "--methods", "tune", "sampler", "random", "--seeds", 1, "--budgets", 2, 12)
    with (tmp_path / "out.csv").open() as file:
        regrets = {(row["method"], row["budget"]): float(row["median_regret"]) for row in csv.DictReader(file)}
    # Twelve trials that never repeat cover the table.
    assert [regrets["tune", "12"], regrets["sampler", "12"]] == pytest.approx([0, 0])
    assert regrets["random", "2"] > 0.01


def test_stopped_trials_cost_their_steps_and_yield_no_point():
    def curve(params):
        return [{"a": params["x"] + 0.1 / step, "b": params["x"]} for step in range(1, 21)]

    trials = METHODS["stopping"](Task("", {"x": Float(0, 1)}, BOTH, None, curve=curve, steps=20), 0, 4)
    costs = np.diff([0, *(spent for spent, _ in trials)])
    assert [f is None for _, f in trials] == list(costs < 0.99)
    assert 0 < len(points_within({"trials": trials}, 4)) <= costs.sum() <= 4 < len(trials)


def test_sizes_of_lcbench_networks_and_the_split_of_its_data_sets():
    assert 10 ** _size(np.array([1, 2]), np.array([64, 90])) == pytest.approx([6400 + 640, 9000 + 4500 + 500])
    assert not set(DEVELOPMENT) & set(HELD_OUT)


def test_the_border_tasks_front_lies_on_the_border():
    task, params = load_task("border", None), {"rate": 0.05, "batch": 512, "width": 64, "dropout": 0.2}
    assert task.minimized(task.evaluate(params)) in task.known().tolist()
    assert all(math.isnan(task.evaluate(params | step)["loss"]) for step in ({"rate": 0.0501}, {"batch": 513}))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--methods", "tuen"], "tuen"),
        (["--tasks", "zdt1", "--methods", "stopping"], "LCBench only"),
        (["--seeds", 0], "at least 1"),
        ([], "lcbench/model.onnx"),
    ],
)
def test_bad_arguments_are_named(monkeypatch, capsys, arguments, message):
    with pytest.raises(SystemExit):
        run(monkeypatch, "regret", *arguments)
    assert message in capsys.readouterr().err
