"""MOCSOP as an algorithm of pymoo's, whose own evaluations and indicators are the oracle."""

import pickle

import numpy as np
import pytest
from pymoo.core.callback import Callback
from pymoo.core.problem import ElementwiseProblem, Problem
from pymoo.core.variable import Binary, Choice, Integer, Real
from pymoo.indicators.igd import IGD
from pymoo.operators.sampling.lhs import LHS
from pymoo.optimize import minimize
from pymoo.problems import get_problem
from pymoo.termination.default import DefaultMultiObjectiveTermination
from pymoo.util.archive import MultiObjectiveArchive

from torchmocsop import MOCSOPOptimizer
from torchmocsop.integrations.pymoo import MOCSOP


class Mixed(ElementwiseProblem):
    def __init__(self):
        kinds = {"x": Real(bounds=(0, 1)), "n": Integer(bounds=(-3, 9)), "on": Binary()}
        super().__init__(vars=kinds | {"act": Choice(options=["relu", "gelu", "tanh"])}, n_obj=2, n_ieq_constr=1)

    def _evaluate(self, point, out, *args, **kwargs):
        distance = abs(point["n"] - 4) + (not point["on"]) + (point["act"] != "gelu")
        out["F"], out["G"] = [point["x"] + distance, 1 - point["x"] + distance], [point["x"] - 0.8]
        out["distance"] = distance


class Plain(Problem):
    def __init__(self, function, **sizes):
        super().__init__(**{"n_var": 3, "n_obj": 2, "xl": 0, "xu": 1} | sizes)
        self.function = function

    def _evaluate(self, x, out, *args, **kwargs):
        out.update(self.function(x))


def test_it_is_the_optimizers_own_search():
    problem = get_problem("zdt1", n_var=6)
    result = minimize(problem, MOCSOP(40), ("n_gen", 60), seed=3)
    own = MOCSOPOptimizer(problem, pop_size=40, seed=3).run(2400)
    assert result.algorithm.evaluator.n_eval == 2400
    assert np.array_equal(np.unique(result.F, axis=0), np.unique(own.f.numpy(), axis=0))
    assert np.array_equal(problem.evaluate(result.X), result.F)
    assert IGD(problem.pareto_front())(result.F) < 0.03


@pytest.mark.parametrize("preset", ["adaptive", "paper"])
def test_mixed_variables_come_as_pymoos_dicts(preset):
    result = minimize(Mixed(), MOCSOP(20, preset=preset), ("n_eval", 800), seed=0)
    assert {(point["n"], point["on"], point["act"]) for point in result.X} == {(4, True, "gelu")}
    assert max(point["x"] for point in result.X) <= 0.8
    assert not result.opt.get("distance").any()


def test_callbacks_history_display_and_archive(capsys):
    class Counter(Callback):
        def notify(self, algorithm):
            self.data.setdefault("seen", []).append((algorithm.n_gen, algorithm.evaluator.n_eval))

    counter, algorithm = Counter(), MOCSOP(10, archive=MultiObjectiveArchive())
    result = minimize(get_problem("zdt1"), algorithm, ("n_gen", 4), callback=counter, save_history=True, verbose=True)
    assert counter.data["seen"] == [(1, 10), (2, 20), (3, 30), (4, 40)]
    assert [past.optimizer.n_evals for past in result.history] == [10, 20, 30, 40]
    assert "igd" in capsys.readouterr().out
    assert len(result.archive) >= len(result.F)


def test_a_termination_by_convergence():
    termination = DefaultMultiObjectiveTermination(ftol=0.05, period=3, n_max_gen=300)
    assert minimize(get_problem("bnh"), MOCSOP(20), termination, seed=0).algorithm.n_gen < 100


def test_a_space_that_is_used_up_ends_the_run():
    problem = Plain(lambda x: {"F": np.c_[x @ [1, 2, 4], ~x @ [1, 2, 4]]}, vtype=bool)
    result = minimize(problem, MOCSOP(6), ("n_gen", 50), seed=0)
    assert result.algorithm.evaluator.n_eval == 8


def test_one_objective_with_an_equality_and_its_tolerance():
    problem = Plain(lambda x: {"F": x[:, 0], "H": x[:, 0] - 0.5}, n_obj=1, n_eq_constr=1)
    result = minimize(problem, MOCSOP(20, equality_tol=0.1), ("n_gen", 60), seed=0)
    assert 0.4 <= result.F.min() < 0.501
    assert not result.CV.any()


def test_no_feasible_point_is_no_result_unless_asked_for():
    problem = Plain(lambda x: {"F": x[:, :2], "G": x[:, 2] + 1}, n_ieq_constr=1)
    assert minimize(problem, MOCSOP(10), ("n_gen", 3)).X is None
    assert minimize(problem, MOCSOP(10, return_least_infeasible=True), ("n_gen", 3)).CV.min() >= 1


def test_failed_evaluations_stay_out_of_the_result():
    problem = Plain(lambda x: {"F": np.where(x[:, 2:] > 0.3, np.nan, x[:, :2])})
    with pytest.warns(UserWarning, match="NaN"):
        assert np.isfinite(minimize(problem, MOCSOP(20), ("n_gen", 1), seed=0).F).all()


def test_sampling_gives_the_first_points():
    problem, given = get_problem("zdt1", n_var=4), np.linspace(0, 1, 12).reshape(3, 4)
    assert np.array_equal(MOCSOP(10, sampling=given).setup(problem).ask().get("X")[:3], given)
    strata = np.sort(MOCSOP(10, sampling=LHS()).setup(problem).ask().get("X") * 10 // 1, 0)
    assert (np.arange(10) == strata.T).all()


def test_a_pickled_algorithm_goes_on_exactly():
    algorithm = MOCSOP(10).setup(get_problem("tnk"), termination=("n_gen", 8), seed=0)
    for _ in range(3):
        algorithm.next()
    copy = pickle.loads(pickle.dumps(algorithm))
    assert np.array_equal(copy.run().pop.get("X"), algorithm.run().pop.get("X"))


@pytest.mark.parametrize("problem", [get_problem("bnh"), Mixed()], ids=["floats", "mixed"])
def test_a_run_folder_resumes_exactly(problem, tmp_path):
    def run(evals, **options):
        return minimize(problem, MOCSOP(10, keep_best=True, **options), ("n_eval", evals), seed=0).F

    run(50, log_dir=tmp_path)
    assert np.array_equal(run(80, log_dir=tmp_path, resume=True), run(80))


def test_refusals():
    with pytest.raises(TypeError, match="no option 'crossover'"):
        MOCSOP(crossover=None)
    with pytest.raises(ValueError, match="no xl and xu"):
        MOCSOP().setup(Plain(None, xl=None, xu=None))
    algorithm = MOCSOP(10).setup(problem := get_problem("zdt1"))
    batch = algorithm.evaluator.eval(problem, algorithm.ask())
    for wrong in (batch[:5], batch[::-1]):
        with pytest.raises(ValueError, match="the 10 individuals that ask gave"):
            algorithm.tell(infills=wrong)
    algorithm.tell(infills=batch)
    assert algorithm.optimizer.n_evals == 10
