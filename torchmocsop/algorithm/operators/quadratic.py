"""Newton steps on quadratic models of the objectives, fitted around one member to the nearest recent points."""

from typing import NamedTuple

import torch
from torch import Tensor

from torchmocsop.algorithm.backend.constants import constant
from torchmocsop.algorithm.operators.base import Batch, Layout, Operator, Outcome, Parents
from torchmocsop.algorithm.population import Box, Population, take_rows
from torchmocsop.algorithm.random import RandomSource, log_uniform

# A fit costs D⁶.
MOST_VARIABLES = 16
# Points kept, and points fitted, per coefficient of a model.
KEPT, FITTED = 12, 2.0
# A child's trust radius, where the fitted points lie about 1 from the member.
RADIUS = (0.3, 3.0)
# How far a child's weights stray from those that keep it at the member's place on the front, as a logarithm.
STRAY = (0.2, 3.0)
_RIDGE = 1e-8
_LARGEST_VALUE = 1e15


class History(NamedTuple):
    """The latest evaluations, newest first. A row that holds none yet has the values NaN."""

    x: Tensor  # (runs, n, D)
    f: Tensor  # (runs, n, M)


class QuadraticModel(Operator):
    """Each child minimises its own weighted sum of the models, within its own radius."""

    share = 0.3
    is_rowwise = learns_from_others = True

    @classmethod
    def capacity(cls, layout: Layout, share: float) -> int:
        return int(share * layout.pop_size) if layout.n_var <= MOST_VARIABLES else 0

    @property
    def later_batch(self) -> Batch:
        return "breed"

    def initial_state(self, archive: Population, box: Box) -> History:
        shape = len(archive.x), KEPT * _n_terms(self.layout.n_var)
        x, f = (
            archive.x.new_zeros(*shape, self.layout.n_var),
            archive.f.new_full((*shape, self.layout.n_obj), torch.nan),
        )
        return _with(History(x, f), archive)

    def draw(self, random: RandomSource) -> tuple[Tensor, ...]:
        return (random.normal(self.size, self.layout.n_obj),)

    def propose(self, state: History, parents: Parents, *drawn: Tensor) -> Tensor:
        archive, width, uniform = parents.archive, parents.box.upper - parents.box.lower, parents.uniform.double()
        centre, values = (take_rows(part, parents.rows[:, :1]) for part in archive[:2])
        offset, change = ((state.x - centre) / width).nan_to_num_(0, 0, 0), (state.f - values) / parents.scale
        axes, slope, curvature = fit(offset, change)
        weights = balanced_weights(slope) * (drawn[0] * log_uniform(uniform[..., :1], *STRAY)).exp_()
        curvature = (weights @ curvature.flatten(2)).unflatten(2, curvature.shape[2:])
        step = _newton_step(weights @ slope, curvature, log_uniform(uniform[..., 1:2], *RADIUS), uniform[..., 2:3])
        return torch.addcmul(centre, (step @ axes).nan_to_num_(0, 0, 0).to(centre.dtype), width)

    def update(self, state: History, outcome: Outcome) -> History:
        return _with(state, outcome.batch)


def fit(offset: Tensor, change: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Models of `change`, `(runs, n, M)`, from the rows of least `offset`, `(runs, n, D)`, in float64.

    Returns axes `(runs, D, D)` along which those rows are evenly spread, and in them the gradients `(runs, M, D)` and
    the Hessians `(runs, M, D, D)`.
    """
    n_var = offset.shape[2]
    count, usable = int(FITTED * _n_terms(n_var)) + 2, change.abs().amax(2) < _LARGEST_VALUE
    distance, rows = offset.square().sum(2).where(usable, torch.inf).topk(count, largest=False, sorted=False)
    is_used = distance.isfinite().unsqueeze(2)
    offset, change = (take_rows(part, rows).double().where(is_used, 0) for part in (offset, change))
    covariance = (offset.mT @ offset).mul_(n_var / count)
    variances = covariance.diagonal(dim1=1, dim2=2)
    variances.add_(variances.mean(1, keepdim=True).mul_(1e-4).add_(1e-34))
    axes = torch.linalg.cholesky_ex(covariance, upper=True).L
    z = torch.linalg.solve_triangular(axes, offset, upper=True, left=False)

    first, second = _pairs(n_var + 1, z.device)
    columns = torch.cat([z, is_used.double()], 2).mT.contiguous()
    terms = columns.index_select(1, first).mul_(columns.index_select(1, second))
    weighted = terms / z.square().sum(2).add_(0.3).square_().unsqueeze(1)
    gram = weighted @ terms.mT
    gram.diagonal(dim1=1, dim2=2).add_(_RIDGE * count)
    coefficients = _solved(gram, weighted @ change)[0].mT
    upper = z.new_zeros(*coefficients.shape[:2], (n_var + 1) ** 2).index_copy_(
        2, first * (n_var + 1) + second, coefficients
    )
    upper = upper.unflatten(2, (n_var + 1, n_var + 1))
    form = upper + upper.mT
    return axes, form[..., :n_var, n_var], form[..., :n_var, :n_var]


def balanced_weights(slope: Tensor) -> Tensor:
    """Positive weights `(runs, 1, M)` under which the gradients cancel as far as they can, as they do on the front."""
    products = slope @ slope.mT
    products.diagonal(dim1=1, dim2=2).mul_(1.01).add_(1e-32)
    weights = _solved(products, torch.ones_like(products[..., :1]))[0].mT
    return torch.maximum(weights, weights.amax(2, keepdim=True) * 1e-3)


def _newton_step(slope: Tensor, curvature: Tensor, radius: Tensor, uniform: Tensor) -> Tensor:
    """A damped step of at most twice the `radius`. Where the model has no minimum, a short one downhill."""
    steepness = torch.linalg.vector_norm(slope, dim=2, keepdim=True) / radius
    curvature.diagonal(dim1=2, dim2=3).addcmul_(steepness, uniform.square())
    newton, failed = _solved(curvature, slope.unsqueeze(3))
    step = torch.where(failed.bool().unsqueeze(2), slope * (0.3 / steepness), newton.squeeze(3))
    length: Tensor = torch.linalg.vector_norm(step, dim=2, keepdim=True)
    return step * (radius * -2 / length).clamp_(min=-1)


def _solved(matrix: Tensor, right: Tensor) -> tuple[Tensor, Tensor]:
    """The solution, and a number that is not 0 where the `matrix` is not positive definite. It never waits."""
    factor, failed = torch.linalg.cholesky_ex(matrix)
    half = torch.linalg.solve_triangular(factor, right, upper=False)
    return torch.linalg.solve_triangular(factor.mT, half, upper=True), failed


def _with(history: History, batch: Population) -> History:
    kept = max(0, history.x.shape[1] - batch.x.shape[1])
    return History(
        *(torch.cat([new[:, : old.shape[1]], old[:, :kept]], 1) for new, old in zip(batch, history, strict=False))
    )


def _n_terms(n_var: int) -> int:
    return (n_var + 1) * (n_var + 2) // 2


@constant
def _pairs(n: int, device: torch.device) -> Tensor:
    return torch.triu_indices(n, n, device=device)
