from dataclasses import replace

import cocoex
import numpy as np
import pytest
from experiments import coco, peers
from experiments.catalog import EXPERIMENTS

from torchmocsop.algorithm.presets import PRESETS


@pytest.mark.parametrize(("function", "instance", "n_var"), [(1, 3, 10), (17, 4, 2), (55, 5, 2)])
def test_the_missed_volume_is_that_of_cocos_observer(function, instance, n_var, tmp_path):
    x = np.random.default_rng(0).uniform(-3, 3, (2000, n_var))
    problem = coco.BiobjProblem(function, instance, n_var)
    missed = problem.missed(problem(x))

    suite = cocoex.Suite("bbob-biobj", "", "")
    observed = suite.get_problem_by_function_dimension_instance(function, n_var, instance)
    observed.observe_with(cocoex.Observer("bbob-biobj", f"outer_folder: {tmp_path} result_folder: log"))
    for point in x:
        observed(point)
    observed.free()
    text = next(tmp_path.rglob("*_hyp.dat")).read_text()
    best_known = float(text.split("reference value = ")[1].split()[0])
    assert missed < 1
    assert missed * best_known == pytest.approx(float(text.splitlines()[-1].split()[1]), abs=1e-7)


@pytest.mark.parametrize("method", [PRESETS["paper"], "NSGA-II"], ids=["paper", "NSGA-II"])
def test_the_three_scores_of_a_run_are_in_order(method):
    instance = replace(EXPERIMENTS["coco"].instances[0], budget=2000)
    record = coco.record(instance, method, 1, 0)
    assert 0 < record.median("missed_by_all") <= record.median("missed") < record.median("missed_early")


@pytest.mark.slow
@pytest.mark.parametrize("peer", ["SMS-EMOA", "comocma", "NSGA-III", "RVEA", "EvoMO LMOCSO", "EvoMO NSGA-III"])
def test_a_peer_counts_its_evaluations_and_repeats_with_its_seed(peer, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fronts = []
    for _ in range(2):
        problem = coco.BiobjProblem(1, 3, 10)
        task = peers.Task(problem, problem.bounds, 2, 100, 7, lambda spent: spent / 1000, problem.nadir)
        search = peers.Search(peer, task)
        first = problem.missed(search.f)
        fronts.append(search.front_at(1000))
        assert 1000 <= search.n_evals == len(problem.evaluated()) < 1100
        assert problem.missed(fronts[-1]) < first
    assert np.array_equal(*fronts)
    assert not list(tmp_path.iterdir())
