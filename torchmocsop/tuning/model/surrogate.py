"""Gaussian processes that predict metrics from the trials so far: one per metric, all in one batch.

The kernel is 1 / (1 + d²) plus a trend for effects that add up, a constant and noise. The first two share a weight for
each feature, so a metric such as size can ignore most parameters altogether.
The amplitude has a closed form, and each metric takes the warp that needs the least.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from torchmocsop.tuning.model.warping import Warps, candidate_warps

# Standard deviations of the normal priors on the logarithms of: the noise, the trend, a weight shared by all
# features, one per parameter, and one per feature.
_PRIOR_NOISE, _PRIOR_TREND, _PRIOR_SHARED, _PRIOR_PARAMETER, _PRIOR_FEATURE = 3.0, 2.0, 1.0, 1.0, 0.7
# The options of one choice differ less in their weights.
_PRIOR_OPTION = 0.35
_TYPICAL_NOISE, _TYPICAL_INEXACT_NOISE = 1e-3, 1e-2
# A value that a stopped trial never reported is given this much noise, so that all metrics share their rows.
_MISSING_NOISE = 1e6
# Keeps the Cholesky factorisation safe when trials nearly coincide.
_LEAST_NOISE = 1e-6
_TYPICAL_TREND = 0.5
_FIT_STEPS = 12


class Kernel(NamedTuple):
    """Hyperparameters of M kernels on F features."""

    weights: Tensor  # (M, 1, F)
    trend: Tensor  # (M, 1, 1)
    noise: Tensor  # (M, 1, 1)
    inexact_noise: Tensor  # (M, 1, 1) further noise of rows that are estimates

    def smooth_part(self, a: Tensor, b: Tensor) -> Tensor:
        norms_a, norms_b = a.square() @ self.weights.mT, self.weights @ b.square().T
        return ((-2 * self.weights * a) @ b.T).add_(norms_a + 1).add_(norms_b).reciprocal_()

    def __call__(self, a: Tensor, b: Tensor) -> Tensor:
        return self.smooth_part(a, b).add_((self._term_variances() * _terms(a)) @ _terms(b).T).add_(1)

    def _term_variances(self) -> Tensor:
        return (self.trend * self.weights).repeat(1, 1, 2)

    def variance(self, x: Tensor) -> Tensor:
        return 2 + self._term_variances()[:, 0] @ _terms(x).square().T

    def cholesky(self, x: Tensor, inexact: Tensor, missing: Tensor) -> Tensor:
        """The covariance's factor at `x`. The masks, (n,) and (M, n), describe its first n rows."""
        covariance = self(x, x)
        diagonal = covariance.diagonal(dim1=1, dim2=2).add_(self.noise[:, 0] + _LEAST_NOISE)
        diagonal[:, : len(inexact)] += self.inexact_noise[:, 0] * inexact + _MISSING_NOISE * missing
        factor: Tensor = torch.linalg.cholesky(covariance)
        return factor


class Surrogate:
    """The posterior after seeing `y` (M, n) at the first n rows of `x`.

    Further rows of `x` are trials without values, running or failed. They lower the uncertainty around them and
    leave the mean alone, so that the search does not return to them out of curiosity.
    """

    def __init__(self, kernel: Kernel, x: Tensor, y: Tensor, inexact: Tensor) -> None:
        self._kernel, self._x, self._n = kernel, x, y.shape[1]
        missing = y.isnan()
        self._factor = kernel.cholesky(x, inexact, missing)
        y, warps = candidate_warps(y)
        best, self._offset, self._whitened, self._amplitude = _best_warp(
            self._factor[:, : self._n, : self._n], y, warps, missing
        )
        self._warps = warps.take(best)

    def predict(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """The (M, k) mean and standard deviation of the warped metrics."""
        projected = torch.linalg.solve_triangular(self._factor, self._kernel(x, self._x).mT, upper=False)
        mean = self._offset + (self._whitened.mT @ projected[:, : self._n])[:, 0]
        variance = (self._kernel.variance(x) - projected.square_().sum(1)).clamp_min(_LEAST_NOISE)
        return mean, (self._amplitude * variance).sqrt()

    def mean(self, x: Tensor) -> Tensor:
        """The mean alone, which costs far less."""
        factor = self._factor[:, : self._n, : self._n]
        alpha = torch.linalg.solve_triangular(factor.mT, self._whitened, upper=True)
        mean: Tensor = self._offset + (self._kernel(x, self._x[: self._n]) @ alpha)[..., 0]
        return mean

    def warp(self, y: Tensor) -> Tensor:
        return self._warps(y)[..., 0]

    def unwarp(self, warped: Tensor) -> Tensor:
        return self._warps.inverse(warped[..., None])[..., 0]


def fit_kernel(x: Tensor, y: Tensor, feature_column: Tensor, inexact: Tensor) -> Kernel:
    """The most probable kernels for `y` (M, n) at `x` (n, F), by a few sign-based steps (Rprop) from the prior's mode.

    `feature_column` says to which parameter each feature belongs.
    """
    n_var, n_features = int(feature_column[-1]) + 1, x.shape[1]
    sizes = [1, 1, 1, 1, n_var, n_features]
    scales = (_PRIOR_NOISE, _PRIOR_NOISE, _PRIOR_TREND, _PRIOR_SHARED, _PRIOR_PARAMETER, _PRIOR_FEATURE)
    prior = x.new_tensor([scale for scale, size in zip(scales, sizes, strict=True) for _ in range(size)])
    prior[-n_features:].masked_fill_(feature_column.bincount()[feature_column] > 1, _PRIOR_OPTION)

    def kernel_at(position: Tensor) -> Kernel:
        noise, inexact_noise, trend, shared, per_parameter, per_feature = position[:, None].split(sizes, dim=2)
        weights = (shared + per_parameter[..., feature_column] + per_feature).exp()
        noises = noise.exp() * _TYPICAL_NOISE, inexact_noise.exp() * _TYPICAL_INEXACT_NOISE
        return Kernel(weights * (2 / n_var), trend.exp() * _TYPICAL_TREND, *noises)

    missing = y.isnan()
    y, warps = candidate_warps(y)
    position = x.new_zeros(len(y), len(prior))
    step, previous = (0.25 * prior).expand_as(position), torch.zeros_like(position)
    for _ in range(_FIT_STEPS):
        by_kernel = likelihood_gradient(kernel_at(position), x, y, warps, inexact, missing)
        weights, trend, *noises = (part[:, 0] for part in by_kernel)
        per_parameter = x.new_zeros(len(y), n_var).index_add_(1, feature_column, weights)
        gradient = torch.cat([*noises, trend, weights.sum(1, keepdim=True), per_parameter, weights], dim=1)
        direction = (gradient - position / prior.square()).sign()
        step = torch.where(direction * previous < 0, 0.5 * step, 1.1 * step).minimum(0.4 * prior)
        position, previous = (position + step * direction).clamp(-3 * prior, 3 * prior), direction
    return kernel_at(position)


def likelihood_gradient(kernel: Kernel, x: Tensor, y: Tensor, warps: Warps, inexact: Tensor, missing: Tensor) -> Kernel:
    """The log likelihood's gradient by the logarithm of each hyperparameter, under each metric's best warp.

    Written out because it costs a fraction of autograd's, whose threads would also break workers forked later.
    """
    factor = kernel.cholesky(x, inexact, missing)
    _, _, whitened, amplitude = _best_warp(factor, y, warps, missing)
    alpha = torch.linalg.solve_triangular(factor.mT, whitened, upper=True)
    by_covariance = 0.5 * (alpha * alpha.mT / amplitude[..., None] - torch.cholesky_inverse(factor))
    by_distance = -by_covariance * kernel.smooth_part(x, x).square_()
    smooth = 2 * (by_distance.sum(2) @ x.square() - ((by_distance @ x) * x).sum(1))[:, None] * kernel.weights
    terms = _terms(x)
    trend = ((by_covariance @ terms) * terms).sum(1).view(len(y), 2, -1).sum(1, True) * kernel.weights * kernel.trend
    diagonal = by_covariance.diagonal(dim1=1, dim2=2)[:, None]
    noises = diagonal.sum(2, True) * kernel.noise, (diagonal * inexact).sum(2, True) * kernel.inexact_noise
    return Kernel(smooth + trend, trend.sum(2, True), *noises)


def _terms(x: Tensor) -> Tensor:
    """Each feature and its square, which over a number's range vary about equally."""
    return torch.cat([x, 3 * x.square()], dim=1)


def _best_warp(factor: Tensor, y: Tensor, warps: Warps, missing: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """Each metric's easiest warp (M,), and under it the mean (M, 1), whitened values (M, n, 1) and amplitude."""
    warped = warps(y)
    offset = warped.mean(1, keepdim=True)
    whitened = torch.linalg.solve_triangular(factor, warped - offset, upper=False)
    amplitude = (whitened.square().sum(1) / (~missing).sum(1, True).clamp_min(1)).clamp_min(1e-24)  # 0 if constant
    best = amplitude.argmin(1)
    index = best[:, None]
    chosen = whitened.take_along_dim(index[..., None], dim=2)
    return best, offset[:, 0].gather(1, index), chosen, amplitude.gather(1, index)
