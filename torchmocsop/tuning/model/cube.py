"""A search space as tensors: codes, points of the unit cube for the operators, and features for the model."""

import hashlib
import math

import torch
from torch import Tensor

from torchmocsop.space.space import INACTIVE, Space
from torchmocsop.space.variables import Choice, Parameter
from torchmocsop.tuning.model.pooling import pools_of

# A trial from an earlier space lies at most this many ranges from the centre, to keep the kernels well conditioned.
_FARTHEST = 10.0
# With this value, two different options are as far apart as the two ends of a number's range.
_HOT = math.sqrt(0.5)


def as_tensor(values: object) -> Tensor:
    """The engine works in float64 on the CPU, whatever defaults the training code has set."""
    return torch.tensor(values, dtype=torch.float64, device="cpu")


def keyed_generator(seed: int, *key: object) -> torch.Generator:
    digest = hashlib.blake2b(repr((seed, *key)).encode(), digest_size=8).digest()
    return torch.Generator(device="cpu").manual_seed(int.from_bytes(digest, "little"))


def uniform(generator: torch.Generator, *shape: int) -> Tensor:
    return torch.rand(shape, generator=generator, dtype=torch.float64, device="cpu")


def indexes(generator: torch.Generator, below: int, count: int) -> Tensor:
    return torch.randint(below, (count,), generator=generator, device="cpu")


def filled(unit: Tensor, generator: torch.Generator) -> Tensor:
    """Random values in place of NaN: a parameter that new choices activate needs one."""
    return uniform(generator, *unit.shape).where(unit.isnan(), unit)


class Cube:
    """Batched conversions for one space. A discrete value owns an interval of its axis, and inactive ones are NaN."""

    def __init__(self, space: Space) -> None:
        self.n_var = len(space.names)
        axes = as_tensor([_axis(parameter) for parameter in space.parameters]).T
        self._origin, self._step, self._first, self._last, self._start, end, log, discrete, choice = axes
        self._length = (end - self._start).where(end > self._start, 1.0)
        self._log, self._discrete, self.is_choice = log.bool(), discrete.bool(), choice.bool()
        self._conditions = [
            (column, parent, as_tensor(sorted(allowed)))
            for column in space.parents_first
            for parent, allowed in space.conditions[column].items()
        ]
        # A number is one feature, and a choice one per option.
        features = [
            (column, option)
            for column, parameter in enumerate(space.parameters)
            for option in (range(parameter._levels) if isinstance(parameter, Choice) else [-1])
        ]
        self._column, self._option = as_tensor(features).T.long()
        self._pools = pools_of(space.parameters, features, _HOT)
        # The parameter of each feature. Pooled features count as further parameters.
        self.feature_column = torch.cat([self._column, self.n_var + self._pools.groups])

    def contains(self, codes: Tensor) -> Tensor:
        """(n,) whether no value lies beyond its range."""
        beyond: Tensor = (codes < self._first) | ((codes > self._last) & (codes != INACTIVE))
        return ~beyond.any(1)

    def to_unit(self, codes: Tensor) -> Tensor:
        value = self._origin + codes * self._step
        unit: Tensor = (value.log().where(self._log, value) - self._start) / self._length
        return unit.masked_fill(codes == INACTIVE, math.nan)

    def to_codes(self, unit: Tensor) -> Tensor:
        """The nearest configurations to points without NaN."""
        position = self._start + unit * self._length
        codes: Tensor = (position.exp().where(self._log, position) - self._origin) / self._step
        codes = codes.round().where(self._discrete, codes).clamp(self._first, self._last)
        # exp(log(x)) is not quite x, and a bound should be met exactly.
        codes = codes.where(unit > 0, self._first).where(unit < 1, self._last)
        for column, parent, allowed in self._conditions:
            codes[:, column].masked_fill_(~torch.isin(codes[:, parent], allowed), INACTIVE)
        return codes

    def features(self, codes: Tensor) -> Tensor:
        """(n, F) inputs of the model: centred numbers and one-hot choices, 0 where inactive or unknown; then pools."""
        numbers = (self.to_unit(codes) - 0.5).nan_to_num(0.0).clamp(-_FARTHEST, _FARTHEST)[:, self._column]
        one_hot: Tensor = (codes[:, self._column] == self._option).to(codes.dtype) * _HOT
        own = one_hot.where(self._option >= 0, numbers)
        return torch.cat([own, self._pools(own)], dim=1) if len(self._pools.groups) else own


def _axis(parameter: Parameter) -> tuple[float, ...]:
    """Value of code 0, step, first and last code, the axis's two ends, and the flags log, discrete and choice."""
    levels = parameter._levels
    if isinstance(parameter, Choice) or (levels is not None and (levels == 1 or not parameter.log)):
        count = parameter._levels or 1
        return 0, 1, 0, count - 1, -0.5, count - 0.5, False, True, isinstance(parameter, Choice)
    low, high = float(parameter.low), float(parameter.high)
    if levels is None:
        ends = (math.log(low), math.log(high)) if parameter.log else (low, high)
        return 0, 1, low, high, *ends, parameter.log, False, False
    step = float(parameter.step or 1)
    start, end = max(low - step / 2, low / 2), low + (levels - 0.5) * step
    return low, step, 0, levels - 1, math.log(start), math.log(end), True, True, False
