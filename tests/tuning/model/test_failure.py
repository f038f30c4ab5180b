"""The classifier of failures, against exact sampling and known borders."""

import numpy as np
import pytest
import torch
from scipy.stats import norm

from torchmocsop.tuning.model.cube import as_tensor, uniform
from torchmocsop.tuning.model.failure import FailureModel, expectation_propagation, fit_failure_kernel


def classifier(x, succeeded):
    kernel = fit_failure_kernel(x, succeeded, torch.arange(x.shape[1]), torch.zeros_like(succeeded))
    return FailureModel(kernel, x, succeeded)


@pytest.mark.parametrize("noise", [1e-4, 0.1, 10])
def test_the_posterior_mean_is_that_of_importance_sampling(noise):
    x, labels = np.linspace(-1, 1, 5), np.array([1.0, 1, -1, 1, -1])
    covariance = 1 / (1 + 4 * (x[:, None] - x) ** 2)
    prior = np.random.default_rng(0).multivariate_normal(np.zeros(5), covariance, 200_000)
    exact = np.average(prior, axis=0, weights=norm.cdf(prior * labels / noise**0.5).prod(1))
    _, weights, _ = expectation_propagation(
        torch.from_numpy(covariance), torch.from_numpy(labels), as_tensor([[noise]])
    )
    np.testing.assert_allclose(covariance @ weights[0].numpy(), exact, atol=0.04)


def test_a_slanted_border_is_learnt():
    x, new = uniform(torch.Generator().manual_seed(0), 2, 100, 4) - 0.5
    chance = classifier(x, x[:, 0] + x[:, 1] < 0.2).log_chance(new).exp()
    beyond = new[:, 0] + new[:, 1] - 0.2
    assert ((chance > 0.5) == (beyond < 0))[beyond.abs() > 0.1].all()
    assert chance.where(beyond > 0, 1 - chance).mean() < 0.1


def test_failures_that_strike_at_random_close_off_little_of_the_space():
    generator = torch.Generator().manual_seed(0)
    x, new = uniform(generator, 2, 100, 4) - 0.5
    model = classifier(x, uniform(generator, 100) > 0.3)
    assert model.log_chance(new).exp().mean() == pytest.approx(0.7, abs=0.12)
    assert (model.log_weight(new) > np.log(0.1)).double().mean() > 0.7


def test_recent_failures_make_the_same_risk_count_for_more():
    x = torch.linspace(-0.5, 0.5, 40, dtype=torch.float64)[:, None]
    between = x[34:36].mean(0, keepdim=True)
    recent, old = classifier(x, x[:, 0] < between[0]), classifier(x.flip(0), x.flip(0)[:, 0] < between[0])
    assert old.log_weight(between).exp() == pytest.approx(0.5, abs=0.2)
    assert recent.log_weight(between).exp() < 1e-3
