import csv
import itertools
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest
import torch

SCRIPTS = Path(__file__).parents[2] / "scripts"


def run(monkeypatch, script, *arguments):
    monkeypatch.setattr(sys, "argv", [script, *map(str, arguments)])
    with torch.random.fork_rng(devices=[]):
        runpy.run_path(str(SCRIPTS / script), run_name="__main__")


def test_the_digits_search_prints_a_front_that_holds_its_knee(monkeypatch, capsys):
    run(monkeypatch, "examples/tune_digits.py", "--trials", 14, "--epochs", 2)
    front, knee = capsys.readouterr().out.split("\nThe knee\n")
    assert "of 14 trials" in front
    assert knee in front
    assert float(front.splitlines()[2].split("%")[0]) > 70


def test_regret_is_the_missing_share_of_the_scaled_hypervolume():
    regret = runpy.run_path(str(SCRIPTS / "benchmark_tuning.py"))["regret_against"](np.array([[10, 4], [30, 2]]))
    assert regret([[10, 4], [30, 2], [40, 9]]) == pytest.approx(0)
    assert regret([[10, 4]]) == pytest.approx(1 - 0.11 / 0.21)


def test_the_benchmark_compares_methods_on_a_table(monkeypatch, tmp_path):
    rows = [f"{a},{b},{a + 3 * b},{a * a + b},{b * b + a}" for a, b in itertools.product(range(3), range(4))]
    (tmp_path / "nas_bench_macro.csv").write_text("\n".join(["layer1,layer2,test_acc,params,flops", *rows]))
    options = ["--data", tmp_path, "--cache", tmp_path / "cache", "--csv", tmp_path / "out.csv", "--tasks", "macro"]
    methods = ["--methods", "tune", "sampler", "random:1x2"]
    run(monkeypatch, "benchmark_tuning.py", "regret", *options, *methods, "--seeds", 2, "--trials", 12)
    with (tmp_path / "out.csv").open() as file:
        regrets = {row["method"]: float(row["median_regret"]) for row in csv.DictReader(file)}
    # Twelve trials that never repeat cover the table.
    assert [regrets["tune"], regrets["sampler"]] == pytest.approx([0, 0])
    assert regrets["random"] > 0.01
