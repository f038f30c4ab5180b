"""DTLZ1-7 (Deb, Thiele, Laumanns and Zitzler, 2005)."""

from abc import abstractmethod

import torch
from torch import Tensor
from torch.nn.functional import threshold

from torchmocsop._checks import integer
from torchmocsop.algorithm.selection.directions import lattice
from torchmocsop.problems import fronts, shapes
from torchmocsop.problems.benchmark import Benchmark, filled, one_to


class _DTLZ(Benchmark):
    """The first M - 1 variables place a point along the front; the others set its distance g from it."""

    _default_n_distance = 10

    def __init__(self, n_obj: int = 3, n_var: int | None = None) -> None:
        n_obj = integer(n_obj, "n_obj", least=2)
        if n_var is None:
            n_var = n_obj - 1 + self._default_n_distance
        n_var = integer(n_var, "n_var", least=n_obj, context=f" for {type(self).__name__} with n_obj={n_obj}")
        super().__init__(bounds=(0, filled(n_var, 1)), n_obj=n_obj)

    def _evaluate(self, x: Tensor) -> Tensor:
        return self._objectives(x[..., : self.n_obj - 1], x[..., self.n_obj - 1 :])

    @abstractmethod
    def _objectives(self, position: Tensor, distance: Tensor) -> Tensor: ...

    def _sample_front(self, n_points: int) -> Tensor:
        return fronts.sphere(n_points, self.n_obj)


class DTLZ1(_DTLZ):
    """Linear front behind many local fronts."""

    _default_n_distance = 5

    def _objectives(self, position: Tensor, distance: Tensor) -> Tensor:
        return (0.5 + 0.5 * _multimodal_g(distance)) * shapes.linear(position)

    def _sample_front(self, n_points: int) -> Tensor:
        return lattice(n_points, self.n_obj) / 2


class DTLZ2(_DTLZ):
    """Spherical front, unimodal."""

    def _objectives(self, position: Tensor, distance: Tensor) -> Tensor:
        return (1 + _unimodal_g(distance)) * shapes.spherical(position)


class DTLZ3(_DTLZ):
    """Spherical front behind many local fronts."""

    def _objectives(self, position: Tensor, distance: Tensor) -> Tensor:
        return (1 + _multimodal_g(distance)) * shapes.spherical(position)


class DTLZ4(_DTLZ):
    """Spherical front, with most points crowded at its edges."""

    def _objectives(self, position: Tensor, distance: Tensor) -> Tensor:
        # Values this small would turn denormal, and slow, in whatever is computed from the objectives.
        negligible = 1e-30 if position.dtype != torch.float64 else 1e-290
        return (1 + _unimodal_g(distance)) * shapes.spherical(threshold(shapes.power(position, 100), negligible, 0.0))


class DTLZ5(_DTLZ):
    """Degenerate front: a curve."""

    def _objectives(self, position: Tensor, distance: Tensor) -> Tensor:
        return _degenerate(position, _unimodal_g(distance))

    def _sample_front(self, n_points: int) -> Tensor:
        return _curve_front(n_points, self.n_obj)


class DTLZ6(_DTLZ):
    """Degenerate front: a curve, with most points far from it."""

    def _objectives(self, position: Tensor, distance: Tensor) -> Tensor:
        return _degenerate(position, shapes.power(distance, 0.1).sum(-1, keepdim=True))

    def _sample_front(self, n_points: int) -> Tensor:
        return _curve_front(n_points, self.n_obj)


class DTLZ7(_DTLZ):
    """Disconnected front of 2^(M-1) pieces."""

    _default_n_distance = 20

    def _objectives(self, position: Tensor, distance: Tensor) -> Tensor:
        return shapes.disconnected(position, 2 + 9 * distance.mean(-1, keepdim=True))

    def _sample_front(self, n_points: int) -> Tensor:
        return fronts.disconnected(n_points, self.n_obj)


def _unimodal_g(distance: Tensor) -> Tensor:
    return shapes.sum_of_squares(distance - 0.5)


def _multimodal_g(distance: Tensor) -> Tensor:
    return 100 * shapes.rastrigin(distance - 0.5, amplitude=1, frequency=10)


def _degenerate(position: Tensor, g: Tensor) -> Tensor:
    """A sphere on which every angle but the first closes in on 45° as g falls to 0."""
    radius = 1 + g
    return radius * shapes.spherical(torch.cat([position[..., :1], (0.5 + g * position[..., 1:]) / radius], -1))


def _curve_front(n_points: int, n_obj: int) -> Tensor:
    arc = shapes.linear(fronts.unit_steps(n_points)[:, None])
    arc = arc / shapes.norm(arc)
    shares = 2 ** ((one_to(n_obj - 1).clamp_min(2) - n_obj) / 2)
    return torch.cat([arc[:, :1] * shares, arc[:, 1:]], 1)
