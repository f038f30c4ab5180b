"""Moving candidates onto the equalities, by Newton steps on a model of `h` that costs no evaluations.

The model interpolates the latest evaluated points: a linear part, which is carried from batch to batch and so learns
any number of variables, plus a quadratic kernel and a cubic radial one for what is curved.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from torchmocsop.algorithm.backend.blocks import in_blocks, joined
from torchmocsop.algorithm.backend.constants import positions
from torchmocsop.algorithm.population import Box

REMEMBERED = 300
# Points on the equalities say nothing about the way to them, so every so many candidates stay as they are.
UNREPAIRED_EVERY = 8
NEWTON_STEPS = 4
# The kernel's parts beside the radial one. Their order makes the model as simple as the points allow.
_LINEAR, _QUADRATIC = 1e5, 1e2
_RIDGE = 1e-8
_BLOCK = 1 << 22


class EqualityModel(NamedTuple):
    """What is known of `h`. Points are shares of the box, and everything is in float64."""

    x: Tensor  # (runs, REMEMBERED, D), the newest first
    h: Tensor  # (runs, REMEMBERED, E); NaN where a row holds nothing
    slope: Tensor  # (runs, D, E), of the linear part


class _Fit(NamedTuple):
    centre: Tensor  # (runs, 1, D)
    radius: Tensor  # (runs, 1, 1)
    nodes: Tensor  # (runs, REMEMBERED, D): the points, centred and divided by the radius
    weights: Tensor  # (runs, REMEMBERED, E)
    slope: Tensor  # (runs, D, E), per radius
    level: Tensor  # (runs, 1, E)


def blank_model(x: Tensor, n_equalities: int) -> EqualityModel:
    """The model before any of the points `x`, `(runs, n, D)`, is known. Without equalities it is empty."""
    (runs, _, n_var), rows = x.shape, REMEMBERED if n_equalities else 0
    nothing = x.new_zeros(runs, rows, n_var, dtype=torch.float64)
    h = nothing.new_full((runs, rows, n_equalities), torch.nan)
    return EqualityModel(nothing, h, nothing.new_zeros(runs, n_var, n_equalities))


def remember(model: EqualityModel, x: Tensor, h: Tensor, box: Box) -> EqualityModel:
    """The model with these evaluated points in the place of its oldest."""
    stride = -(-x.shape[1] // REMEMBERED) | 1  # odd, to meet both repaired and unrepaired rows
    x, h = _shares(x[:, ::stride], box), h[:, ::stride].double()
    return model._replace(x=torch.cat([x, model.x], 1)[:, :REMEMBERED], h=torch.cat([h, model.h], 1)[:, :REMEMBERED])


def repair(model: EqualityModel, x: Tensor, box: Box, movable: Tensor) -> tuple[EqualityModel, Tensor]:
    """The refitted model, and the candidates `x` where it expects `h` = 0. Only `movable` variables, `(D,)`, change."""
    fit, start = _fit(model), _shares(x, box)
    rows = max(1, _BLOCK // (len(x) * model.h.shape[2] * max(x.shape[2], REMEMBERED)))
    moved = joined([_project(fit, some, movable) for some in in_blocks(start, rows, 1)], 1)
    repaired = torch.lerp(box.lower.double(), box.upper.double(), moved).to(x.dtype).clamp_(*box)
    is_repaired = (positions(x.shape[1], x.device) % UNREPAIRED_EVERY > 0).unsqueeze(1) & movable
    slope = (fit.slope / fit.radius).nan_to_num(0, 0, 0)
    return model._replace(slope=slope), torch.where(is_repaired & moved.isfinite().all(2, keepdim=True), repaired, x)


def _shares(x: Tensor, box: Box) -> Tensor:
    lower, upper = box.lower.double(), box.upper.double()
    return (x - lower) / (upper - lower).clamp(min=torch.finfo(torch.float64).tiny)


def _fit(model: EqualityModel) -> _Fit:
    known = model.h.isfinite().all(2, keepdim=True)
    count = known.sum(1, keepdim=True).clamp(min=1)
    centre = (model.x * known).sum(1, keepdim=True) / count
    nodes = (model.x - centre) * known
    radius = (nodes.square().sum((1, 2), keepdim=True) / count).sqrt().clamp(min=1e-12)
    nodes, slope = nodes / radius, model.slope * radius
    h = model.h.where(known, 0)
    level = h.sum(1, keepdim=True) / count
    products, distances = _products_and_distances(nodes, nodes)
    kernel = (_LINEAR * (1 + products) + _curved(products, distances)) * (known & known.mT)
    kernel.diagonal(dim1=1, dim2=2).add_(_RIDGE)
    # The _ex form neither raises nor waits for the device.
    weights = torch.linalg.solve_ex(kernel, (h - level - nodes @ slope) * known).result
    level = level + _LINEAR * weights.sum(1, keepdim=True)
    return _Fit(centre, radius, nodes, weights, slope + _LINEAR * nodes.mT @ weights, level)


def _products_and_distances(points: Tensor, nodes: Tensor) -> tuple[Tensor, Tensor]:
    products = points @ nodes.mT
    squared = points.square().sum(2, keepdim=True) + nodes.square().sum(2).unsqueeze(1)
    return products, squared.sub_(products, alpha=2).clamp_(min=0).sqrt_()


def _curved(products: Tensor, distances: Tensor) -> Tensor:
    return distances.pow(3).addcmul_(products, products, value=_QUADRATIC)


def _predict(fit: _Fit, shares: Tensor) -> tuple[Tensor, Tensor]:
    """`h`, `(runs, n, E)`, and its Jacobian, `(runs, n, E, D)`."""
    points = (shares - fit.centre) / fit.radius
    products, distances = _products_and_distances(points, fit.nodes)
    h = fit.level + points @ fit.slope + _curved(products, distances) @ fit.weights
    toward_nodes = (2 * _QUADRATIC * products - 3 * distances).unsqueeze(2) * fit.weights.mT.unsqueeze(1)
    curved = (toward_nodes.flatten(1, 2) @ fit.nodes).unflatten(1, (shares.shape[1], -1))
    curved = curved + 3 * (distances @ fit.weights).unsqueeze(3) * points.unsqueeze(2)
    return h, (curved + fit.slope.mT.unsqueeze(1)) / fit.radius.unsqueeze(3)


def _project(fit: _Fit, shares: Tensor, movable: Tensor) -> Tensor:
    for _ in range(NEWTON_STEPS):
        h, jacobian = _predict(fit, shares)
        # Rows of one size, so that the equalities' units make no difference.
        size = jacobian.abs().amax(3).clamp(min=torch.finfo(h.dtype).tiny)
        h, jacobian = h / size, jacobian / size.unsqueeze(3)
        # A variable moves less the nearer it is to a bound, so one that the search has put there stays.
        steps = jacobian * ((shares * (1 - shares) + 1e-6) * movable).unsqueeze(2)
        gram = steps @ jacobian.mT
        # Equalities may repeat each other, or not depend on any movable variable.
        gram.diagonal(dim1=2, dim2=3).mul_(1 + 1e-9).add_(1e-30)
        multipliers = torch.linalg.solve_ex(gram, h.unsqueeze(3)).result
        shares = (shares - (multipliers * steps).sum(2)).clamp_(0, 1)
    return shares
