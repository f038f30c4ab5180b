import torch
from torch import Tensor

from torchmocsop.algorithm.operators.base import Operator, Parents

_SMALLEST_SHIFT = 1 / 500


class BlockMove(Operator):
    """Level and shift a block of adjacent variables, each measured as a share of its range."""

    is_rowwise = True

    def propose(self, state: tuple[()], parents: Parents, *drawn: Tensor) -> Tensor:
        x, box, uniform = parents.x, parents.box, parents.uniform
        n_var = x.shape[2]
        reach = 0.75 * n_var ** (1 - 0.6 * uniform[..., :1] ** 1.5)
        position = torch.arange(n_var, dtype=x.dtype, device=x.device)
        group = (reach - (position - uniform[..., 1:2] * n_var).abs_()).clamp_(0, 1)
        return x.addcmul_(group_step(box.shares(x), group, uniform[..., 2:]), box.upper - box.lower)


def group_step(values: Tensor, group: Tensor, uniform: Tensor) -> Tensor:
    """Pull the `group` toward its mean, in a third of the cases not at all, and shift it by a log-uniform amount."""
    pull, side, scale = uniform[..., :3].split(1, 2)
    mean = (values * group).sum(2, keepdim=True) / group.sum(2, keepdim=True).clamp(min=1e-6)
    shift = (_SMALLEST_SHIFT**scale).copysign(side - 0.5)
    return torch.addcmul(shift, (2 * pull - 0.7).clamp(0, 1), mean - values).mul_(group)
