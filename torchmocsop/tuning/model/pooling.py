"""Features that like parameters share, so that what one layer has shown is expected of the others too.

Parameters are alike if they have the same range or the same choices. Each option of such choices gets a count, and such
numbers get their sum and their sum of squares. The fit of the kernel weighs these down where they explain nothing.
"""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from torchmocsop.space.variables import Choice, Parameter, label

_FEWEST_ALIKE = 3
# Before the fit, a shared effect is expected to be this large beside a parameter's own.
_SHARED_EFFECT = 0.22
# Makes a centred number's square vary as much as the number. Its mean is then 0.3.
_SQUARE_FACTOR = 3.6


class Pools(NamedTuple):
    """S sums over F features and their squares."""

    weights: Tensor  # (2F, S)
    means: Tensor  # (S,) over the space
    groups: Tensor  # (S,) from 0; the counts of one kind of choice share a number

    def __call__(self, features: Tensor) -> Tensor:
        return torch.cat([features, _SQUARE_FACTOR * features.square()], dim=1) @ self.weights - self.means


def pools_of(parameters: Sequence[Parameter], features: Sequence[tuple[int, int]], hot: float) -> Pools:
    """`features` holds each one's parameter and option, or -1 for a number. A chosen option has the value `hot`."""
    kinds = [_kind(parameter) for parameter in parameters]
    members: dict[tuple[Hashable, float, int], list[int]] = defaultdict(list)
    for index, (column, option) in enumerate(features):
        if option >= 0:
            members[kinds[column], hot / (parameters[column]._levels or 1), option].append(index)
        else:
            members[kinds[column], 0, option].append(index)
            members[kinds[column], _SQUARE_FACTOR / 12, option].append(len(features) + index)
    pools = {key: rows for key, rows in members.items() if len(rows) >= _FEWEST_ALIKE}
    weights = torch.zeros(2 * len(features), len(pools), dtype=torch.float64, device="cpu")
    for pool, rows in enumerate(pools.values()):
        weights[rows, pool] = _SHARED_EFFECT
    numbers: dict[Hashable, int] = {}
    groups = [numbers.setdefault((kind, mean), len(numbers)) for kind, mean, _ in pools]
    means = weights.new_tensor([mean for _, mean, _ in pools]) * weights.sum(0)
    return Pools(weights, means, weights.new_tensor(groups).long())


def _kind(parameter: Parameter) -> Hashable:
    if isinstance(parameter, Choice):
        return tuple(map(label, parameter.choices))
    return parameter.low, parameter.high, bool(parameter.log), parameter.step
