"""ZDT1-4 and ZDT6 (Zitzler, Deb and Thiele, 2000), with two objectives each."""

import math
from abc import abstractmethod

import torch
from torch import Tensor

from torchmocsop._checks import integer
from torchmocsop.problems import fronts, shapes
from torchmocsop.problems.benchmark import Benchmark, filled


class _ZDT(Benchmark):
    """The first variable sets f₁; the others set g, which is 1 on the front."""

    _default_n_var = 30
    _distance_bounds = (0.0, 1.0)

    def __init__(self, n_obj: int = 2, n_var: int | None = None) -> None:
        if integer(n_obj, "n_obj", least=2) != 2:
            raise ValueError(f"n_obj must be 2 for {type(self).__name__}, got {n_obj}; DTLZ, WFG and LSMOP take more")
        n_var = integer(self._default_n_var if n_var is None else n_var, "n_var", least=2)
        lower, upper = (filled(n_var, bound) for bound in self._distance_bounds)
        lower[0], upper[0] = 0, 1
        super().__init__(bounds=(lower, upper), n_obj=2)

    def _evaluate(self, x: Tensor) -> Tensor:
        first = self._first(x[..., :1])
        return torch.cat([first, self._second(first, self._g(x[..., 1:]))], -1)

    def _first(self, position: Tensor) -> Tensor:
        return position

    def _g(self, distance: Tensor) -> Tensor:
        return 1 + 9 * distance.mean(-1, keepdim=True)

    @abstractmethod
    def _second(self, first: Tensor, g: Tensor) -> Tensor: ...

    def _sample_front(self, n_points: int) -> Tensor:
        return self._at_optimal_g(fronts.unit_steps(n_points))

    def _at_optimal_g(self, first: Tensor) -> Tensor:
        return torch.stack([first, self._second(first, torch.ones_like(first))], 1)


class ZDT1(_ZDT):
    """Convex front."""

    def _second(self, first: Tensor, g: Tensor) -> Tensor:
        return _convex(first, g)


class ZDT2(_ZDT):
    """Concave front."""

    def _second(self, first: Tensor, g: Tensor) -> Tensor:
        return _concave(first, g)


class ZDT3(_ZDT):
    """Disconnected front of five pieces."""

    def _second(self, first: Tensor, g: Tensor) -> Tensor:
        return _convex(first, g) - first * (first * (10 * math.pi)).sin_()

    def _sample_front(self, n_points: int) -> Tensor:
        # A quarter of the curve is not dominated: the points that are lower than all before them.
        curve = self._at_optimal_g(fronts.unit_steps(max(100_001, 8 * n_points)))
        front = curve[curve[:, 1] == curve[:, 1].cummin(0).values]
        return front[(fronts.unit_steps(n_points) * (len(front) - 1)).round().long()]


class ZDT4(_ZDT):
    """Convex front behind many local fronts."""

    _default_n_var = 10
    _distance_bounds = (-5.0, 5.0)

    def _g(self, distance: Tensor) -> Tensor:
        return 1 + shapes.rastrigin(distance, amplitude=10, frequency=2)

    def _second(self, first: Tensor, g: Tensor) -> Tensor:
        return _convex(first, g)


class ZDT6(_ZDT):
    """Concave front, with most points crowded at one end and far from it."""

    _default_n_var = 10

    def _first(self, position: Tensor) -> Tensor:
        return 1 - (-4 * position).exp_() * (position * (6 * math.pi)).sin_().square().pow(3)

    def _g(self, distance: Tensor) -> Tensor:
        return 1 + 9 * shapes.power(distance.mean(-1, keepdim=True), 0.25)

    def _second(self, first: Tensor, g: Tensor) -> Tensor:
        return _concave(first, g)

    def _sample_front(self, n_points: int) -> Tensor:
        # The derivative of f₁ first vanishes where tan 6πx = 9π.
        least = self._first(filled(1, math.atan(9 * math.pi) / (6 * math.pi)))
        return self._at_optimal_g(least + (1 - least) * fronts.unit_steps(n_points))


def _convex(first: Tensor, g: Tensor) -> Tensor:
    # The clamp keeps the gradient finite at f₁ = 0.
    return g - (first * g).clamp_min(torch.finfo(first.dtype).tiny).sqrt_()


def _concave(first: Tensor, g: Tensor) -> Tensor:
    return g - first.square() / g
