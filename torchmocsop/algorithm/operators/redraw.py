import torch
from torch import Tensor

from torchmocsop.algorithm.operators.base import Operator, Parents
from torchmocsop.algorithm.random import pick


class Redraw(Operator):
    """Draw one variable afresh, which brings back values that the whole archive has lost."""

    is_rowwise = True

    def propose(self, state: tuple[()], parents: Parents, *drawn: Tensor) -> Tensor:
        (lower, upper), uniform = parents.box, parents.uniform
        site = pick(uniform[..., :1], len(lower))
        return parents.x.scatter_(2, site, torch.lerp(lower[site], upper[site], uniform[..., 1:2]))
