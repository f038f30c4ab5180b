import json
import subprocess
import sys
from pathlib import Path

import pytest
import torch

from tests.monitoring.logs import Log
from torchmocsop import MOCSOPOptimizer, Result, indicators, problems

SMALL = "--pop-size 8 --max-evals 40"
BOX = "--n-obj 2 --n-var 2 --lower 0 --upper 1"


def test_json_reports_the_same_search_as_the_library(cli):
    done = cli("run DTLZ2 --n-obj 2 --n-var 5 --pop-size 9 --max-evals 1e2 --seed 3 --runs 3 --preset paper --json")
    report, problem = json.loads(done.out), problems.DTLZ2(n_obj=2, n_var=5)
    result = MOCSOPOptimizer(problem, pop_size=9, seed=3, runs=3, preset="paper").run(100)
    for name, indicator in (("igd", indicators.igd), ("hv", indicators.normalized_hypervolume)):
        median = sorted(indicator(run.f, problem.pareto_front()) for run in result.runs)[1]
        assert report[name] == pytest.approx(median)
    assert (done.status, done.err, report["n_evals"], report["preset"]) == (0, "", 100, "paper")
    assert torch.equal(Result.load(report["log_dir"]).x, result.x)


def test_each_run_gets_a_new_folder_and_a_taken_one_is_refused(cli):
    outputs = [cli(f"run zdt1 {SMALL}").out for _ in range(2)]
    for folder, output in zip(sorted(Path("runs").iterdir()), outputs, strict=True):
        assert output.endswith(f"tensorboard --logdir {folder}\n")
        assert f"IGD          {Log(folder).values('quality/igd')[-1]:.5g}" in output
        assert (folder / "front.csv").is_file()
    refused = cli("run zdt1 --log-dir", folder)
    assert refused.status == 2
    assert "--resume" in refused.err


def test_the_default_budget_is_the_papers_and_prints_stay_out_of_the_json(cli):
    Path("chatty.py").write_text("print('loading')\ndef f(x):\n    print('called')\n    return x")
    done = cli("run chatty.py:f --n-obj 1 --n-var 1 --lower 0 --upper 1 --pop-size 500 --json")
    assert json.loads(done.out)["n_evals"] == 30_000
    assert done.err.startswith("loading\ncalled\n")


def test_resume_finds_its_settings_from_another_directory(cli, monkeypatch):
    Path("mine.py").write_text("def f(x):\n    return x.sin()")
    flags = f"mine.py:f {BOX} --maximize 2 --pop-size 8 --seed 1 --dtype float64"
    cli(f"run {flags} --max-evals 90 --log-dir whole")
    cli(f"run {flags} --max-evals 30")
    (folder,) = Path("runs").absolute().iterdir()
    assert json.loads(cli("run mine.py:f --resume --max-evals 50 --json").out)["n_evals"] == 50
    monkeypatch.chdir("whole")
    assert cli("run --max-evals 90 --resume", folder).status == 0
    assert torch.equal(Result.load(folder).x, Result.load(".").x)
    assert json.loads(cli("run --json --resume --log-dir", folder).out)["n_evals"] == 90

    before = (folder / "checkpoint.pt").read_bytes()
    refused = cli("run --pop-size 9 --resume", folder)
    assert (refused.status, (folder / "checkpoint.pt").read_bytes()) == (2, before)
    assert "pop_size" in refused.err


@pytest.mark.filterwarnings("default")
@pytest.mark.parametrize(
    ("values", "verdict"), [("x * float('nan')", "no evaluation succeeded"), ("x, x + 1", "nothing feasible was found")]
)
def test_the_summary_says_when_nothing_is_usable(cli, values, verdict):
    Path("hard.py").write_text(f"def f(x):\n    return {values}")
    done = cli(f"run hard.py:f {BOX} {SMALL} --log-dir out")
    assert verdict in done.out
    assert verdict in cli("show out").out
    assert "HV" not in done.out
    assert "Warning" not in done.err


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("fly", "invalid choice: 'fly'"),
        ("run", "PROBLEM is needed"),
        ("run dtlz2 --popsize 3", "unrecognized arguments: --popsize"),
        ("run dtlz2 --pop-size 1", "pop_size must be at least 2, got 1"),
        ("run dtlz2 --pop-size 1e12", "GB of memory"),
        ("run dtlz2 --max-evals 2.5", "--max-evals: expected a whole number"),
        ("run dtlz2 --max-evals nan", "--max-evals: expected a whole number"),
        ("run dtlz2 --max-time -1", "--max-time: expected a number of seconds"),
        ("run dtlz2 --preset papr", "did you mean 'paper'"),
        ("run dtlz2 --device abacus", "device must be available"),
        ("run dtlz2 --lower 2", "lower <= upper"),
        ("run dtlz2 --reference-point 1 x", "expected finite numbers"),
        ("run dtlz2 --distributed", "torchrun"),
        ("run dtlz2 --resume", "found no run of dtlz2"),
        ("run --resume runs/gone", "runs/gone holds no run"),
        ("show nowhere", "nowhere holds no result"),
    ],
)
def test_a_usage_mistake_gets_one_line_and_leaves_no_run(cli, command, message):
    done = cli(command)
    assert (done.status, done.out, done.err.count("\n")) == (2, "", 1)
    assert message in done.err
    assert not list(Path().glob("runs/*"))


def test_a_wrong_shape_is_a_usage_mistake_but_the_objectives_own_error_is_not(cli):
    Path("mine.py").write_text("def wide(x):\n    return x.repeat(1, 2)\ndef bad(x):\n    raise ValueError('mine')")
    done = cli(f"run mine.py:wide {BOX} {SMALL} --json")
    assert (done.status, done.err.count("\n")) == (2, 1)
    assert "(8, 4)" in done.err
    with pytest.raises(ValueError, match="mine") as caught:
        cli(f"run mine.py:bad {BOX} {SMALL}")
    assert caught.traceback[-1].name == "bad"


def test_gradients_for_an_objective_without_them_are_a_usage_mistake(cli):
    Path("flat.py").write_text("def f(x):\n    return x.detach()")
    done = cli(f"run flat.py:f {BOX} --pop-size 8 --max-evals 2000 --gradients --json")
    assert (done.status, done.err.count("\n")) == (2, 1)
    assert "differentiable" in done.err


def test_problems_lists_every_built_in(cli):
    assert [entry["name"] for entry in json.loads(cli("problems --json").out)] == problems.names()
    assert ["lsmop1", "3", "300"] in [line.split()[:3] for line in cli("problems").out.splitlines()]


@pytest.mark.parametrize("words", [["--help"], ["run", "--help"], ["run", "dtlz2", "--runs", "many"]])
def test_help_and_malformed_flags_do_not_import_torch(words):
    command = [sys.executable, "-X", "importtime", "-m", "torchmocsop", *words]
    done = subprocess.run(command, capture_output=True, text=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert done.returncode == (0 if "--help" in words else 2)
    assert "torchmocsop.cli" in imported
    assert not imported & {"torch", "numpy", "matplotlib", "tensorboard"}
