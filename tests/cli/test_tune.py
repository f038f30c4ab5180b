import json
from pathlib import Path

import pytest

from torchmocsop.tuning import Study

SEARCH = """
import math
from torchmocsop.tuning import Choice, Int, report

SPACE = {"n": Int(0, 99), "net": {"act": Choice([math.tanh, "\\x1b[2J"]), "epochs": 3}}
objectives = {"loss": "min", "size": "min"}
max_trials = 4

def train(params):
    print("training")
    for epoch in range(1, 4):
        report({"loss": (100 - params["n"]) / epoch, "size": params["n"]})

def broken(params):
    return params["typo"]
"""


@pytest.fixture(autouse=True)
def search(tmp_path):
    (tmp_path / "search.py").write_text(SEARCH)
    (tmp_path / "bare.py").write_text("def train(params): ...")


def test_a_study_is_run_resumed_and_then_shown_without_its_code(cli):
    first = json.loads(cli("tune search.py:train --json --seed 0").out)
    assert (first["n_trials"], first["n_steps"], Path(first["log_dir"]).parent) == (4, 12, Path("runs"))
    second = json.loads(cli("tune search.py:train --json --max-total-steps 18 --log-dir", first["log_dir"]).out)
    assert second["n_trials"] == 6
    Path("search.py").unlink()
    assert json.loads(cli("show --json", first["log_dir"]).out) == second
    best = Study.load(first["log_dir"]).pick([0, 1])
    text = cli("show", first["log_dir"], "--weights", 0, 1).out
    assert f"Best for weights 0 1: trial {best.number}" in text
    assert "6 (6 complete)" in text
    assert "\x1b" not in text


def test_workers_and_objectives_come_from_flags(cli):
    facts = json.loads(cli("tune search.py:train --json --workers 2 --objectives size=MAX").out)
    assert (facts["n_complete"], facts["objectives"], facts["front_size"]) == (4, {"size": "max"}, 1)


def test_a_broken_objective_shows_its_traceback(cli):
    done = cli("tune search.py:broken")
    assert done.status == 1
    assert 'params["typo"]' in done.err


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("search.py", "must be file.py:name"),
        ("search.py:trian", "did you mean 'train'"),
        ("bare.py:train", "needs a variable `space`"),
        ("search.py:train --objectives loss", "NAME=min"),
        ("search.py:train --objectives loss=low", "'min' or 'max'"),
        ("search.py:train --max-steps 9 --max-total-steps 3", "must cover one training"),
        ("search.py:train --log-dir s3://bucket/run", "s3://"),
    ],
)
def test_a_mistake_gets_one_line_and_leaves_no_folder(cli, command, message):
    done = cli(f"tune {command}")
    assert done.status == 2
    assert message in done.err.splitlines()[-1]
    assert not list(Path("runs").glob("*"))
