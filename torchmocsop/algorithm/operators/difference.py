import torch
from torch import Tensor

from torchmocsop.algorithm.operators.base import Operator, Parents
from torchmocsop.algorithm.operators.mating import neighbours
from torchmocsop.algorithm.population import take_rows


class DifferenceMove(Operator):
    """Move along the line to a neighbour, or between two, which follows variables that must change together."""

    is_rowwise = True

    def propose(self, state: tuple[()], parents: Parents, *drawn: Tensor) -> Tensor:
        x, uniform = parents.archive.x, parents.uniform
        head, tail = neighbours(parents.directions, parents.rows, uniform[..., 2:], 2).unbind(2)
        tail = torch.where(uniform[..., 0] < 0.5, tail, parents.rows)
        return parents.x.addcmul_(2 * uniform[..., 1:2] - 1, take_rows(x, head) - take_rows(x, tail))
