import torch
from torch import Tensor

from torchmocsop.algorithm.discrete.changes import change, choose_columns
from torchmocsop.algorithm.discrete.grid import Grid
from torchmocsop.algorithm.discrete.operator import GridOperator
from torchmocsop.algorithm.operators.base import Parents

# The chance of a second change, and of a third.
_FURTHER_CHANGE = 0.3


class Neighbour(GridOperator):
    """Change one to three discrete variables. An integer moves by a level at least, however alike the archive is."""

    fewest_columns = 1
    is_rowwise = True

    @staticmethod
    def columns(grid: Grid) -> Tensor:
        return grid.discrete

    def propose(self, state: tuple[()], parents: Parents, *drawn: Tensor) -> Tensor:
        grid, levels = self.grid, self.grid.to_levels(parents.x)
        sites, further, value, reach = parents.uniform[..., :8].split([3, 3, 1, 1], 2)
        columns = choose_columns(
            grid, levels, grid.discrete, torch.where(further < _FURTHER_CHANGE, sites, sites[..., :1])
        )
        return grid.to_box(change(grid, parents.box, levels, columns, value, (2 * reach - 1).clamp(min=0)))
