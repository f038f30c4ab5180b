"""Objective values against PlatEMO's, pymoo's and the known optima."""

import json
import math

import pytest
import torch
from pymoo.problems import get_problem

from torchmocsop import problems


def relative_error(found, expected):
    return ((found - expected).abs() / expected.abs().clamp_min(1)).max().item()


@pytest.fixture(scope="module")
def records(shared):
    return json.loads((shared / "reference" / "objective-values.json").read_text())


@pytest.mark.parametrize("name", [name for name in problems.names() if not name.startswith("zdt")])
def test_values_and_bounds_match_platemo(name, records, device):
    matching = [record for record in records if record["problem"].lower() == name]
    assert len(matching) >= 2
    for record in matching:
        problem = problems.get(name, record["n_obj"]).float().double().to(device)
        x, f = (torch.tensor(record[key], dtype=torch.float64, device=device) for key in "xf")
        assert (problem.lower.tolist(), problem.upper.tolist()) == (record["lower"], record["upper"])
        assert relative_error(problem(x), f) < 1e-9
        assert relative_error(problem(x.float()), f) < 1e-4


@pytest.mark.parametrize(
    ("name", "sizes"),
    [(f"zdt{i}", {}) for i in (1, 2, 3, 4, 6)]
    + [(f"dtlz{i}", {"n_obj": n_obj, "n_var": n_var}) for i in range(1, 8) for n_obj, n_var in ((2, 2), (7, 40))],
)
def test_values_match_pymoo(name, sizes, points_in_box):
    ours, theirs = problems.get(name, **sizes), get_problem(name, **sizes)
    x = points_in_box(ours, 50)
    assert (ours.lower.tolist(), ours.upper.tolist()) == (theirs.xl.tolist(), theirs.xu.tolist())
    assert relative_error(ours(x), torch.from_numpy(theirs.evaluate(x.numpy()))) < 1e-12


@pytest.mark.parametrize(("n_obj", "k", "n_var"), [(2, 4, 6), (3, 6, 30), (3, 4, 10), (5, 4, 14)])
@pytest.mark.parametrize("number", range(1, 10))
def test_wfg_matches_pymoo_with_more_position_variables(number, n_obj, k, n_var, points_in_box):
    ours = getattr(problems, f"WFG{number}")(n_obj, n_var, n_position=k)
    x = points_in_box(ours, 50)
    expected = torch.from_numpy(get_problem(f"wfg{number}", n_var=n_var, n_obj=n_obj, k=k).evaluate(x.numpy()))
    # pymoo does not round inside WFG1.
    assert relative_error(ours(x), expected) < (1e-3 if number == 1 else 1e-11)


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_wfg1_reaches_its_front_thanks_to_the_rounding(dtype):
    problem = problems.WFG1()
    x = (problem.bounds[1] * torch.tensor([0.5] * 2 + [0.35 + 1e-5] * 10)).to(dtype)[None]
    assert problem(x)[0].tolist() == pytest.approx([1.914439, 0.000915, 0.002551], abs=2e-6)


def test_wfg1_passes_gradients_through_the_rounding():
    problem = problems.WFG1(n_obj=5)
    x = (problem.bounds[1] * 0.5)[None].requires_grad_()
    problem(x).sum().backward()
    unrounded, step = get_problem("wfg1", n_var=14, n_obj=5, k=4), 1e-6 * torch.eye(14, dtype=torch.float64)
    above, below = (unrounded.evaluate((x.detach() + sign * step).numpy()).sum(1) for sign in (1, -1))
    assert x.grad[0].tolist() == pytest.approx(((above - below) / 2e-6).tolist(), rel=1e-3)


def on_pareto_set(problem, x):
    """x with its distance variables at their optimum, from the definitions of the suites."""
    name, n_var, k = problem.name, problem.n_var, problem.n_obj - 1
    index = torch.arange(1, n_var + 1, dtype=torch.float64)
    if name.startswith("LSMOP"):
        slope = index / n_var if name < "LSMOP5" else torch.cos(math.pi / 2 * index / n_var)
        optimum = 10 * x[:, :1] / (1 + slope)
    else:
        optimum = (0.7 * index if name.startswith("WFG") else torch.full_like(index, 0.5 * (name < "DTLZ6"))).expand_as(
            x
        )
    return torch.cat([x[:, :k], optimum[:, k:]], 1)


@pytest.mark.parametrize(
    ("name", "order", "radius"),
    [("dtlz1", 1, 0.5)]
    + [(f"lsmop{i}", 1, 1) for i in (1, 2, 4)]
    + [
        (name, 2, 1)
        for name in ["dtlz2", "dtlz3", "dtlz4", "dtlz5", "dtlz6", "wfg4", "wfg5", "wfg6", "wfg7", "lsmop5", "lsmop8"]
    ],
)
def test_float32_reaches_the_front_to_its_precision(name, order, radius, points_in_box):
    problem = problems.get(name, n_obj=5)
    f = problem(on_pareto_set(problem, points_in_box(problem, 200)).float()).double()
    if name.startswith("wfg"):
        f /= torch.arange(2, 11, 2)
    assert (f.norm(order, dim=1) / radius - 1).abs().max() < 2e-6


def test_float32_still_ranks_points_very_close_to_a_multimodal_optimum():
    problem = problems.DTLZ3()
    x = torch.full((20, problem.n_var), 0.5)
    x[:, -1] += torch.arange(20) * 2e-6
    assert (problem(x)[:, 0].diff() > 0).all()
