"""The random tensors that the kernels take. Their shapes never depend on data, so runs stay independent."""

import math
from collections.abc import Callable

import torch
from torch import Tensor

from torchmocsop.algorithm.backend.constants import affine, constant

# Up to here, rows of random numbers are drawn one by one. See `RandomSource.long_rows`.
LONGEST_DRAWN_ROW = 100
_LEAST_TABLE = 1 << 16
_NEARLY_ONE = 1 - 2.0**-23

Quantile = Callable[[Tensor], Tensor]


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

    def long_rows(self, quantile: Quantile, *shape: int) -> Tensor:
        """`(runs, *shape)` numbers from the distribution that has this `quantile` function.

        A CPU draws one number at a time. It is far faster to copy each row from a random place in a fixed table
        (Salimans et al., 2017).
        """
        if self._device.type != "cpu":
            return quantile(self.uniform(*shape))
        rows = _table(quantile, table_size(shape[-1]), self._dtype).unfold(0, shape[-1], 1)
        return rows.index_select(0, pick(self.uniform(*shape[:-1]), len(rows)).flatten()).view(self._runs, *shape)

    def coarse(self, n: int, n_var: int) -> Tensor:
        """`(runs, n, D)` whole numbers of the int16 range, at a quarter of the cost of as many uniform ones."""
        words = torch.empty(self._runs, n, -(-n_var // 4), dtype=torch.long, device=self._device)
        words.random_(-(2**63), None, generator=self._generator)
        # Converted here because Inductor does not vectorise a loop that reads int16.
        return words.view(torch.int16)[..., :n_var].to(self._dtype)


def table_size(row_length: int) -> int:
    """With fewer places than a row has numbers, some directions would never be drawn."""
    return max(_LEAST_TABLE, 4 << row_length.bit_length())


@constant
def _table(quantile: Quantile, size: int, dtype: torch.dtype) -> Tensor:
    order = torch.randperm(size, generator=torch.Generator("cpu").manual_seed(0), device="cpu")
    return quantile((order.to(dtype) + 0.5) / size)


def standard_normal(uniform: Tensor) -> Tensor:
    """The quantile function, which stays finite at 0."""
    return affine(uniform, 2, -1).clamp_(-_NEARLY_ONE, _NEARLY_ONE).erfinv_().mul_(math.sqrt(2))


def refine(coarse: Tensor, uniform: Tensor) -> Tensor:
    """Uniform numbers from `RandomSource.coarse`, with the low bits taken from one `uniform` number per row."""
    return torch.add(affine(uniform, 2.0**-16, 0.5), coarse, alpha=2.0**-16)


def pick(uniform: Tensor, n: int) -> Tensor:
    """Integers below `n` from uniform numbers."""
    return affine(uniform, n).long().clamp_(max=n - 1)


def log_uniform(uniform: Tensor, low: float, high: float) -> Tensor:
    """Numbers from `low` to `high` whose logarithms are uniform."""
    return affine(uniform, math.log(high / low), math.log(low)).exp_()
