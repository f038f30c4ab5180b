"""Moving candidates onto the equalities, by Newton steps on a model of them.

Each batch gets some extra rows. They go to the promising points of the last batch that missed: the model now knows
those points, so another step comes closer, as in the secant method. Rows left over hold candidates as they were
proposed, since points on the equalities say nothing about the way to them.
"""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchmocsop.algorithm.backend.blocks import in_blocks, joined
from torchmocsop.algorithm.backend.constants import positions
from torchmocsop.algorithm.constraints.equalities import COLUMNS_PER_EQUALITY, split_equalities
from torchmocsop.algorithm.constraints.model import REMEMBERED, Model, Samples, fit, no_samples, remember
from torchmocsop.algorithm.population import Box, Population, feasible_columns, take_rows

EXTRA_SHARE = 1 / 3
NEWTON_STEPS = 6
# A point is tried again for as long as each try leaves at most this part of its violation.
CONTRACTION = 0.5
# The part of a batch on each side of an equality whose miss the operators are not told of.
FORGIVEN = 0.7
_MOST_RIVALS = 128
_BLOCK = 1 << 22


class Repair(NamedTuple):
    samples: Samples
    retried: Tensor  # (runs, K, D), for the extra rows
    violation: Tensor  # (runs, K), of those; 0 where a row has no point to try again


def begin_repair(points: Population, n_equalities: int, box: Box) -> Repair:
    count = max(1, int(EXTRA_SHARE * points.x.shape[1]))
    nobody = torch.zeros_like(points.violation[:, :count])
    return with_samples(Repair(no_samples(points.x, n_equalities), points.x[:, :count], nobody), points, box)


def with_samples(state: Repair, points: Population, box: Box) -> Repair:
    h = split_equalities(points.g, state.samples.h.shape[2])[1]
    return state._replace(samples=remember(state.samples, _exact(box).shares(points.x.double()), h))


def with_misses(state: Repair, told: Population, archive: Population) -> Repair:
    """Choose whom to try again: the nearest misses that meet all inequalities and that no member dominates."""
    count, n_equalities = state.violation.shape[1], state.samples.h.shape[2]
    rivals = feasible_columns(archive.f, archive.violation)[..., :: -(-archive.f.shape[1] // _MOST_RIVALS)]
    is_dominated = (rivals.unsqueeze(2) <= told.f.mT.unsqueeze(3)).all(1).any(2)
    limit = pad(state.violation * CONTRACTION, (told.x.shape[1] - count, 0), value=torch.inf)
    is_due = (told.violation > 0) & (told.violation < limit) & ~is_dominated
    is_due = is_due & (told.g[..., : -COLUMNS_PER_EQUALITY * n_equalities] <= 0).all(2)
    violation, rows = told.violation.where(is_due, torch.inf).topk(count, largest=False)
    return state._replace(retried=take_rows(told.x, rows), violation=violation.nan_to_num(posinf=0))


def repair(state: Repair, batch: Tensor, box: Box, movable: Tensor) -> tuple[Tensor, Repair]:
    """The `batch` where the model expects `h` = 0, then the extra rows. Only `movable` variables, `(D,)`, change."""
    (model, samples), exact = fit(state.samples), _exact(box)
    x, (runs, n, n_var), count = torch.cat([batch, state.retried], 1), batch.shape, state.retried.shape[1]
    rows = max(1, _BLOCK // (runs * samples.h.shape[2] * max(n_var, REMEMBERED)))
    moved = joined([project(model, some, movable) for some in in_blocks(exact.shares(x.double()), rows, 1)], 1)
    x = torch.lerp(*exact, moved).to(x.dtype).clamp_(*box).where(movable & moved.isfinite().all(2, keepdim=True), x)
    unmoved = batch.index_select(1, positions(count, x.device) * n // count)
    extra = x[:, n:].where(state.violation.unsqueeze(2) > 0, unmoved)
    return torch.cat([x[:, :n], extra], 1), state._replace(samples=samples)


def usual_miss(g: Tensor, n_equalities: int) -> Tensor:
    """A tolerance for the model's errors in a repaired batch: `(runs, 1, ·)`, for the equalities' columns of `g`."""
    own = g[..., -COLUMNS_PER_EQUALITY * n_equalities :].nan_to_num(0, 0, 0).sort(1).values
    return own[:, int(FORGIVEN * (g.shape[1] - 1)), None].clamp(min=0)


def project(model: Model, shares: Tensor, movable: Tensor) -> Tensor:
    """Points in the unit cube near these, `(runs, n, D)`, at which the model is 0."""
    for _ in range(NEWTON_STEPS):
        h, jacobian = model.predict(shares)
        # Rows of one size, so that the equalities' units make no difference.
        size = jacobian.abs().amax(3).clamp(min=torch.finfo(h.dtype).tiny)
        h, jacobian = h / size, jacobian / size.unsqueeze(3)
        # A variable that the search has put near a bound stays there, unless the way is long.
        way = (h.square() / jacobian.square().sum(3).clamp(min=1)).amax(2, keepdim=True).clamp_(1e-6, 1)
        steps = jacobian * ((shares * (1 - shares) + way) * movable).unsqueeze(2)
        gram = steps @ jacobian.mT
        # Equalities may repeat each other, or not depend on any movable variable.
        gram.diagonal(dim1=2, dim2=3).mul_(1 + 1e-9).add_(1e-30)
        multipliers = torch.linalg.solve_ex(gram, h.unsqueeze(3)).result
        shares = (shares - (multipliers * steps).sum(2)).clamp_(0, 1)
    return shares


def _exact(box: Box) -> Box:
    return Box(box.lower.double(), box.upper.double())
