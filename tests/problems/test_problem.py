import numpy as np
import pytest
import torch
from torch import nn

from torchmocsop.problems import Problem


def two_bowls(x):
    return torch.stack([x.square().sum(1), (x - 1).square().sum(1)], 1)


def test_a_function_becomes_a_problem():
    problem = Problem(two_bowls, bounds=(-1, np.array([2, 3])), n_obj=2)
    assert (problem.name, problem.n_obj, problem.n_var, problem.noisy) == ("two_bowls", 2, 2, False)
    assert (problem.lower.tolist(), problem.upper.tolist()) == ([-1, -1], [2, 3])
    assert problem(torch.tensor([[1.0, 2.0]])).tolist() == [[5, 1]]
    assert problem.pareto_front() is None


def test_a_subclass_defines_forward():
    class Network(Problem):
        noisy = True

        def __init__(self):
            super().__init__(bounds=([0, 0, 0], 1), n_obj=2, pareto_front=[[0, 1], [1, 0]])
            self.layer = nn.Linear(3, 2)

        def forward(self, x):
            return self.layer(x)

    problem = Network().double()
    assert problem(problem.upper[None]).dtype == torch.float64
    assert (problem.name, problem.noisy) == ("Network", True)
    problem.pareto_front().zero_()
    assert problem.pareto_front().tolist() == [[0, 1], [1, 0]]


def test_a_module_objective_moves_with_the_problem(device):
    layer = nn.Linear(1, 2)
    problem = Problem(layer, bounds=([0], [1]), n_obj=2).to(device, torch.float64)
    assert (layer.weight.dtype, layer.weight.device) == (problem.lower.dtype, problem.lower.device)
    assert (problem.lower.dtype, problem.lower.device.type) == (torch.float64, device.type)


def test_bounds_survive_a_trip_through_float32_and_keep_later_edits():
    problem = Problem(two_bowls, bounds=([0.1, 0.1], [0.7, 0.7]), n_obj=2)
    problem.upper[1] = 0.5
    assert [side.tolist() for side in problem.bounds] == [[0.1, 0.1], [0.7, 0.5]]
    problem.float().double()
    assert (problem.lower.tolist(), problem.upper.tolist()) == ([0.1, 0.1], [0.7, 0.5])


def test_tensor_bounds_keep_their_dtype_and_are_copied():
    upper = torch.ones(2, dtype=torch.float64)
    problem = Problem(two_bowls, bounds=(0, upper), n_obj=2)
    upper.zero_()
    assert (problem.upper.dtype, problem.upper.tolist()) == (torch.float64, [1, 1])


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"objective": None}, TypeError, "needs an objective"),
        ({"objective": 3}, TypeError, "objective must be callable, got int"),
        ({"n_obj": 0}, ValueError, "n_obj must be at least 1, got 0"),
        ({"bounds": [(0, 1)] * 3}, ValueError, r"bounds must be a pair \(lower, upper\)"),
        ({"bounds": (0, 1)}, ValueError, r"one length.*got shapes \(\) and \(\)"),
        ({"bounds": ([], [])}, ValueError, "D >= 1"),
        ({"bounds": ([0], [1, 1])}, ValueError, r"got shapes \(1,\) and \(2,\)"),
        ({"bounds": ([0, 2], [1, 1])}, ValueError, r"lower <= upper, got \[2.0, 1.0\] for variable 1"),
        ({"bounds": ([0], [np.inf])}, ValueError, "must be finite"),
        ({"bounds": ([np.nan], [1])}, ValueError, "must be finite"),
        ({"bounds": (["a"], [1])}, TypeError, r"bounds must be real numbers"),
        ({"pareto_front": [[1, 2, 3]]}, ValueError, r"pareto_front must have shape \(k, 2\) with k >= 1, got \(1, 3\)"),
        ({"pareto_front": [[1, np.nan]]}, ValueError, "pareto_front must be finite, got .*nan"),
    ],
)
def test_mistakes_are_named(change, error, message):
    with pytest.raises(error, match=message):
        Problem(**{"objective": two_bowls, "bounds": ([0], [1]), "n_obj": 2, **change})
