"""The random tensors that the kernels take. Their shapes never depend on data, so runs stay independent."""

import math

import torch
from torch import Tensor

from torchmocsop.algorithm.backend.constants import affine


class RandomSource:
    """Draws from one generator, for every run, on the device and in the dtype of `like`."""

    def __init__(self, generator: torch.Generator, runs: int, like: Tensor) -> None:
        self._generator, self._runs, self._device, self._dtype = generator, runs, like.device, like.dtype

    def uniform(self, *shape: int) -> Tensor:
        """`(runs, *shape)` numbers in [0, 1)."""
        return torch.rand(self._runs, *shape, generator=self._generator, device=self._device, dtype=self._dtype)

    def normal(self, *shape: int) -> Tensor:
        """`(runs, *shape)` standard normal numbers."""
        return torch.randn(self._runs, *shape, generator=self._generator, device=self._device, dtype=self._dtype)

    def coarse(self, n: int, n_var: int) -> Tensor:
        """`(runs, n, D)` whole numbers of the int16 range, at a quarter of the cost of as many uniform ones."""
        words = torch.empty(self._runs, n, -(-n_var // 4), dtype=torch.long, device=self._device)
        words.random_(-(2**63), None, generator=self._generator)
        # Converted here because Inductor does not vectorise a loop that reads int16.
        return words.view(torch.int16)[..., :n_var].to(self._dtype)


def refine(coarse: Tensor, uniform: Tensor) -> Tensor:
    """Uniform numbers from `RandomSource.coarse`, with the low bits taken from one `uniform` number per row."""
    return torch.add(affine(uniform, 2.0**-16, 0.5), coarse, alpha=2.0**-16)


def pick(uniform: Tensor, n: int) -> Tensor:
    """Integers below `n` from uniform numbers."""
    return affine(uniform, n).long().clamp_(max=n - 1)


def log_uniform(uniform: Tensor, low: float, high: float) -> Tensor:
    """Numbers from `low` to `high` whose logarithms are uniform."""
    return affine(uniform, math.log(high / low), math.log(low)).exp_()
