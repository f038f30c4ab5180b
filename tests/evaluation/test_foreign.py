"""Problems of pymoo and BoTorch as objectives, against what those libraries say of the points found."""

import pickle
import subprocess
import sys

import numpy as np
import pytest
import torch
from botorch.test_functions import multi_objective as botorch
from botorch.test_functions.synthetic import AckleyMixed
from pymoo.core.problem import ElementwiseProblem
from pymoo.core.variable import Binary, Choice, Integer, Real
from pymoo.problems import get_problem
from pymoo.problems.functional import FunctionalProblem

from torchmocsop import MOCSOPOptimizer


class Mixed(ElementwiseProblem):
    def __init__(self, **changed):
        kinds = {"x": Real(bounds=(0, 1)), "n": Integer(bounds=(-3, 9)), "on": Binary()}
        super().__init__(vars=kinds | {"act": Choice(options=["relu", "gelu"])} | changed, n_obj=2)

    def _evaluate(self, point, out, *args, **kwargs):
        assert [type(value) for value in point.values()] == [float, int, bool, str]
        distance = abs(point["n"] - 4) + (not point["on"]) + (point["act"] != "gelu")
        out["F"] = [point["x"] + distance, 1 - point["x"] + distance]


@pytest.mark.parametrize("name", ["zdt1", "osy", "g5", "zdt5"])
def test_a_pymoo_problem_brings_its_bounds_and_constraints(name):
    problem = get_problem(name)
    result = MOCSOPOptimizer(problem, pop_size=20, seed=0).run(100)
    x = result.x.numpy()
    assert ((problem.xl <= x) & (x <= problem.xu)).all()
    theirs = problem.evaluate(x, return_values_of=["F", "G", "H"])
    for own, expected in zip((result.f, result.g, result.h), theirs, strict=True):
        np.testing.assert_allclose(own.numpy(), expected, rtol=1e-12)


def test_pymoos_mixed_variables_keep_their_names_and_types():
    result = MOCSOPOptimizer(Mixed(), pop_size=20, seed=0).run(600)
    assert result.params(result.pick()) == {"x": pytest.approx(0.5, abs=0.2), "n": 4, "on": True, "act": "gelu"}


@pytest.mark.parametrize(("vtype", "kind", "best"), [(int, "i", 15), (bool, "b", 3)])
def test_pymoos_vtype_makes_every_variable_discrete(vtype, kind, best):
    def total(x):
        assert x.dtype.kind == kind
        return -x.sum()

    problem = FunctionalProblem(3, total, xl=0, xu=5, vtype=vtype)
    assert MOCSOPOptimizer(problem, pop_size=10, seed=0).run(300).f.tolist() == [[-best]]


@pytest.mark.parametrize("negate", [False, True])
@pytest.mark.parametrize("kind", [botorch.BraninCurrin, botorch.ConstrainedBraninCurrin, botorch.WeldedBeam])
def test_a_botorch_problem_brings_its_directions_and_constraints(kind, negate):
    problem = kind(negate=negate)
    result = MOCSOPOptimizer(problem, pop_size=20, seed=0).run(300)
    torch.testing.assert_close(result.f, problem(result.x))
    assert sorted(result.x.tolist()) == sorted(MOCSOPOptimizer(kind(), pop_size=20, seed=0).run(300).x.tolist())
    assert not hasattr(problem, "is_feasible") or problem.is_feasible(result.x).all()


def test_botorch_gives_gradients_noise_and_discrete_variables():
    assert MOCSOPOptimizer(botorch.ZDT1(dim=5), gradients=True, pop_size=10, seed=0).run(200).n_grad_evals
    noisy = MOCSOPOptimizer(botorch.BraninCurrin(noise_std=0.1), pop_size=10, seed=0)
    assert noisy.step().n_evals == 40  # the archive is evaluated again
    x = MOCSOPOptimizer(AckleyMixed(dim=6), pop_size=10, seed=0).run(50).x
    assert torch.equal(x[:, :3], x[:, :3].round())


@pytest.mark.parametrize("problem", [get_problem("tnk"), Mixed(), botorch.BNH()], ids=["pymoo", "mixed", "botorch"])
def test_a_pickled_optimizer_goes_on_exactly(problem):
    optimizer = MOCSOPOptimizer(problem, pop_size=10, seed=0)
    optimizer.run(35)
    assert torch.equal(pickle.loads(pickle.dumps(optimizer)).run(80).x, optimizer.run(80).x)


@pytest.mark.parametrize(
    ("problem", "options", "message"),
    [
        (get_problem("zdt1"), {"gradients": True}, "ZDT1 computes with NumPy"),
        (get_problem("zdt1"), {"n_obj": 3}, "n_obj must be 2"),
        (Mixed(n=Integer(bounds=(3, 1))), {}, "variable 'n'"),
        (FunctionalProblem(2, sum), {}, "bounds"),
    ],
)
def test_refusals(problem, options, message):
    with pytest.raises(ValueError, match=message):
        MOCSOPOptimizer(problem, **options)


def test_neither_package_is_imported_unless_it_is_used():
    code = "import sys, torchmocsop as t; t.MOCSOPOptimizer(t.problems.ZDT1()).run(1)\n"
    code += "sys.exit('pymoo' in sys.modules or 'botorch' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
