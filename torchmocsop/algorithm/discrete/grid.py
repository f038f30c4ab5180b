"""Which points of the box are valid, where some variables take only a few values.

Such a variable's *level* is the number of its value, from 0. Its position in the box is its level, or on a logarithmic
scale log(1 + level / offset). A continuous variable's level is its position.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

# A space is small, and is listed, if it has at most so many points and so many numbers in all.
MOST_POINTS = 2**17
_MOST_NUMBERS = 2**23
# With more values than this, each would be seen too seldom to learn what it does.
_MOST_TABLED_CHOICES, _MOST_TABLED_LEVELS = 64, 8


class Conditions(NamedTuple):
    """Variable `columns[i]` counts only if `parents[i]` does, and its level plus `shifts[i]` is among `allowed`."""

    columns: Tensor
    parents: Tensor
    shifts: Tensor
    allowed: Tensor  # sorted


class Grid(NamedTuple):
    """The kinds of the D variables. `make_grid` fills it in."""

    counts: Tensor  # (D,): the number of values, or 0 for a continuum
    is_discrete: Tensor  # (D,): 1 or 0
    is_unordered: Tensor  # (D,), bool: choices, and whatever has two values
    movable: Tensor  # the columns with more than one value
    ordered: Tensor  # those of them that have an order
    discrete: Tensor  # those of them that are not continuous
    unordered: Tensor  # those of these that have no order
    bits: Tensor  # those of these with two values
    logarithmic: Tensor  # the discrete columns on a logarithmic scale
    offsets: Tensor  # of those, float64
    tabled: Tensor  # the discrete columns with few values, which are numbered through from 0
    first_slots: Tensor  # the number of each one's first value
    n_slots: int
    conditions: tuple[Conditions, ...]  # parents first
    points: Tensor  # (size, D): the levels of every point of a small space, else no rows

    def to_levels(self, x: Tensor) -> Tensor:
        """The levels of the valid points nearest to `x`, `(..., D)`, which lies in the box."""
        levels = torch.lerp(x, x.round().abs_(), self.is_discrete)
        if len(self.logarithmic):
            exact = x.index_select(-1, self.logarithmic).double().expm1() * self.offsets
            nearest = exact.round().abs().to(x.dtype).minimum(self.counts[self.logarithmic] - 1)
            levels = levels.index_copy(-1, self.logarithmic, nearest)
        return levels

    def to_box(self, levels: Tensor) -> Tensor:
        if not len(self.logarithmic):
            return levels
        positions = (levels.index_select(-1, self.logarithmic).double() / self.offsets).log1p()
        return levels.index_copy(-1, self.logarithmic, positions.to(levels.dtype))

    def inactive(self, levels: Tensor) -> Tensor:
        """Mask of the variables that their conditions switch off. They keep their levels, for when they return."""
        unmet = torch.zeros_like(levels, dtype=torch.int32)
        for columns, parents, shifts, allowed in self.conditions:
            found = levels.index_select(-1, parents).long() + shifts
            nearest = allowed[torch.searchsorted(allowed, found).clamp(max=len(allowed) - 1)]
            fails = (nearest != found) | (unmet.index_select(-1, parents) > 0)
            unmet = unmet.index_add(-1, columns, fails.int())
        return unmet > 0


def make_grid(
    counts: Tensor, is_choice: Tensor, offsets: Tensor, conditions: Sequence[Conditions], device: torch.device
) -> Grid:
    """From vectors `(D,)` on the CPU. `counts` has the search's dtype, and `offsets` is 0 on a linear scale."""
    is_unordered = (is_choice | (counts == 2)) & (offsets == 0)
    is_few = counts <= torch.where(is_unordered, _MOST_TABLED_CHOICES, _MOST_TABLED_LEVELS)
    tabled = _columns(is_few & (counts > 1) & (offsets == 0))
    n_values = counts[tabled].long()
    grid = Grid(
        counts=counts,
        is_discrete=(counts > 0).to(counts.dtype),
        is_unordered=is_unordered,
        movable=_columns(counts != 1),
        ordered=_columns(~is_unordered & (counts != 1)),
        discrete=_columns(counts > 1),
        unordered=_columns(is_unordered & (counts > 1)),
        bits=_columns(is_unordered & (counts == 2)),
        logarithmic=_columns(offsets > 0),
        offsets=offsets[offsets > 0],
        tabled=tabled,
        first_slots=n_values.cumsum(0) - n_values,
        n_slots=int(n_values.sum()),
        conditions=tuple(conditions),
        points=counts.new_empty(0, len(counts)),
    )
    fields = grid._replace(points=_every_point(grid))._asdict()
    moved: dict[str, Any] = {name: part.to(device) for name, part in fields.items() if isinstance(part, Tensor)}
    layers = tuple(Conditions(*(part.to(device) for part in layer)) for layer in conditions)
    return grid._replace(conditions=layers, **moved)


def _columns(mask: Tensor) -> Tensor:
    return mask.nonzero().squeeze(1)


def _every_point(grid: Grid) -> Tensor:
    """The levels of all points, with inactive variables at 0, or none if there are too many."""
    n_var = len(grid.counts)
    depth = torch.zeros(n_var, dtype=torch.long, device="cpu")
    for index, layer in enumerate(grid.conditions):
        depth[layer.columns] = index + 1
    most, points = min(MOST_POINTS, _MOST_NUMBERS // n_var), grid.counts.new_zeros(1, n_var)
    always = grid.counts[depth == 0]
    if not always.all() or always.double().prod() > most:
        return grid.points
    for column in grid.movable[depth[grid.movable].argsort(stable=True)].tolist():
        copies = torch.where(grid.inactive(points)[:, column], 1, grid.counts[column].long())
        if not copies.all() or copies.double().sum() > most:
            return grid.points
        first = (copies.cumsum(0) - copies).repeat_interleave(copies)
        points = points.repeat_interleave(copies, 0)
        points[:, column] = torch.arange(len(points), device="cpu") - first
    return points
