"""A model of the equalities `h` that interpolates the latest evaluated points, and so costs no evaluations.

Its kernel is a sum of linear, separable quadratic, full quadratic and cubic radial parts, weighted so that the model is
as simple as the points allow. The linear part is carried from fit to fit, and so learns any number of variables.
Points are shares of the box, and everything is in float64.
"""

from typing import NamedTuple

import torch
from torch import Tensor

REMEMBERED = 300
_LINEAR, _SEPARABLE, _QUADRATIC = 1e6, 1e4, 1e2
_RIDGE = 1e-8


class Samples(NamedTuple):
    """What is known of `h`."""

    x: Tensor  # (runs, REMEMBERED, D), the newest first
    h: Tensor  # (runs, REMEMBERED, E); NaN where a row holds nothing
    slope: Tensor  # (runs, D, E), of the last fit


class Model(NamedTuple):
    centre: Tensor  # (runs, 1, D)
    radius: Tensor  # (runs, 1, 1): the unit of length of the other fields
    nodes: Tensor  # (runs, REMEMBERED, D)
    weights: Tensor  # (runs, REMEMBERED, E)
    level: Tensor  # (runs, 1, E)
    slope: Tensor  # (runs, D, E)
    curvature: Tensor  # (runs, D, E): the factors of the squares

    def predict(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """`h`, `(runs, n, E)`, and its Jacobian, `(runs, n, E, D)`."""
        points = (x - self.centre) / self.radius
        products, distances = _products_and_distances(points, self.nodes)
        h = self.level + points @ self.slope + points.square() @ self.curvature
        h = h + _curved(products, distances) @ self.weights
        toward_nodes = (2 * _QUADRATIC * products - 3 * distances).unsqueeze(2) * self.weights.mT.unsqueeze(1)
        jacobian = (toward_nodes.flatten(1, 2) @ self.nodes).unflatten(1, (x.shape[1], -1))
        outward = 3 * (distances @ self.weights).unsqueeze(3) + 2 * self.curvature.mT.unsqueeze(1)
        jacobian = jacobian + outward * points.unsqueeze(2) + self.slope.mT.unsqueeze(1)
        return h, jacobian / self.radius.unsqueeze(3)


def no_samples(x: Tensor, n_equalities: int) -> Samples:
    """For points like `x`, `(runs, n, D)`."""
    runs, _, n_var = x.shape
    nothing = x.new_zeros(runs, REMEMBERED, n_var, dtype=torch.float64)
    h = nothing.new_full((runs, REMEMBERED, n_equalities), torch.nan)
    return Samples(nothing, h, nothing.new_zeros(runs, n_var, n_equalities))


def remember(samples: Samples, x: Tensor, h: Tensor) -> Samples:
    """These points, or an even part of too many, take the places of the oldest."""
    stride = -(-x.shape[1] // REMEMBERED)
    pairs = (x, samples.x), (h, samples.h)
    x, h = (torch.cat([new[:, ::stride].double(), old], 1)[:, :REMEMBERED] for new, old in pairs)
    return Samples(x, h, samples.slope)


def fit(samples: Samples) -> tuple[Model, Samples]:
    known = samples.h.isfinite().all(2, keepdim=True)
    count = known.sum(1, keepdim=True).clamp(min=1)
    centre = (samples.x * known).sum(1, keepdim=True) / count
    nodes = (samples.x - centre) * known
    radius = (nodes.square().sum((1, 2), keepdim=True) / count).sqrt().clamp(min=1e-12)
    nodes, slope, h = nodes / radius, samples.slope * radius, samples.h.where(known, 0)
    level, squares, separable = h.sum(1, keepdim=True) / count, nodes.square(), _SEPARABLE * nodes.shape[2]

    products, distances = _products_and_distances(nodes, nodes)
    kernel = _curved(products, distances).add_(products + 1, alpha=_LINEAR)
    kernel.baddbmm_(squares, squares.mT, alpha=separable).mul_(known & known.mT).diagonal(dim1=1, dim2=2).add_(_RIDGE)
    # The _ex form neither raises nor waits for the device.
    weights = torch.linalg.solve_ex(kernel, (h - level - nodes @ slope) * known).result
    level, slope = level + _LINEAR * weights.sum(1, keepdim=True), slope + _LINEAR * nodes.mT @ weights
    model = Model(centre, radius, nodes, weights, level, slope, separable * squares.mT @ weights)
    return model, samples._replace(slope=(slope / radius).nan_to_num(0, 0, 0))


def _products_and_distances(points: Tensor, nodes: Tensor) -> tuple[Tensor, Tensor]:
    products = points @ nodes.mT
    squared = points.square().sum(2, keepdim=True) + nodes.square().sum(2).unsqueeze(1)
    return products, squared.sub_(products, alpha=2).clamp_(min=0).sqrt_()


def _curved(products: Tensor, distances: Tensor) -> Tensor:
    return distances.pow(3).addcmul_(products, products, value=_QUADRATIC)
