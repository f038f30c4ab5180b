import itertools

import benchmark_variables
import moocore
import numpy as np
import pytest
import variable_tasks


def test_the_knapsacks_front_is_that_of_all_masks():
    task = variable_tasks.knapsack(1, n_items=10)
    values, _ = task.evaluate(np.array(list(itertools.product([0, 1], repeat=10))))
    assert sorted(task.front().tolist()) == sorted(moocore.filter_dominated(values).tolist())


@pytest.mark.parametrize("method", benchmark_variables.METHODS)
def test_every_method_gets_the_budget_and_is_scored_against_the_true_front(method, tmp_path):
    task, rows = variable_tasks.knapsack(1, n_items=40), []
    evaluate = task.evaluate
    task.budget, task.evaluate = 300, lambda x: rows.append(len(x)) or evaluate(x)
    (run,) = benchmark_variables.outcomes(task, method, 1, tmp_path)
    assert rows.count(100) >= 3
    assert sum(rows[:-1]) - (method == "pymoo") == 300  # pymoo's set-up asks for one row, to count the constraints.
    missed = benchmark_variables.missed_hypervolume(task, tmp_path)
    assert missed(task.front()) == pytest.approx(0)
    assert 0 < missed(run["evaluated"]) <= missed(run["returned"]) < 0.5
