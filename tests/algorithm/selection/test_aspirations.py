"""Aspirations on DTLZ2, whose front is the unit sphere: the nearest part to a point lies in that point's direction."""

import pytest
import torch

from torchmocsop import MOCSOPOptimizer, problems


def within(f, point, width):
    return (f - point / point.norm()).abs().amax(1) <= width


@pytest.mark.parametrize("preset", ["adaptive", "paper"])
@pytest.mark.parametrize("length", [0.6, 1.2], ids=["unreachable", "easy"])
def test_the_result_gathers_around_the_nearest_point_of_the_front(preset, length):
    point = torch.tensor([0.3, 0.5, 0.81]) * length
    optimizer = MOCSOPOptimizer(problems.DTLZ2(n_var=6), aspirations=[point], pop_size=50, preset=preset, seed=0)
    f = optimizer.run(4000).f
    near = within(f, point, 0.1)
    assert near.float().mean() > 0.85
    assert f[near].norm(dim=1).median() < 1.01
    assert (f[near].amax(0) - f[near].amin(0)).max() > 0.05


@pytest.mark.parametrize("point", [[-1e30, 1e30], [-1, 1], [0, 5]])
def test_a_point_far_beyond_one_end_asks_for_that_end(point):
    f = MOCSOPOptimizer(problems.DTLZ2(n_obj=2, n_var=4), aspirations=[point], pop_size=20, seed=0).run(1000).f
    assert within(f, torch.tensor([0.0, 1.0]), 0.15).float().mean() > 0.8


def test_points_in_the_users_units_and_signs_share_the_population():
    problem, units = problems.DTLZ2(n_obj=2, n_var=5), torch.tensor([-1000, 0.01])
    points = torch.tensor([[0.2, 0.7], [0.8, 0.4]])
    settings = {"bounds": problem.bounds, "maximize": [True, False], "pop_size": 40, "seed": 0}
    result = MOCSOPOptimizer(lambda x: problem(x) * units, aspirations=points * units, **settings).run(3000)
    assert min(within(result.f / units, point, 0.1).sum() for point in points) >= 15


def test_the_width_sets_the_size_of_the_part():
    def extent(width):
        settings = {"aspirations": [[0.6, 0.6]], "aspiration_width": width, "pop_size": 30, "seed": 0}
        f = MOCSOPOptimizer(problems.DTLZ2(n_obj=2, n_var=4), **settings).run(2500).f
        return float(f[:, 0].sort().values[[1, -2]].diff())  # without the two ends

    assert extent(0.05) == pytest.approx(0.05, rel=0.3)
    assert extent(0.4) == pytest.approx(0.4, rel=0.3)
