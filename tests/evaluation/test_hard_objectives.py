"""Failures, penalties, degenerate objectives and constraints, from the user's side."""

import statistics
import warnings

import pytest
import torch

from tests.runtime.support import Recorder, assert_same, every_mode, every_preset, fenced_line, igd_to_line, line, make
from torchmocsop import indicators, problems


def assert_healthy(optimizer):
    assert optimizer.velocities.isfinite().all()
    for x in (optimizer.positions, optimizer.archive_x, optimizer.ask()):
        assert ((x >= 0) & (x <= 1)).all()


def largest_gap(values, low, high):
    return torch.cat([torch.tensor([low]), values.sort().values, torch.tensor([high])]).diff().max()


@every_mode
@pytest.mark.parametrize("where", ["f", "g"])
def test_nan_rows_are_counted_and_kept_out(preset, runs, where):
    def objective(x):
        f, g = line(x), -torch.ones(len(x), 2)
        (f if where == "f" else g)[x[:, 0] > 0.5, 1] = torch.nan
        return (f, g) if len(recorder.batches) != 4 else (f * torch.nan, g)

    recorder = Recorder(objective)
    optimizer = make(recorder, preset=preset, runs=runs, pop_size=20)
    with pytest.warns(UserWarning, match="NaN") as caught:
        result = optimizer.run(1200)
    assert [warning.filename for warning in caught] == [__file__]
    failed = [(batch[:, 0] > 0.5) | (index == 4) for index, batch in enumerate(recorder.batches)]
    per_run = sum(mask.view(runs, -1).sum(1) for mask in failed).tolist()
    assert [run.n_failed for run in result.runs] == per_run
    assert result.n_failed == optimizer.n_failed == sum(per_run)
    assert_healthy(optimizer)
    for run in result.runs:
        assert (run.x[:, 0] <= 0.5).all()
        assert run.f.sum(1).median() < 1.02
        assert largest_gap(run.x[:, 0], 0.0, 0.5) < 0.1


@every_mode
def test_total_failure_is_said_and_can_be_recovered_from(preset, runs):
    factor = torch.nan
    optimizer = make(lambda x: line(x) * factor, preset=preset, runs=runs)
    with pytest.warns(UserWarning, match="NaN") as caught:
        result = optimizer.run(75)
    assert "no evaluation succeeded" in str(caught[-1].message)
    assert "no evaluation succeeded" in repr(result)
    assert (result.x.shape, result.f.shape, result.feasible, result.n_failed) == ((0, 4), (0, 2), False, 75 * runs)
    with pytest.raises(ValueError, match="no evaluation"):
        result.pick()
    factor = 1.0
    assert all(igd_to_line(run.f) < 0.1 for run in optimizer.run(1000).runs)


@every_preset
@pytest.mark.parametrize("penalty", [torch.inf, -torch.inf, 1e30])
@pytest.mark.parametrize("columns", [slice(1), slice(2)])
@pytest.mark.filterwarnings("error")
def test_penalties_leave_the_spread_alone(preset, penalty, columns):
    def objective(x):
        f = line(x)
        f[x[:, 1] > 0.5, columns] = penalty
        return f

    optimizer = make(objective, preset=preset, runs=2, pop_size=20)
    result = optimizer.run(1200)
    assert_healthy(optimizer)
    assert result.n_failed == 0
    assert all(run.f.abs().max() < 10 and igd_to_line(run.f) < 0.04 for run in result.runs)


@every_preset
@pytest.mark.filterwarnings("error")
def test_penalised_points_are_returned_if_there_is_nothing_else(preset):
    result = make(lambda x: line(x) + torch.tensor([torch.inf, 0]), preset=preset).run(100)
    assert result.feasible
    assert result.f[:, 0].isposinf().all()


@every_mode
@pytest.mark.parametrize("factors", [(1, 2, 3), (1, 0, 1), (0, 0, 0)])
@pytest.mark.filterwarnings("error")
def test_constant_and_correlated_objectives(preset, runs, factors):
    def objective(x):
        return ((x - 0.3) ** 2).sum(1, keepdim=True) * torch.tensor(factors) + 5

    optimizer = make(objective, n_obj=3, preset=preset, runs=runs)
    result = optimizer.run(600)
    assert_healthy(optimizer)
    assert all((run.f - 5).abs().max() < 0.03 for run in result.runs)


@every_preset
@pytest.mark.slow
def test_quality_does_not_depend_on_units(preset):
    problem = problems.DTLZ2()
    front = problem.pareto_front(500)

    def median_igd(scale, shift):
        scale = torch.tensor(scale)
        options = {"bounds": (problem.lower, problem.upper), "n_obj": 3, "pop_size": 45, "runs": 5, "preset": preset}
        result = make(lambda x: problem(x) * scale + shift, **options).run(9000)
        return statistics.median(indicators.igd((run.f - shift) / scale, front) for run in result.runs)

    plain = median_igd([1.0, 1, 1], 0)
    assert median_igd([1, 2**20, 2**-20], 0) < 1.03 * plain
    assert median_igd([1.0, 1, 1], -100) < 1.03 * plain


@every_mode
def test_constraints_are_met_and_their_edge_is_reached(preset, runs):
    result = make(fenced_line, preset=preset, runs=runs, pop_size=20).run(1200)
    for run in result.runs:
        assert run.feasible
        assert_same((run.f, run.g), fenced_line(run.x))
        assert run.x[:, 0].min() >= 0.4
        assert largest_gap(run.x[:, 0], 0.4, 1.0) < 0.1


@every_mode
def test_a_tiny_feasible_region_is_found(preset, runs):
    result = make(lambda x: (line(x), (x - 0.9).abs() - 0.02), preset=preset, runs=runs, pop_size=20).run(1200)
    assert all(run.feasible for run in result.runs)


@every_mode
def test_without_a_feasible_point_the_least_violating_are_returned(preset, runs):
    recorder = Recorder(lambda x: (line(x), torch.stack([1 + x[:, 2], -5 * x[:, 2]], 1)))
    with warnings.catch_warnings(action="error"):
        result = make(recorder, preset=preset, runs=runs).run(205)
    assert not result.feasible
    assert "none feasible" in repr(result)
    assert (result.g[:, 0] == 1 + recorder.rows[:, 2].min()).all()
