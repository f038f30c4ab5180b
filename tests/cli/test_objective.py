from pathlib import Path

import pytest

from torchmocsop.cli.arguments import build_parser
from torchmocsop.cli.objective import load_objective

SOURCE = """
from __future__ import annotations
from dataclasses import dataclass
import torch
from neighbour import SCALE
from torchmocsop import problems

@dataclass
class Settings:
    scale: float = SCALE

def plain(x):
    return x[:, :2]

def described(x):
    return x

described.bounds, described.n_obj, described.maximize = (torch.zeros(2), [1, 2]), 2, [True, False]

class Sized(problems.Problem):
    def __init__(self, n_var=4):
        super().__init__(plain, bounds=([0] * n_var, [SCALE] * n_var), n_obj=2)

class Needy(problems.Problem):
    def __init__(self, data): ...

instance, pair, number = Sized(3), [plain, plain], 3
"""


@pytest.fixture(autouse=True)
def files(cli):
    Path("neighbour.py").write_text("SCALE = 7")
    Path("design.py").write_text(SOURCE)
    Path("random.py").write_text("bounds, n_obj, n_var = (-1, 1), 3, 2\ndef f(x): ...")
    Path("broken.py").write_text("import not_installed_anywhere")


def load(command):
    arguments = build_parser().parse_args(["run", *command.split()])
    flags = {name: value for name, value in vars(arguments).items() if value is not None}
    return load_objective(arguments.problem, Path.cwd(), flags)


@pytest.mark.parametrize(
    ("command", "keywords"),
    [
        ("design.py:plain --n-obj 2 --n-var 2 --lower -1e-3 --upper 1", {"bounds": ([-1e-3] * 2, [1, 1]), "n_obj": 2}),
        ("design:pair --lower -1,-2 --upper 1 2", {"bounds": ([-1, -2], [1, 2]), "n_obj": 2}),
        ("./design.py:described --lower -1", {"bounds": ([-1, -1], [1, 2]), "n_obj": 2, "maximize": [True, False]}),
        ("random.py:f --maximize", {"bounds": ([-1, -1], [1, 1]), "n_obj": 3, "maximize": True}),
        ("design.py:instance --upper 2", {"bounds": ([0] * 3, [2] * 3)}),
        ("DtLz2 --maximize 1 f3", {"maximize": [True, False, True]}),
        ("zdt1 --objective-names a b --maximize b", {"objective_names": ["a", "b"], "maximize": [False, True]}),
    ],
)
def test_flags_and_attributes_describe_the_objective(command, keywords):
    assert load(command)[1] == keywords


def test_a_class_gets_the_sizes_that_it_names():
    assert load("design.py:Sized --n-var 5 --n-obj 2")[0].upper.tolist() == [7] * 5
    assert load("torchmocsop.problems:DTLZ1 --n-obj 4")[0].n_obj == 4


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("dtlz22", "did you mean 'dtlz2'"),
        ("zdt1 --n-obj 3", "n_obj"),
        ("design.py", "write design.py:NAME"),
        ("missing.py:f", "there is no file"),
        ("missing.part:f", "there is no module 'missing.part'"),
        ("design.py:plane", "did you mean 'plain'"),
        ("design.py:number", "got int"),
        ("design.py:Needy", "'data'"),
        ("design.py:plain", "needs --n-obj"),
        ("design.py:plain --n-obj 2 --lower 0", "needs --lower and --upper"),
        ("design.py:plain --n-obj 2 --lower 0 --upper 1", "--n-var"),
        ("design.py:plain --n-obj 2 --lower 0 0 --upper 1 1 1", "got 2 lower and 3 upper"),
        ("design.py:instance --n-var 9", "--n-var must be 3"),
        ("zdt1 --maximize 0", "numbers from 1 to 2, got '0'"),
    ],
)
def test_a_mistake_gets_one_line(cli, command, message):
    done = cli(f"run {command}")
    assert (done.status, done.out, done.err.count("\n")) == (2, "", 1)
    assert message in done.err


@pytest.mark.parametrize("problem", ["broken.py:f", "broken:f"])
def test_a_fault_in_the_users_module_keeps_its_traceback(cli, problem):
    with pytest.raises(ModuleNotFoundError, match="not_installed_anywhere"):
        cli("run", problem)
