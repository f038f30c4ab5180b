"""What the built-in problems share."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, Self

import torch
from torch import Tensor

from torchmocsop._checks import integer
from torchmocsop.problems.problem import Problem


class Benchmark(Problem, ABC):
    """A built-in problem: minimised, unconstrained, differentiable and with a known front.

    Evaluation is pure: it never writes into x, and follows the device and dtype of x. Points outside the box are not
    clipped, and their values mean nothing.
    """

    def __init__(self, *, bounds: tuple[Any, Any], n_obj: int, name: str | None = None) -> None:
        super().__init__(bounds=bounds, n_obj=n_obj, name=name)
        self._exact_constants: dict[str, Tensor] = {}
        self._converted_constants: dict[tuple[torch.device, torch.dtype], dict[str, Tensor]] = {}
        self.to(torch.get_default_dtype())

    def forward(self, x: Tensor) -> Tensor:
        """The objectives (..., M) of the points x (..., D)."""
        self._check_input(x)
        return self._evaluate(x if x.is_floating_point() else x.to(self.lower.dtype))

    def pareto_front(self, n_points: int = 10_000) -> Tensor:
        """About `n_points` points of the true front, in float64 on the CPU. Lattices and grids round the count."""
        n_points = integer(n_points, "n_points", least=1)
        with torch.device("cpu"):
            return self._sample_front(n_points)

    @abstractmethod
    def _evaluate(self, x: Tensor) -> Tensor: ...

    @abstractmethod
    def _sample_front(self, n_points: int) -> Tensor: ...

    def _set_constants(self, **constants: Tensor) -> None:
        """Keep float64 or integer CPU tensors for `_constants`. Buffers would lose digits in `.float()`."""
        self._exact_constants.update(constants)
        self._converted_constants.clear()

    def _constants(self, like: Tensor) -> dict[str, Tensor]:
        """The constants on the device and in the dtype of `like`, converted only once."""
        key = (like.device, like.dtype)
        if key in self._converted_constants:
            return self._converted_constants[key]
        if torch.compiler.is_compiling():
            return self._convert_constants(*key)
        # Inference tensors could not take part in a later backward pass.
        with torch.inference_mode(False):
            self._converted_constants[key] = self._convert_constants(*key)
        return self._converted_constants[key]

    def _convert_constants(self, device: torch.device, dtype: torch.dtype) -> dict[str, Tensor]:
        return {
            name: value.to(device, dtype if value.is_floating_point() else value.dtype, copy=True)
            for name, value in self._exact_constants.items()
        }

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> Self:
        super()._apply(fn, recurse)
        # Compiled code cannot fill the cache, and would copy the constants to the device on every call.
        self._converted_constants.clear()
        self._constants(self.lower)
        return self


def filled(n: int, value: float) -> Tensor:
    return torch.full((n,), value, dtype=torch.float64, device="cpu")


def one_to(n: int) -> Tensor:
    """The 1-based indices that the benchmarks' formulas use."""
    return torch.arange(1, n + 1, dtype=torch.float64, device="cpu")
