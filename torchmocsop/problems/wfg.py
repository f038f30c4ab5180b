"""WFG1-9 (Huband, Hingston, Barone and While, 2006), as PlatEMO defines them."""

from abc import abstractmethod

import torch
from torch import Tensor

from torchmocsop._checks import integer
from torchmocsop.problems import fronts, shapes, wfg_fronts
from torchmocsop.problems.benchmark import Benchmark, one_to
from torchmocsop.problems.wfg_transformations import OPTIMUM, b_flat, b_param, r_nonsep, s_decept, s_linear, s_multi

_DEFAULT_N_DISTANCE = 10


class _WFG(Benchmark):
    """Variable j lies in [0, 2j]. The first `n_position` (k, by default M - 1) place a point along the front."""

    _paired_distance = False

    def __init__(self, n_obj: int = 3, n_var: int | None = None, *, n_position: int | None = None) -> None:
        n_obj = integer(n_obj, "n_obj", least=2)
        context = f" for {type(self).__name__} with n_obj={n_obj}"
        k = integer(n_obj - 1 if n_position is None else n_position, "n_position", least=1)
        if k % (n_obj - 1):
            raise ValueError(f"n_position must be a multiple of {n_obj - 1}{context}, got {k}")
        if n_var is None:
            n_var = k + _DEFAULT_N_DISTANCE
        n_var = integer(n_var, "n_var", least=k + (2 if self._paired_distance else 1), context=context)
        if self._paired_distance and (n_var - k) % 2:
            raise ValueError(
                f"n_var must be {k} plus an even number{context}, got {n_var}; use {n_var - 1} or {n_var + 1}"
            )
        index = one_to(n_var)
        super().__init__(bounds=(0, 2 * index), n_obj=n_obj)
        self.n_position = k
        position_index = self._groups(index[:k])
        self._set_constants(
            upper=2 * index,
            optimum=2 * index * OPTIMUM,
            scales=2 * one_to(n_obj),
            position_weights=position_index / position_index.sum(-1, keepdim=True),
            distance_weights=index[k:] / index[k:].sum(),
            n_earlier=index[k:] - 1,
            n_later=n_var - index[:-1],
        )

    def _evaluate(self, x: Tensor) -> Tensor:
        constants = self._constants(x)
        position, distance = self._transform(x, constants)
        # Rounding can carry a position just past 1, and an objective below 0 with it.
        return distance + constants["scales"] * self._shape(position.clamp_max(1), distance)

    @abstractmethod
    def _transform(self, x: Tensor, constants: dict[str, Tensor]) -> tuple[Tensor, Tensor]:
        """The position along the front (..., M - 1) and the distance from it (..., 1), both in [0, 1]."""

    def _shape(self, position: Tensor, distance: Tensor) -> Tensor:
        return shapes.products(shapes.quarter_sine(position), shapes.quarter_sine(1 - position))

    def _sample_front(self, n_points: int) -> Tensor:
        return 2 * one_to(self.n_obj) * fronts.sphere(n_points, self.n_obj)

    def _split(self, y: Tensor) -> tuple[Tensor, Tensor]:
        return y[..., : self.n_position], y[..., self.n_position :]

    def _groups(self, position: Tensor) -> Tensor:
        return torch.unflatten(position, -1, (self.n_obj - 1, self.n_position // (self.n_obj - 1)))

    def _means(self, position: Tensor, distance: Tensor) -> tuple[Tensor, Tensor]:
        if self.n_position >= self.n_obj:
            position = self._groups(position).mean(-1)
        return position, distance.mean(-1, keepdim=True)

    def _nonseparable(self, position: Tensor, distance: Tensor) -> tuple[Tensor, Tensor]:
        return r_nonsep(self._groups(position)), r_nonsep(distance)[..., None]

    def _shift_distance(self, x: Tensor, constants: dict[str, Tensor]) -> tuple[Tensor, Tensor]:
        """The position variables scaled to [0, 1], and the linear shift of the others."""
        k = self.n_position
        return x[..., :k] / constants["upper"][:k], s_linear(_offset(x, constants))[..., k:]


def _offset(x: Tensor, constants: dict[str, Tensor]) -> Tensor:
    # Subtracting first makes the offset exactly 0 at a representable x. Dividing first can skip 0.35.
    return (x - constants["optimum"]) / constants["upper"]


def _mean_of_later(y: Tensor, constants: dict[str, Tensor]) -> Tensor:
    """For each variable but the last, the mean of those after it."""
    return shapes.running_sums(y[..., 1:].flip(-1)).flip(-1) / constants["n_later"]


class WFG1(_WFG):
    """Mixed convex and concave front; flat regions and a strong bias."""

    def _transform(self, x: Tensor, constants: dict[str, Tensor]) -> tuple[Tensor, Tensor]:
        position, distance = self._shift_distance(x, constants)
        position, distance = shapes.power(position, 0.02), shapes.power(b_flat(distance), 0.02)
        return (
            (self._groups(position) * constants["position_weights"]).sum(-1),
            (distance * constants["distance_weights"]).sum(-1, keepdim=True),
        )

    def _shape(self, position: Tensor, distance: Tensor) -> Tensor:
        return wfg_fronts.convex(position, wfg_fronts.mixed)

    def _sample_front(self, n_points: int) -> Tensor:
        return wfg_fronts.convex_front(n_points, self.n_obj, wfg_fronts.mixed)


class _PairedWFG(_WFG):
    _paired_distance = True

    def _transform(self, x: Tensor, constants: dict[str, Tensor]) -> tuple[Tensor, Tensor]:
        position, distance = self._shift_distance(x, constants)
        return self._means(position, r_nonsep(distance.unflatten(-1, (distance.shape[-1] // 2, 2))))


class WFG2(_PairedWFG):
    """Disconnected convex front; non-separable."""

    def _shape(self, position: Tensor, distance: Tensor) -> Tensor:
        return wfg_fronts.convex(position, wfg_fronts.disconnected)

    def _sample_front(self, n_points: int) -> Tensor:
        return wfg_fronts.convex_front(n_points, self.n_obj, wfg_fronts.disconnected)


class WFG3(_PairedWFG):
    """Degenerate front: a line; non-separable."""

    def _shape(self, position: Tensor, distance: Tensor) -> Tensor:
        return shapes.linear(torch.cat([position[..., :1], distance * (position[..., 1:] - 0.5) + 0.5], -1))

    def _sample_front(self, n_points: int) -> Tensor:
        position = fronts.unit_steps(n_points)[:, None].expand(-1, self.n_obj - 1)
        return 2 * one_to(self.n_obj) * self._shape(position, position.new_zeros(1))


class WFG4(_WFG):
    """Concave front; multimodal."""

    def _transform(self, x: Tensor, constants: dict[str, Tensor]) -> tuple[Tensor, Tensor]:
        return self._means(*self._split(s_multi(_offset(x, constants), hill_size=10)))


class WFG5(_WFG):
    """Concave front; deceptive."""

    def _transform(self, x: Tensor, constants: dict[str, Tensor]) -> tuple[Tensor, Tensor]:
        return self._means(*self._split(s_decept(_offset(x, constants))))


class WFG6(_WFG):
    """Concave front; non-separable."""

    def _transform(self, x: Tensor, constants: dict[str, Tensor]) -> tuple[Tensor, Tensor]:
        return self._nonseparable(*self._shift_distance(x, constants))


class WFG7(_WFG):
    """Concave front; the position is biased by the later variables."""

    def _transform(self, x: Tensor, constants: dict[str, Tensor]) -> tuple[Tensor, Tensor]:
        position, distance = self._shift_distance(x, constants)
        control = _mean_of_later(x / constants["upper"], constants)[..., : self.n_position]
        return self._means(b_param(position, control), distance)


class WFG8(_WFG):
    """Concave front; the distance is biased by the earlier variables."""

    def _transform(self, x: Tensor, constants: dict[str, Tensor]) -> tuple[Tensor, Tensor]:
        y = x / constants["upper"]
        position, distance = self._split(y)
        control = shapes.running_sums(y)[..., self.n_position - 1 : -1] / constants["n_earlier"]
        return self._means(position, s_linear(b_param(distance, control) - OPTIMUM))


class WFG9(_WFG):
    """Concave front; biased, deceptive, multimodal and non-separable."""

    def _transform(self, x: Tensor, constants: dict[str, Tensor]) -> tuple[Tensor, Tensor]:
        y = x / constants["upper"]
        biased = torch.cat([b_param(y[..., :-1], _mean_of_later(y, constants)), y[..., -1:]], -1)
        position, distance = self._split(biased - OPTIMUM)
        return self._nonseparable(s_decept(position), s_multi(distance, hill_size=95))
