"""The examples with networks and the benchmark of gradients, in quick forms."""

import csv
import math
import sys

import benchmark_gradients
import pytest
import torch
from examples import inverse_design, prune_distilgpt2, two_task_network

from tests.runtime.support import logged_steps
from torchmocsop import Result


@pytest.fixture
def run(monkeypatch, capsys):
    def run(script, *arguments):
        monkeypatch.setattr(sys, "argv", [script.__file__, *map(str, arguments)])
        with torch.random.fork_rng():
            script.main()
        return capsys.readouterr().out.splitlines()

    return run


def test_inverse_design_finds_beams_that_the_simulator_confirms(run, tmp_path):
    run(inverse_design, "--training-steps", 300, "--max-evals", 1500, "--log-dir", tmp_path)
    truth = inverse_design.simulate(Result.load(tmp_path).x)
    # A beam of even height has mass³ × deflection = 1; a tapered one does better.
    assert (truth[:, 0] ** 3 * truth[:, 1]).median() < 0.75
    assert truth[:, 2:].max() < 1.1 * inverse_design.STRESS_LIMIT
    assert logged_steps(tmp_path)[-1] == 1500


def test_the_two_task_network_learns_both_tasks(run, tmp_path):
    lines = run(two_task_network, "--max-evals", 600, "--log-dir", tmp_path)
    assert int(lines[0].split()[0]) >= 5000
    for line in lines[2:4]:
        assert min(map(float, line.split()[-2:])) > 0.02
    assert logged_steps(tmp_path)[-1] == 600


@pytest.mark.slow
def test_pruning_compares_masks_of_at_most_the_same_size(run, tmp_path):
    sizes = ["--tokens", 32, "--held-out-tokens", 32, "--pop-size", 4, "--max-evals", 8]
    lines = run(prune_distilgpt2, *sizes, "--log-dir", tmp_path)
    rows = torch.tensor([[float(cell.strip("(%)")) for cell in line.split()] for line in lines[2:]])
    limits, perplexities, kept = rows[:, :1], rows[:, 1::2], rows[:, 2::2]
    assert limits.flatten().tolist() == [90, 80, 70, 60]
    assert (kept <= limits).all()
    assert (kept[:, 1:] > limits - 12).all()  # An MLP block is 11%.
    assert (perplexities[-1] > float(lines[0].split()[-1])).all()
    assert Result.load(tmp_path).params(0).keys() == {"heads", "mlps"}


@pytest.mark.parametrize("content", [None, b"\xff\xfe"])
def test_pruning_refuses_unreadable_text_before_it_loads_a_model(run, tmp_path, capsys, content):
    if content:
        (tmp_path / "text").write_bytes(content)
    with pytest.raises(SystemExit):
        run(prune_distilgpt2, "--text", tmp_path / "text")
    assert "--text must be a UTF-8 file" in capsys.readouterr().err


def test_the_benchmark_updates_its_table(run, tmp_path):
    table = tmp_path / "gradients.csv"
    for parts in (["wide", "scrambled"], ["wide"]):
        run(benchmark_gradients, *parts, "--runs", 1, "--budget-share", 0.0004, "--csv", table)
    *ratios, mean, wide = csv.DictReader(table.read_text().splitlines())
    assert float(mean["ratio"]) == pytest.approx(math.prod(float(row["ratio"]) for row in ratios) ** (1 / 9), rel=1e-3)
    assert (len(ratios), wide["part"], wide["n_evals"]) == (9, "wide", "15")


@pytest.mark.parametrize("part", ["two_tasks", "overlaid"])
def test_the_benchmark_gives_adam_as_many_gradients(run, tmp_path, part):
    table = tmp_path / "gradients.csv"
    run(benchmark_gradients, part, "--runs", 1, "--budget-share", 0.02, "--csv", table)
    assert {row["n_grad_evals"] for row in csv.DictReader(table.read_text().splitlines())} == {"32"}
