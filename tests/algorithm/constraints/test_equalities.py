"""Equalities: the model against autograd, and searches against fronts known in closed form."""

import pytest
import torch

from torchmocsop import Choice, Float, Int, MOCSOPOptimizer
from torchmocsop.algorithm.constraints.equalities import join_equalities, split_equalities
from torchmocsop.algorithm.constraints.model import fit, no_samples, remember
from torchmocsop.algorithm.constraints.repair import project


def model_of(function, n_var):
    x = torch.rand(2, 250, n_var, dtype=torch.float64, generator=torch.Generator().manual_seed(0))
    h = function(x)
    h[:, 0] = torch.nan
    return fit(remember(no_samples(x, h.shape[2]), x[:, :200], h[:, :200]))[0], x[:, 200:]


def curved(x):
    return torch.stack([1e6 * (x[..., 0] * x[..., 1] + x[..., 2] - 0.75), (x[..., 3] - x[..., 0] / 2).sin()], -1)


def test_joined_columns_hold_exactly_where_the_equalities_do_and_give_them_back():
    g, h = torch.zeros(5, 1), torch.tensor([[-0.2], [-0.1], [1e-6], [0.1], [0.11]])
    joined = join_equalities(g, h, 0.1)
    assert (joined <= 0).all(1).tolist() == [False, True, True, True, False]
    assert torch.equal(split_equalities(joined, 1)[1], h)


def test_the_model_predicts_unseen_points_and_its_own_derivative():
    model, unseen = model_of(curved, 4)
    h, jacobian = model.predict(unseen.requires_grad_())
    assert ((h - curved(unseen)).abs().mean((0, 1)) < torch.tensor([1e2, 3e-3])).all()
    for column in range(2):
        (expected,) = torch.autograd.grad(h[..., column].sum(), unseen, retain_graph=True)
        torch.testing.assert_close(jacobian[:, :, column], expected, rtol=1e-5, atol=1e-5)


def test_a_projection_meets_repeated_equalities_with_the_movable_variables():
    model, unseen = model_of(lambda x: (x.sum(2, keepdim=True) - 1.5) * torch.tensor([1, 1e5]), 6)
    moved = project(model, unseen, torch.arange(6) > 0)
    assert (moved.sum(2) - 1.5).abs().max() < 1e-4
    assert torch.equal(moved[..., 0], unseen[..., 0])
    assert moved.min() >= 0


@pytest.mark.parametrize("keywords", [{}, {"gradients": True}, {"pop_size": 3}], ids=str)
def test_weights_that_sum_to_one(keywords):
    def objective(x):
        return -x[:, :2], None, x.sum(1) - 1

    result = MOCSOPOptimizer(objective, bounds=([0] * 8, [1] * 8), n_obj=2, seed=0, **{"pop_size": 30} | keywords)
    result = result.run(1500 if result.pop_size > 3 else 300)
    assert (result.x.sum(1) - 1).abs().max() <= 1.01e-4
    assert result.f.sum(1).median() < (-0.99 if len(result.f) > 3 else 0)


def test_a_curved_equality_far_finer_than_one_step_of_the_model():
    def objective(x):  # With x0·x1·x2 = 10 and x2 at its bound, the front is f0·f1 = 2.
        return x[:, :2], None, x.prod(1) - 10

    result = MOCSOPOptimizer(objective, bounds=([0.5] * 3, [5] * 3), n_obj=2, pop_size=30, seed=0).run(2500)
    assert result.feasible
    assert len(result.f) >= 20
    assert result.f.prod(1).median() < 2.05


def test_floats_make_up_for_the_discrete_variables():
    variables = {"n": Int(1, 9), "kind": Choice(["a", "b", "c"]), "x": Float(0, 10, size=2)}

    def objective(p):
        f = torch.stack([p["n"] + p["kind"], p["x"].sum(1)], 1)
        return f, None, p["n"] + p["x"][:, 0] + 0.5 * p["kind"] - 9.5

    result = MOCSOPOptimizer(objective, variables=variables, n_obj=2, pop_size=20, seed=0).run(1500)
    assert result.feasible
    assert set(result.f[:, 0].tolist()) >= set(range(1, 10))
