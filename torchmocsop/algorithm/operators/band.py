import torch
from torch import Tensor

from torchmocsop.algorithm.backend.constants import affine, affine_
from torchmocsop.algorithm.operators.base import Operator, Parents
from torchmocsop.algorithm.operators.block import group_step


class BandMove(Operator):
    """Level and shift the variables at a similar depth from their nearest bound, whatever their order and direction."""

    is_rowwise = True
    compiled = ("propose",)

    def propose(self, state: tuple[()], parents: Parents, *drawn: Tensor) -> Tensor:
        x, box, uniform = parents.x, parents.box, parents.uniform
        off_centre, (width, centre) = affine_(box.shares(x), 1, -0.5), uniform.narrow(2, 0, 2).split(1, 2)
        depth = affine_(off_centre.abs(), -1, 0.5)
        distance = torch.sub(depth, centre, alpha=0.5).abs_()
        group = torch.sub(affine(width, 0.6), distance, out=distance).sign_().relu_()
        step = group_step(depth, group, uniform)
        return x.addcmul_(step, torch.copysign(box.upper - box.lower, off_centre, out=off_centre), value=-1)
