"""The operators that learn the landscape."""

from dataclasses import replace

import pytest
import torch

from torchmocsop import MOCSOPOptimizer, indicators
from torchmocsop.algorithm.operators import gaussian, quadratic
from torchmocsop.algorithm.presets import PRESETS


def normal(*shape, seed=0):
    return torch.randn(*shape, generator=torch.Generator().manual_seed(seed), dtype=torch.float64)


def ellipsoid_axes(n_var, is_rotated):
    axes = torch.diag(torch.logspace(0, 2, n_var, dtype=torch.float64))
    return torch.linalg.qr(normal(n_var, n_var)).Q @ axes if is_rotated else axes


def adapted_to_bowl(axes, steps):
    n_var, one = len(axes), torch.ones(1, 1, 1, 1, dtype=torch.float64)
    state = gaussian.unshaped(one.repeat(1, 1, 1, n_var), one)
    rates = gaussian.learning_rates(20, n_var, one)
    for step in range(steps):
        z = normal(1, 1, 10, n_var, seed=step)
        state = gaussian.adapt(state, z, (gaussian.points(state, z) @ axes).norm(dim=3).argsort(), one, rates)
    return state


@pytest.mark.parametrize(("n_var", "is_rotated", "steps"), [(10, True, 200), (150, False, 2100)])
def test_a_distribution_learns_an_ill_conditioned_bowl(n_var, is_rotated, steps):
    axes = ellipsoid_axes(n_var, is_rotated)
    state = adapted_to_bowl(axes, steps)
    assert (state.mean @ axes).norm() < 1e-2
    spread = (gaussian.points(state, normal(1, 1, 2000, n_var))[0, 0] @ axes).std(0)
    assert spread.max() / spread.min() < 10


def test_a_distribution_that_was_not_evaluated_stays_as_it_is():
    z, state = normal(1, 2, 8, 5), gaussian.unshaped(normal(1, 2, 1, 5), normal(1, 2, 1, 1).abs())
    active = torch.tensor([0.0, 1.0]).double().view(1, 2, 1, 1)
    after = gaussian.adapt(state, z, normal(1, 2, 16).argsort(), active, gaussian.learning_rates(16, 5, z))
    assert all(torch.equal(new[:, 0], old[:, 0]) for new, old in zip(after, state, strict=True))
    assert not any(torch.equal(new[:, 1], old[:, 1]) for new, old in zip(after, state, strict=True))


def test_with_many_variables_no_step_collapses_on_a_rotated_bowl():
    state = adapted_to_bowl(ellipsoid_axes(120, is_rotated=True), 1500)
    # The axes are rotated, so no variable deserves a much longer step than another.
    assert state.step.max() / state.step.min() < 6


def test_a_thousand_variables_converge_on_two_bowls(device):
    centres = normal(2, 1000, seed=3).float().to(device)
    box = {"bounds": ([-5] * 1000, [5] * 1000), "n_obj": 2, "seed": 0, "device": device}
    optimizer = MOCSOPOptimizer(lambda x: (torch.cdist(x, centres) / torch.dist(*centres)).square(), **box)
    # The front, where the roots sum to 1, has 5/6. The centre of the box has about 1/4.
    assert indicators.hypervolume(optimizer.run(30_000).f, [1, 1]) > 0.58


def test_a_quadratic_is_recovered_in_spite_of_failed_rows():
    slope, root, offset = normal(4, seed=1), normal(4, 4, seed=2), normal(1, 60, 4)
    change = (offset @ slope + (offset @ root).square().sum(2) / 2).unsqueeze(2)
    change[:, ::7] = torch.nan
    axes, gradient, hessian = (part[0] for part in quadratic.fit(offset, change))
    torch.testing.assert_close(gradient[0], axes @ slope, atol=1e-3, rtol=1e-3)
    torch.testing.assert_close(hessian[0], axes @ root @ root.T @ axes.T, atol=1e-3, rtol=1e-3)


@pytest.mark.parametrize(("name", "n_var", "budget"), [("cma", 20, 40_000), ("quadratic", 8, 12_000)])
def test_it_pays_on_rotated_bowls(name, n_var, budget, device):
    axes = ellipsoid_axes(n_var, is_rotated=True).float().to(device)
    centres = normal(2, n_var, seed=3).float().to(device)
    length = ((centres[0] - centres[1]) @ axes).norm()

    def distance_from_front(operators):
        optimizer = MOCSOPOptimizer(
            lambda x: ((x.unsqueeze(1) - centres) @ axes).square().sum(2),
            bounds=([-5] * n_var, [5] * n_var),
            n_obj=2,
            preset=replace(PRESETS["adaptive"], operators=operators),
            runs=3,
            seed=0,
            device=device,
        )
        return max((run.f.sqrt().sum(1) / length.cpu() - 1).median() for run in optimizer.run(budget).runs)

    assert distance_from_front((name,)) < 0.75 * distance_from_front(())
