import torch
from torch import Tensor

from torchmocsop.algorithm.backend.constants import affine, affine_, constant, number
from torchmocsop.algorithm.operators.base import Operator, Parents
from torchmocsop.algorithm.random import log_uniform

_SMALLEST_SHIFT = 1 / 500


class BlockMove(Operator):
    """Level and shift a block of adjacent variables, each measured as a share of its range."""

    is_rowwise = True
    compiled = ("propose",)

    def propose(self, state: tuple[()], parents: Parents, *drawn: Tensor) -> Tensor:
        x, box, uniform = parents.x, parents.box, parents.uniform
        n_var, (width, centre) = x.shape[2], uniform.narrow(2, 0, 2).split(1, 2)
        reach = number(n_var, x).pow(affine_(width.pow(1.5), -0.6, 1))
        distance = torch.sub(_places(n_var, x.dtype, x.device), centre, alpha=n_var).abs_()
        group = torch.sub(affine_(reach, 0.75), distance, out=distance).clamp_(0, 1)
        return x.addcmul_(group_step(box.shares(x), group, uniform), box.upper - box.lower)


def group_step(values: Tensor, group: Tensor, uniform: Tensor) -> Tensor:
    """Pull the `group` toward its mean, in a third of the cases not at all, and shift it by a log-uniform amount.

    It leaves the first two `uniform` numbers of each child to the choice of the group.
    """
    pull, side, scale = uniform.narrow(2, 2, 3).split(1, 2)
    mean = torch.linalg.vecdot(values, group).unsqueeze(2).div_(group.sum(2, keepdim=True).clamp_(min=1e-6))
    shift = log_uniform(scale, 1, _SMALLEST_SHIFT).copysign_(affine(side, 1, -0.5))
    return torch.addcmul(shift, affine(pull, 2, -0.7).clamp_(0, 1), mean - values).mul_(group)


@constant
def _places(n: int, dtype: torch.dtype, device: torch.device) -> Tensor:
    return torch.arange(n, dtype=dtype, device=device)
