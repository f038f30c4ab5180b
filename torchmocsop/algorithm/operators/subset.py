import torch
from torch import Tensor

from torchmocsop.algorithm.discrete.grid import Grid
from torchmocsop.algorithm.discrete.operator import GridOperator
from torchmocsop.algorithm.operators.base import Parents
from torchmocsop.algorithm.operators.mating import neighbours
from torchmocsop.algorithm.population import take_rows
from torchmocsop.algorithm.random import RandomSource


class Subset(GridOperator):
    """Treat the bits as a set: drop some members, add some, or both, from a single one to all.

    So a sparse mask loses a member as readily as it gains one. In half of the children, only bits in which a neighbour
    on the front differs may change.
    """

    is_rowwise = True

    @staticmethod
    def columns(grid: Grid) -> Tensor:
        return grid.bits

    def draw(self, random: RandomSource) -> tuple[Tensor, ...]:
        return random.uniform(self.size, len(self.grid.bits)), random.uniform(self.size, 3)

    def propose(self, state: tuple[()], parents: Parents, *drawn: Tensor) -> Tensor:
        (priority, uniform), columns = drawn, self.grid.bits
        kind, amount, guided = uniform.split(1, 2)
        masks = parents.archive.x.index_select(2, columns)
        mates = neighbours(parents.directions, parents.rows, parents.uniform[..., 2:], 1).squeeze(2)
        own = take_rows(masks, parents.rows)
        free = (take_rows(masks, mates) - own).abs_().add_(guided < 0.5).clamp_(max=1)
        droppable = free * own
        addable = free.sub_(droppable)
        drops, adds = kind < 2 / 3, kind >= 1 / 3
        n_droppable, n_addable = droppable.sum(2, keepdim=True), addable.sum(2, keepdim=True)
        most = torch.where(drops & adds, n_droppable.minimum(n_addable), torch.where(drops, n_droppable, n_addable))
        count = most ** amount.pow(3) - 1
        dropped = _some(droppable, priority, count / n_droppable.clamp(min=1)).mul_(drops)
        added = _some(addable, priority, count / n_addable.clamp(min=1)).mul_(adds)
        return parents.x.index_copy_(2, columns, own.sub_(dropped).add_(added))


def _some(among: Tensor, priority: Tensor, share: Tensor) -> Tensor:
    """Of the ones in `among`, that of the highest `priority` and about a `share` of the others."""
    priority = among * priority
    least = priority.amax(2, keepdim=True) * (1 - share)
    return priority.sub_(least).sign_().add_(1).clamp_(max=1).mul_(among)
