import numpy as np
import pytest
import torch
from pymoo.problems import get_problem

from torchmocsop import indicators, problems
from torchmocsop.algorithm.pareto.dominance import non_dominated


@pytest.mark.parametrize("n_obj", [3, 10, *(pytest.param(n_obj, marks=pytest.mark.slow) for n_obj in (5, 6, 8, 15))])
@pytest.mark.parametrize(
    ("name", "key"),
    [(name, name) for name in ("DTLZ5", "DTLZ7", "WFG1", "WFG2", "WFG3")] + [("DTLZ6", "DTLZ5"), ("LSMOP9", "DTLZ7")],
)
def test_irregular_fronts_match_platemo_row_by_row(name, key, n_obj, shared):
    with np.load(shared / "reference" / "fronts.npz") as fronts:
        expected = torch.from_numpy(fronts[f"{key}_M{n_obj}"]).double()
    torch.testing.assert_close(problems.get(name, n_obj).pareto_front(), expected, rtol=0, atol=1e-6)


@pytest.mark.parametrize("number", range(1, 9))
def test_lsmop_fronts_are_the_simplex_or_the_sphere(number):
    front = problems.get(f"lsmop{number}").pareto_front()
    assert len(front) == 9870
    assert (front.norm(1 if number <= 4 else 2, dim=1) - 1).abs().max() < 3e-6


@pytest.mark.parametrize("name", ["zdt1", "zdt2", "zdt3", "zdt4", "zdt6"])
def test_zdt_fronts_match_pymoo(name):
    ours, theirs = problems.get(name).pareto_front(2000), get_problem(name).pareto_front(2000)
    assert len(ours) == 2000
    assert non_dominated(ours).all()
    assert max(indicators.igd(ours, theirs), indicators.igd(theirs, ours)) < 1e-3
    assert ours.amin(0).tolist() == pytest.approx(theirs.min(0).tolist(), abs=1e-6)


@pytest.mark.parametrize("n_obj", [12, 16, 50])
def test_disconnected_fronts_are_sampled_where_a_grid_would_explode(n_obj):
    problem = problems.DTLZ7(n_obj)
    front = problem.pareto_front()
    assert front.shape == (10_000, n_obj)
    assert front.amax(0).tolist() == pytest.approx([0.859401] * (n_obj - 1) + [2 * n_obj])
    assert non_dominated(front[:500]).all()
    torch.testing.assert_close(problem(torch.cat([front[:, :-1], torch.zeros(10_000, 20)], 1)), front)


@pytest.mark.parametrize("name", problems.names())
def test_fronts_exist_at_any_size_and_are_private_copies(name):
    for n_obj in [2] if name.startswith("zdt") else [2, 50]:
        problem = problems.get(name, n_obj)
        for n_points in (1, 2, 200):
            problem.pareto_front(n_points).fill_(torch.nan)
            front = problem.pareto_front(n_points)
            assert (front.dtype, front.shape[1]) == (torch.float64, n_obj)
            assert 1 <= len(front) <= 3 * n_points
            assert front.isfinite().all()


@pytest.mark.parametrize("name", problems.names())
def test_no_point_of_the_box_lies_beyond_the_front(name, points_in_box):
    problem = problems.get(name, n_obj=2)
    f, front = problem(points_in_box(problem, 300)), problem.pareto_front(200)
    assert not (f[:, None] < front - 1e-6).all(2).any()
