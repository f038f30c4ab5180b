"""Evaluated points, and the order among feasible, penalised, infeasible and failed ones."""

from typing import NamedTuple

import torch
from torch import Tensor

from torchmocsop.algorithm.backend.constants import constant, number
from torchmocsop.algorithm.backend.devices import reads_freely
from torchmocsop.algorithm.backend.fusion import has_traced_form
from torchmocsop.algorithm.pareto.dominance import non_dominated

# An objective value of this magnitude or more marks a point as unwanted; it says nothing about scale.
PENALTY = 1e30
# Numbers in a swarm; see `is_dear_to_join`.
_MOST_JOINED = 1 << 21


class Box(NamedTuple):
    """The bounds, each `(D,)`."""

    lower: Tensor
    upper: Tensor

    def shares(self, x: Tensor) -> Tensor:
        """Each variable as a share of its range; 0 for a fixed one."""
        return (x - self.lower).div_((self.upper - self.lower).clamp(min=torch.finfo(x.dtype).tiny))


class Population(NamedTuple):
    """Points with their minimised objectives and their constraints, as told."""

    x: Tensor  # (runs, n, D)
    f: Tensor  # (runs, n, M)
    g: Tensor  # (runs, n, C), where C may be 0
    violation: Tensor  # (runs, n), see `violation_of`

    @classmethod
    def evaluated(cls, x: Tensor, f: Tensor, g: Tensor) -> "Population":
        """The points with the violation that their values imply."""
        return cls(x, f, g, violation_of(f, g))

    def join(self, *others: "Population") -> "Population":
        """These rows followed by those of the `others`."""
        return Population(*(torch.cat(parts, 1) for parts in zip(self, *others, strict=True)))

    def without_variables(self) -> "Population":
        """Their values alone, so that the same compiled code serves any number of variables."""
        return self._replace(x=self.x[..., :0])

    def take(self, index: Tensor) -> "Population":
        """The rows `index`, `(runs, k)`, of each run."""
        x, f, g = take_rows(self.x, index), take_rows(self.f, index), take_rows(self.g, index)
        return Population(x, f, g, self.violation.gather(1, index))


@has_traced_form
def take_rows(rows: Tensor, index: Tensor) -> Tensor:
    """`rows[run, index[run]]` for every run: `(runs, n, ...)` and `(runs, k)` give `(runs, k, ...)`."""
    runs, n = rows.shape[:2]
    if not rows.numel():
        return rows.new_empty(*index.shape, *rows.shape[2:])
    # index_select copies whole rows, several times faster than gather.
    if runs == 1:
        return rows.index_select(1, index.ravel())
    flat = index + torch.arange(0, runs * n, n, device=index.device).unsqueeze(1)
    return rows.flatten(0, 1).index_select(0, flat.flatten()).view(*index.shape, *rows.shape[2:])


def take_from_both(first: Tensor, second: Tensor, index: Tensor) -> Tensor:
    """`take_rows` of two tensors `(runs, n, D)`, as if they were joined."""
    if not is_dear_to_join(first):
        return take_rows(torch.cat([first, second], 1), index)
    n = first.shape[1]
    rows, (run, place) = take_rows(first, index.clamp(max=n - 1)), (index >= n).nonzero(as_tuple=True)
    others = second.flatten(0, 1).index_select(0, (run - 1) * n + index[run, place])
    return rows.flatten(0, 1).index_copy_(0, run * index.shape[1] + place, others).view_as(rows)


def is_dear_to_join(x: Tensor) -> bool:
    """Whether a copy would leave a CPU's caches, and so cost more than finding the rows that are needed."""
    return reads_freely(x) and x.numel() > _MOST_JOINED


def violation_of(f: Tensor, g: Tensor) -> Tensor:
    """One number per row that orders the kinds of outcome.

    0 is feasible; the smallest positive number is feasible but penalised; above that comes the sum of the violated
    constraints; infinity is a failed evaluation, one with a NaN.
    """
    limits = torch.finfo(f.dtype)
    # Each step passes NaN on.
    violation = torch.threshold_(f.abs().amax(-1), PENALTY * (1 - limits.eps / 2), 0).clamp_(max=limits.tiny)
    if g.shape[-1]:
        violation = (violation + g.clamp(min=0).sum(-1)).clamp(max=limits.max)
    return violation.nan_to_num_(nan=torch.inf, posinf=torch.inf)


def best_rows(f: Tensor, violation: Tensor) -> Tensor:
    """Mask `(..., n)` of the non-dominated rows among those of least violation. A failed row is never one."""
    if not violation.numel():
        return torch.zeros_like(violation, dtype=torch.bool)
    least = (violation == violation.amin(-1, keepdim=True)) & violation.isfinite()
    return least & non_dominated(f.masked_fill(~least.unsqueeze(-1), torch.inf))


def feasible_columns(f: Tensor, violation: Tensor) -> Tensor:
    """`f` as `(runs, M, n)`, infinite wherever a row is not feasible."""
    return f.mT.masked_fill(violation.bool().unsqueeze(1), torch.inf).contiguous()


def feasible_first(merit: Tensor, violation: Tensor) -> Tensor:
    """A key, smaller is better: feasible rows by `merit`, a float64 from 0 up, and then the rest by violation."""
    infeasible_key = violation.double().clamp(max=1e300).mul_(_tie_break(violation.shape[-1], violation.device))
    return torch.where(violation.bool(), infeasible_key, number(-1, merit) / merit)


@constant
def _tie_break(n: int, device: torch.device) -> Tensor:
    """Among equals the earlier row wins, so a swarm that has seen only failures stays spread out."""
    return torch.linspace(1, 1 + n * 2.0**-50, n, dtype=torch.float64, device=device)
