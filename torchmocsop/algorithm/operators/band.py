from torch import Tensor

from torchmocsop.algorithm.operators.base import Operator, Parents
from torchmocsop.algorithm.operators.block import group_step


class BandMove(Operator):
    """Level and shift the variables at a similar depth from their nearest bound, whatever their order and direction."""

    is_rowwise = True

    def propose(self, state: tuple[()], parents: Parents, *drawn: Tensor) -> Tensor:
        x, box, uniform = parents.x, parents.box, parents.uniform
        off_centre = box.shares(x).sub_(0.5)
        depth = 0.5 - off_centre.abs()
        group = (0.6 * uniform[..., :1] - (depth - 0.5 * uniform[..., 1:2]).abs_()).sign_().clamp_(min=0)
        return x.addcmul_(group_step(depth, group, uniform[..., 2:]), (box.upper - box.lower).copysign(-off_centre))
