"""The surrogate, its warps and the acquisition, against autograd, scikit-learn and moocore."""

import moocore
import numpy as np
import pytest
import torch
from scipy.stats import spearmanr
from sklearn.gaussian_process import GaussianProcessRegressor, kernels

from torchmocsop.tuning.model.acquisition import Probes, discount_visits, draw_rays, expected_improvement, place_probes
from torchmocsop.tuning.model.cube import as_tensor, uniform
from torchmocsop.tuning.model.surrogate import Kernel, Surrogate, fit_kernel, likelihood_gradient
from torchmocsop.tuning.model.warping import candidate_warps


@pytest.fixture
def generator():
    return torch.Generator().manual_seed(0)


def exact(x):
    return torch.zeros(len(x), dtype=torch.bool)


def test_warps_rise_and_invert_also_below_the_best_value(generator):
    _, warps = candidate_warps(uniform(generator, 1, 30) ** 3)
    y = torch.linspace(-2, 5, 50, dtype=torch.float64)[None]
    warped = warps(y)
    assert (warped.diff(dim=1) > 0).all()
    torch.testing.assert_close(warps.inverse(warped), y[..., None].expand_as(warped))


def test_the_written_gradient_is_autograds(generator):
    x = uniform(generator, 20, 3) - 0.5
    y, warps = candidate_warps((4 * x).sin().sum(1)[None])
    warps = warps.take(torch.tensor([2]))
    logs = [
        (uniform(generator, 1, 1, size) - shift).requires_grad_() for size, shift in ((3, 0), (1, 1), (1, 4), (1, 2))
    ]
    weights, trend, noise, further = (part.exp()[0, 0] for part in logs)
    inexact = torch.arange(20) % 3 == 0
    covariance = 1 / (1 + ((x[:, None] - x).square() * weights).sum(2)) + 1 + (noise + 1e-6 + further * inexact).diag()
    covariance = covariance + trend * (weights * x @ x.T + 9 * weights * x.square() @ x.square().T)
    z = warps(y)[0, :, 0] - warps(y).mean()
    (-10 * (z @ covariance.inverse() @ z).log() - 0.5 * covariance.logdet()).backward()
    written = likelihood_gradient(Kernel(*(part.detach().exp() for part in logs)), x, y, warps, inexact, y.isnan())
    for found, part in zip(written, logs, strict=True):
        torch.testing.assert_close(found, part.grad, rtol=1e-5, atol=1e-6)


def test_the_posterior_is_scikit_learns_and_running_trials_only_narrow_it(generator):
    x, new = uniform(generator, 25, 2) - 0.5, uniform(generator, 6, 2) - 0.5
    y = (5 * x).cos().sum(1)[None]
    kernel = Kernel(as_tensor([[[2.0, 2.0]]]), as_tensor([[[0.0]]]), as_tensor([[[0.01]]]), as_tensor([[[1.0]]]))
    model = Surrogate(kernel, x, y, exact(x))
    mean, deviation = model.predict(new)
    z = model.warp(y)[0].numpy()
    oracle = GaussianProcessRegressor(kernels.RationalQuadratic(0.5, 1) + 1, alpha=0.010001, optimizer=None)
    oracle_mean, oracle_deviation = oracle.fit(x.numpy(), z - z.mean()).predict(new.numpy(), return_std=True)
    amplitude = (z - z.mean()) @ oracle.alpha_ / 25
    np.testing.assert_allclose(mean[0], oracle_mean + z.mean(), atol=1e-8)
    np.testing.assert_allclose(deviation[0], oracle_deviation * amplitude**0.5, atol=1e-8)

    later_mean, later_deviation = Surrogate(kernel, torch.cat([x, new]), y, exact(x)).predict(new)
    torch.testing.assert_close(later_mean, mean)
    torch.testing.assert_close(model.mean(new), mean)
    assert (later_deviation < deviation).all()


def test_a_fit_finds_the_features_that_matter_despite_diverged_trials(generator):
    x, new = uniform(generator, 60, 6) - 0.5, uniform(generator, 100, 6) - 0.5

    def loss(points):
        return (5 * points[:, 0]).sin() + points[:, 1] + 1e12 * (points[:, 1] - 0.4).clamp_min(0)

    kernel = fit_kernel(x, loss(x)[None], torch.arange(6), exact(x))
    assert set(kernel.weights[0, 0].topk(2).indices.tolist()) == {0, 1}
    assert spearmanr(Surrogate(kernel, x, loss(x)[None], exact(x)).predict(new)[0][0], loss(new)).statistic > 0.9


def test_the_variance_is_the_kernels_diagonal(generator):
    kernel, x = Kernel(uniform(generator, 2, 1, 3), *uniform(generator, 3, 2, 1, 1)), uniform(generator, 5, 3)
    torch.testing.assert_close(kernel.variance(x), kernel(x, x).diagonal(dim1=1, dim2=2))


def test_a_metric_of_two_parameters_in_seven_is_known_to_a_tenth_after_fifteen_trials(generator):
    x, new = uniform(generator, 15, 7) - 0.5, uniform(generator, 100, 7) - 0.5

    def size(points):
        return ((3 * points[:, 2]).exp() * (1 + points[:, 5]) + 0.2).log()

    model = Surrogate(fit_kernel(x, size(x)[None], torch.arange(7), exact(x)), x, size(x)[None], exact(x))
    assert (model.unwarp(model.mean(new))[0] - size(new)).abs().mean() < 0.1 * size(new).std()


def probed_front(generator, n_obj, bold):
    front, reference = uniform(generator, 12, n_obj), as_tensor([1.2] * n_obj)
    front = front / front.norm(dim=1, keepdim=True)
    probes = place_probes(front, reference, reference, draw_rays(n_obj, True, generator), bold, generator)

    def gain(point):
        return moocore.hypervolume(np.vstack([front, point]), ref=1.2) - moocore.hypervolume(front, ref=1.2)

    return probes, gain


@pytest.mark.parametrize("n_obj", [2, 3, 5])
def test_careful_scores_of_sure_candidates_follow_their_exact_hypervolume_gain(generator, n_obj):
    (probes, gain), candidates = probed_front(generator, n_obj, bold=False), uniform(generator, 80, n_obj)
    scores, chances = expected_improvement(candidates.T, torch.full_like(candidates.T, 1e-6), probes)
    gains = np.array([gain(row) for row in candidates])
    assert (scores[gains < 1e-12] == 0).all()
    assert ((chances > 0.5) == (scores > 0)).all()
    assert spearmanr(scores, gains).statistic > 0.9


@pytest.mark.parametrize("n_obj", [2, 3])
def test_bold_scores_are_proportional_to_the_expected_hypervolume_gain(generator, n_obj):
    probes, gain = probed_front(generator, n_obj, bold=True)
    means, deviations = 0.45 + 0.4 * uniform(generator, 12, n_obj), 0.02 + 0.1 * uniform(generator, 12, n_obj)
    normal = torch.randn(200, n_obj, generator=generator)
    sampled = [np.mean([gain(point) for point in m + d * normal]) for m, d in zip(means, deviations, strict=True)]
    scores = expected_improvement(means.T, deviations.T, probes)[0].numpy()
    np.testing.assert_allclose(scores / scores.max(), sampled / max(sampled), atol=0.12)


def test_a_probe_loses_weight_only_where_trials_have_had_its_values():
    tried = as_tensor([[0.1, 0.9]] * 3 + [[0.5, 0.2]] * 3)
    points = as_tensor([[0.11, 0.19], [0.11, 0.6], [0.3, 0.6]]).T.contiguous()
    both, one, neither = discount_visits(Probes(points, as_tensor([1, 1, 1])), tried, as_tensor([1, 1])).weights
    assert neither == 1
    assert both == pytest.approx(one**2)
    assert both < 0.2
