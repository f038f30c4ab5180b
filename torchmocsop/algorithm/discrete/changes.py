"""Random changes of single variables, each in the way that suits its kind. All work on levels."""

import torch
from torch import Tensor

from torchmocsop.algorithm.discrete.grid import Grid
from torchmocsop.algorithm.population import Box
from torchmocsop.algorithm.random import pick

# The longest step of a continuous variable at the least reach, as a share of its range.
_FINE_STEP = 0.02
# Multiples of this are spread evenly modulo 1.
_GOLDEN = 0.6180339887


def choose_columns(grid: Grid, levels: Tensor, among: Tensor, uniform: Tensor) -> Tensor:
    """For each row of `levels`, k of the columns `among` that are active. `uniform` is `(runs, n, k)`."""
    if not grid.conditions:
        return among[pick(uniform, len(among))]
    passed = grid.inactive(levels).index_select(2, among).logical_not().cumsum(2)
    ranks = (uniform * passed[..., -1:]).long()
    return among[torch.searchsorted(passed, ranks, right=True).clamp(max=len(among) - 1)]


def change(grid: Grid, box: Box, levels: Tensor, columns: Tensor, uniform: Tensor, reach: Tensor | float) -> Tensor:
    """`levels`, `(..., D)`, with other values in `columns`, `(..., k)`. `uniform` is `(..., 1)`.

    A variable without order takes any other value. An ordered one steps up or down, by at least one level: by exactly
    one at `reach` 0, and up to its whole range at 1.
    """
    # A column that is named twice gets one value, so the order of writing does not matter.
    chance = (uniform + (columns % 64).to(levels.dtype) * _GOLDEN).frac()
    old, count = levels.gather(-1, columns), grid.counts[columns]
    other = (old + 1 + (chance * (count - 1)).floor()).remainder(count.clamp(min=1))

    side, is_discrete = 2 * chance - 1, count > 0
    low, high = torch.where(is_discrete, 0, box.lower[columns]), torch.where(is_discrete, count - 1, box.upper[columns])
    whole = (side.abs() * (high - low) ** reach).ceil().clamp(min=1).copysign(side)
    step = torch.where(is_discrete, whole, side * (high - low) * _FINE_STEP ** (1 - reach))
    stepped = (old + step).clamp(low, high)
    stepped = torch.where(stepped == old, (old - step).clamp(low, high), stepped)
    return levels.scatter(-1, columns, torch.where(grid.is_unordered[columns], other, stepped))
