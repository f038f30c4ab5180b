"""Small tensors that never change. With a small swarm, making one costs as much as the arithmetic that uses it."""

import functools
from collections.abc import Callable

import torch
from torch import Tensor

from torchmocsop.algorithm.backend.fusion import Arguments, tracing


def constant(make: Callable[[*Arguments], Tensor]) -> Callable[[*Arguments], Tensor]:
    """Keep what `make` returns, which nobody may write into. A compiler sees it made, and so can fold it."""
    kept: Callable[..., Tensor] = functools.lru_cache(maxsize=128)(torch.inference_mode(False)(make))

    @functools.wraps(make)
    def get(*arguments: *Arguments) -> Tensor:
        return make(*arguments) if tracing.get() else kept(*arguments)

    return get


@constant
def positions(n: int, device: torch.device) -> Tensor:
    """0 to n - 1."""
    return torch.arange(n, device=device)


@constant
def _filled(value: float, dtype: torch.dtype, device: torch.device) -> Tensor:
    return torch.full((), value, dtype=dtype, device=device)


def number(value: float, like: Tensor) -> Tensor:
    """`value` as an operand for `like`. torch would make two tensors of a Python number in every call."""
    return _filled(value, like.dtype, like.device)


def affine(x: Tensor, scale: float, shift: float = 0) -> Tensor:
    """scale·x + shift in one operation."""
    return torch.add(_filled(shift, x.dtype, x.device), x, alpha=scale)


def affine_(x: Tensor, scale: float, shift: float = 0) -> Tensor:
    """The same in place. With many variables, the page faults of a new tensor cost more than its arithmetic."""
    return torch.add(_filled(shift, x.dtype, x.device), x, alpha=scale, out=x)
