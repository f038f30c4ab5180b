"""Mixed variables, equalities, aspirations, `--tol` and other libraries' problems on the command line."""

import json
from pathlib import Path

import pytest
import torch
from botorch.test_functions import DTLZ2
from pymoo.problems import get_problem

from torchmocsop import Result

SMALL = "--pop-size 10 --seed 0 --log-dir out"
PRUNING = """
from torchmocsop import Binary, Choice, Float

variables = {"rate": Float(0.1, 1, log=True), "act": Choice(["relu", b"raw"]), "heads": Binary(size=14)}
maximize = {"score": "max", "size": "min"}

def prune(x):
    size = x["heads"].sum(1)
    return {"size": size, "score": size.sqrt() + x["act"]}, {"few": 2 - size}, {"half": x["rate"] - 0.5}
"""


def test_variables_and_constraints_are_shown_by_name_without_their_code(cli):
    Path("pruning.py").write_text(PRUNING)
    assert (
        cli(f"run pruning.py:prune {SMALL} --max-evals 25 --equality-tol 0.3 --aspiration 3 4 --aspiration 4,9").status
        == 0
    )
    assert cli("run --resume out --max-evals 60").status == 0
    assert "take the place of --lower" in cli("run pruning.py:prune --lower 0").err
    Path("pruning.py").unlink()
    result, facts = Result.load("out"), json.loads(cli("show out --json").out)
    params = result.params(result.pick())
    assert (result.n_evals, result.equality_tol, result.aspirations.tolist()) == (60, 0.3, [[3, 4], [4, 9]])
    assert facts["pick"]["params"] == params | {"act": str(params["act"])}
    assert facts["pick"]["h"] == [pytest.approx(params["rate"] - 0.5)]
    lines = {" ".join(line.split()) for line in cli("show out").out.splitlines()}
    on = [str(place) for place, bit in enumerate(params["heads"]) if bit]
    assert {f"act {params['act']}", f"few {2 - len(on)}", f"heads {len(on)} of 14 are on: {' '.join(on)}"} <= lines


def test_a_flag_changes_the_directions_that_a_dict_names(cli):
    Path("pruning.py").write_text(PRUNING)
    facts = json.loads(cli(f"run pruning.py:prune {SMALL} --max-evals 5 --maximize size --json").out)
    assert (facts["objective_names"], facts["maximize"]) == (["score", "size"], [False, True])


def test_an_early_end_is_explained(cli):
    Path("small.py").write_text("import torchmocsop\nvariables = [torchmocsop.Int(0, 3, size=2)]\nf = lambda x: x")
    assert "16 in" in (out := cli("run small.py:f --n-obj 2").out)
    assert "every point of the space was evaluated" in out
    Path("flat.py").write_text("variables = ['a', 'b']\nbounds = ([0, 0], [1, 1])\nf = lambda x: x.round()")
    assert json.loads(cli(f"run flat.py:f --n-obj 2 --tol 0.1 {SMALL} --json").out)["stopped_by"] == "tol"


@pytest.mark.parametrize(
    ("problem", "oracle"),
    [
        ("pymoo.problems.multi:ZDT1 --n-var 4", lambda x: get_problem("zdt1", n_var=4).evaluate(x.numpy())),
        ("pymoo.problems.multi:ZDT3 --n-var 4 --n-obj 2", lambda x: get_problem("zdt3", n_var=4).evaluate(x.numpy())),
        ("own.py:problem --upper 2", lambda x: get_problem("bnh").evaluate(x.numpy())[0]),
        ("botorch.test_functions:DTLZ2 --n-var 5 --n-obj 3", DTLZ2(5, 3)),
    ],
)
def test_problems_of_pymoo_and_botorch_run_and_resume(cli, problem, oracle):
    Path("own.py").write_text("from pymoo.problems import get_problem\nproblem = get_problem('bnh')")
    assert cli(f"run {problem} {SMALL} --max-evals 15").status == 0
    assert cli("run --resume out --max-evals 30").status == 0
    result = Result.load("out")
    assert result.n_evals == 30
    torch.testing.assert_close(result.f, torch.as_tensor(oracle(result.x)))


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("pymoo.problems.multi:BNH --n-var 7", "--n-var must be 2"),
        ("pymoo.problems.multi:ZDT1 --n-obj 3", "--n-obj must be 2"),
        ("pymoo.problems.multi:BNH --gradients", "computes with NumPy"),
        ("botorch.test_functions:DTLZ2", "cannot be built"),
        ("zdt1 --tol 2", "a share"),
        ("zdt1 --aspiration 1", "aspirations must have shape"),
    ],
)
def test_a_mistake_gets_one_line(cli, command, message):
    done = cli(f"run {command}")
    assert (done.status, done.err.count("\n")) == (2, 1)
    assert message in done.err


def test_bounds_in_scipys_style_get_the_same_advice_as_in_the_library(cli):
    Path("two.py").write_text("bounds = [(0, 1), (10, 20)]\nf = lambda x: x")
    Path("three.py").write_text("bounds = [(0, 1)] * 3\nf = lambda x: x")
    assert cli(f"run two.py:f --n-obj 2 --max-evals 5 {SMALL}").err.count("as in SciPy") == 1
    assert "zip(*bounds)" in cli("run three.py:f --n-obj 3").err
