"""The base of the operators for discrete variables."""

import math
from dataclasses import dataclass
from typing import ClassVar

from torch import Tensor

from torchmocsop.algorithm.discrete.grid import Grid
from torchmocsop.algorithm.operators.base import Operator

_LEAST_PART = 0.25


@dataclass(frozen=True)
class GridOperator(Operator):
    """Unlike other operators it holds tensors. `GridSearch` adds it, not a preset."""

    grid: Grid

    share = 0.5
    fewest_columns: ClassVar[int] = 2

    @staticmethod
    def columns(grid: Grid) -> Tensor:
        """The variables that it changes."""
        raise NotImplementedError

    @classmethod
    def size_on(cls, grid: Grid, pop_size: int) -> int:
        """Its `size`, which follows its part of all variables; 0 if it has too few."""
        part = len(cls.columns(grid)) / max(1, len(grid.movable))
        return math.ceil(cls.share * max(part, _LEAST_PART) * pop_size) * (len(cls.columns(grid)) >= cls.fewest_columns)
