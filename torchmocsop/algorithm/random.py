"""The random tensors that the kernels take. Their shapes never depend on data, so runs stay independent."""

import math

import torch
from torch import Tensor

from torchmocsop.algorithm.backend.constants import affine, constant

# A table of normal numbers has at least so many.
_LEAST_TABLE = 1 << 16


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

    def normal_rows(self, *shape: int) -> Tensor:
        """The same, for long rows. A CPU draws one number at a time, so it copies each row from a random place in a
        fixed table (Salimans et al., 2017), which is thirty times as fast."""
        if self._device.type != "cpu":
            return self.normal(*shape)
        # With fewer places than variables, some directions would never be drawn.
        rows = _normal_table(max(_LEAST_TABLE, 4 << shape[-1].bit_length()), self._dtype).unfold(0, shape[-1], 1)
        return rows.index_select(0, pick(self.uniform(*shape[:-1]), len(rows)).flatten()).view(self._runs, *shape)

    def coarse(self, n: int, n_var: int) -> Tensor:
        """`(runs, n, D)` whole numbers of the int16 range, at a quarter of the cost of as many uniform ones."""
        words = torch.empty(self._runs, n, -(-n_var // 4), dtype=torch.long, device=self._device)
        words.random_(-(2**63), None, generator=self._generator)
        # Converted here because Inductor does not vectorise a loop that reads int16.
        return words.view(torch.int16)[..., :n_var].to(self._dtype)


@constant
def _normal_table(size: int, dtype: torch.dtype) -> Tensor:
    return torch.randn(size, generator=torch.Generator("cpu").manual_seed(0), dtype=dtype, device="cpu")


def refine(coarse: Tensor, uniform: Tensor) -> Tensor:
    """Uniform numbers from `RandomSource.coarse`, with the low bits taken from one `uniform` number per row."""
    return torch.add(affine(uniform, 2.0**-16, 0.5), coarse, alpha=2.0**-16)


def pick(uniform: Tensor, n: int) -> Tensor:
    """Integers below `n` from uniform numbers."""
    return affine(uniform, n).long().clamp_(max=n - 1)


def log_uniform(uniform: Tensor, low: float, high: float) -> Tensor:
    """Numbers from `low` to `high` whose logarithms are uniform."""
    return affine(uniform, math.log(high / low), math.log(low)).exp_()
