"""What the models expect of untried configurations: their gain for the front, and whether they will be feasible."""

from typing import NamedTuple

import torch
from torch import Tensor

from torchmocsop.tuning.model.acquisition import (
    Probes,
    discount_floors,
    discount_visits,
    draw_frame,
    draw_rays,
    expected_improvement,
    niche_counts,
    place_probes,
)
from torchmocsop.tuning.model.cube import Cube
from torchmocsop.tuning.model.failure import FailureModel, fit_failure_kernel
from torchmocsop.tuning.model.history import History
from torchmocsop.tuning.model.surrogate import Kernel, Surrogate, fit_kernel

# What the model's standard deviations are multiplied by, in bold and in careful proposals.
_BOLD_DOUBT, _CAREFUL_DOUBT = 1.5, 0.7
# The share of a training that a stopped trial costs.
_STOPPED_COST = 0.2
# Smaller gains count alike, so that a search that has nothing safe left to gain does not turn to failures.
_LEAST_SCORE = 1e-10


class Kernels(NamedTuple):
    metrics: Kernel
    failure: Kernel | None


class Prediction(NamedTuple):
    mean: Tensor  # (M, k), warped
    deviation: Tensor  # (M, k)
    log_chance: Tensor  # (k,) of finishing and meeting every constraint


class _Target(NamedTuple):
    probes: Probes  # warped
    feasible: Tensor
    scale: Tensor
    bold: bool


def fit_kernels(cube: Cube, history: History) -> Kernels | None:
    usable, x = history.usable, cube.features(history.codes)
    if not usable.any():
        return None
    metrics = fit_kernel(x[usable], history.metrics[:, usable], cube.feature_column, history.inexact[usable])
    if usable.all():
        return Kernels(metrics, None)
    return Kernels(metrics, fit_failure_kernel(x, usable, cube.feature_column, history.inexact))


class Forecast:
    """Models of `history`, for one proposal. `running` holds the codes of unfinished trials."""

    def __init__(self, cube: Cube, kernels: Kernels, history: History, running: Tensor) -> None:
        self._cube, self._running, self._n_obj = cube, running, history.f.shape[1]
        usable, x = history.usable, cube.features(history.codes)
        metrics = history.metrics[:, usable]
        rows = torch.cat([x[usable], x[~usable], cube.features(running)])
        self._model = Surrogate(kernels.metrics, rows, metrics, history.inexact[usable])
        self._failure = None
        if kernels.failure is not None and not usable.all():
            self._failure = FailureModel(kernels.failure, x, usable)
        self._stopping = bool(history.stopped_at.any())
        self._target: _Target | None = None

        # A constraint that reports 0 for "met" has its boundary between 0 and the smallest violation.
        halfway = 0.5 * metrics.where(metrics > 0, torch.inf).amin(1, keepdim=True)
        limits = halfway.where((metrics == 0).any(1, keepdim=True), 0.0)
        self._limits = self._model.warp(limits)[self._n_obj :]

    def set_front(self, front: Tensor, feasible: Tensor, bold: bool, generator: torch.Generator) -> None:
        """Score candidates by their gain over `front`. Until this is called, only feasibility counts."""
        reference, scale = draw_frame(front, feasible, generator)
        if len(self._running):
            # Running trials are expected to deliver, so that parallel workers go to different parts of the front.
            expected = self.predict(self._running)
            likely = expected.log_chance.exp() > 0.5
            front = torch.cat([front, self._model.unwarp(expected.mean).T[likely]])
        probes = place_probes(front, reference, scale, draw_rays(self._n_obj, bold, generator), bold, generator)
        points, weights = discount_visits(discount_floors(probes, feasible, scale), feasible, scale)
        self._target = _Target(Probes(self._model.warp(points), weights), feasible, scale, bold)

    def predict(self, codes: Tensor) -> Prediction:
        x, n_obj = self._cube.features(codes), self._n_obj
        mean, deviation = self._model.predict(x)
        log_chance = torch.special.log_ndtr((self._limits - mean[n_obj:]) / deviation[n_obj:]).sum(0)
        if self._failure is not None:
            log_chance = log_chance + self._failure.log_weight(x)
        return Prediction(mean[:n_obj], deviation[:n_obj], log_chance)

    def score(self, codes: Tensor, rough: bool = False) -> Tensor:
        """(k,) larger is better."""
        prediction = self.predict(codes)
        if self._target is None:
            return prediction.log_chance
        deviation = prediction.deviation * (_BOLD_DOUBT if self._target.bold else _CAREFUL_DOUBT)
        gain, chance = expected_improvement(prediction.mean, deviation, self._target.probes, rough)
        score = gain.clamp_min(_LEAST_SCORE).log() + prediction.log_chance
        if self._target.bold and self._stopping:
            # A trial that gains nothing is stopped early and costs little, so long shots pay.
            return score - (_STOPPED_COST + chance).log()
        if self._target.bold:
            return score
        # Where many trials have landed, the front is harder to improve than the model believes.
        crowd = niche_counts(self._model.unwarp(prediction.mean).T, self._target.feasible, self._target.scale)
        return score - crowd.square().log1p()
