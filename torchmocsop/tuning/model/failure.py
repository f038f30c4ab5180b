"""Where trials fail, and how much risk of it a proposal may take.

The metrics' models know nothing of a failing region and stay hopeful about it, by more than any chance of success would
outweigh. So the risk is capped, and each recent failure lowers the cap: a border is approached from its safe side.
"""

import math

import torch
from torch import Tensor

from torchmocsop.tuning.model.surrogate import Kernel, fit_kernel

# Each failure among this many newest trials halves the risk that is allowed.
_RECENT, _MOST_RISK = 25, 0.9
# The power of the chance of success beyond the cap: no gain makes up for more than a few points of it.
_STEEPNESS = 400
# Noise variances to choose from: for a sharp border, a blurred one, and failures that mostly strike at random.
_NOISES = (1e-4, 0.1, 10.0)
# The risk that is always allowed under each. Caution is no help against chance.
_LEAST_RISKS = (0.02, 0.1, 0.4)
_SWEEPS, _DAMPING, _LEAST_PRECISION = 10, 0.6, 1e-6


def fit_failure_kernel(x: Tensor, succeeded: Tensor, feature_column: Tensor, inexact: Tensor) -> Kernel:
    """Regression on the labels is enough to tell which parameters matter."""
    return fit_kernel(x, 2 * succeeded.double()[None] - 1, feature_column, inexact)


class FailureModel:
    """A Gaussian process classifier of trials at `x`, oldest first. Unlike a regression, it learns sharp borders."""

    def __init__(self, kernel: Kernel, x: Tensor, succeeded: Tensor) -> None:
        self._kernel, self._x, noises = kernel, x, x.new_tensor(_NOISES)
        # The constant term grows with the noise, or the noisiest model could not learn the overall rate.
        covariance = kernel(x, x) + noises[:, None, None]
        inverse, weights, fit = expectation_propagation(covariance, 2 * succeeded.double() - 1, noises[:, None])
        best = int(fit.argmax())
        self._inverse, self._weights, self._noise = inverse[best], weights[best], noises[best]
        risk = min(max(0.5 ** int((~succeeded[-_RECENT:]).sum()), _LEAST_RISKS[best]), _MOST_RISK)
        # Relative to the trials that succeeded, since failures that strike at random cannot be avoided.
        self._least_log_chance = math.log1p(-risk) + self.log_chance(x[succeeded]).median()

    def log_chance(self, x: Tensor) -> Tensor:
        """(k,) of success."""
        across = self._kernel(x, self._x)[0] + self._noise
        variance = (self._kernel.variance(x)[0] + self._noise - (across @ self._inverse * across).sum(1)).clamp_min(0)
        log_chance: Tensor = torch.special.log_ndtr(across @ self._weights / (variance + self._noise).sqrt())
        return log_chance

    def log_weight(self, x: Tensor) -> Tensor:
        """(k,) of a candidate's gain: its chance of success, and far less where the risk exceeds the cap."""
        log_chance = self.log_chance(x)
        return log_chance + _STEEPNESS * (log_chance - self._least_log_chance).clamp_max(0)


def expectation_propagation(covariance: Tensor, labels: Tensor, noise: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Probit classification of (n,) labels of 1 or -1, for each of (B, 1) noise variances, by parallel updates.

    Each label is replaced by a noisy value (Rasmussen and Williams, 2006, section 3.6). Returns the (B, n, n) inverse
    of those values' covariance, its (B, n) product with them, and the (B,) leave-one-out log likelihood of the labels.
    """
    precision = labels.new_ones(len(noise), len(labels)) / (1 + noise)
    shift = precision * labels
    for _ in range(_SWEEPS):
        inverse = torch.cholesky_inverse(torch.linalg.cholesky(covariance + precision.reciprocal().diag_embed()))
        values, diagonal = shift / precision, inverse.diagonal(dim1=1, dim2=2)
        weights = (inverse @ values[..., None])[..., 0]
        # What the other labels say of each trial.
        mean, variance = values - weights / diagonal, (1 / diagonal - 1 / precision).clamp_min(0)
        spread = (variance + noise).sqrt()
        margin = labels * mean / spread
        log_chance = torch.special.log_ndtr(margin)
        ratio = (-0.5 * margin.square() - log_chance).exp() / math.sqrt(2 * math.pi)
        curvature = (ratio * (margin + ratio)).clamp(0, 1) / spread.square()
        remaining = 1 - variance * curvature
        precision = precision.lerp(curvature / remaining, _DAMPING).clamp_min(_LEAST_PRECISION)
        shift = shift.lerp((mean * curvature + labels * ratio / spread) / remaining, _DAMPING)
    return inverse, weights, log_chance.sum(1)
