import runpy
import sys
from pathlib import Path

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
