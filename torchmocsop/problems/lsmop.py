"""LSMOP1-9, the large-scale problems of Cheng, Jin, Olhofer and Sendhoff (2017), as PlatEMO defines them."""

import math
from abc import abstractmethod
from collections.abc import Callable

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchmocsop._checks import integer
from torchmocsop.algorithm.selection.directions import lattice
from torchmocsop.problems import fronts, shapes
from torchmocsop.problems.benchmark import Benchmark, filled, one_to

_BLOCKS = 5

# From one group of variables (..., 5·size) and the factors 1/√k to the sum over the group's five blocks, (..., 1).
_Landscape = Callable[[Tensor, Tensor], Tensor]


def _blocks(group: Tensor) -> Tensor:
    return torch.unflatten(group, -1, (_BLOCKS, group.shape[-1] // _BLOCKS))


def _sphere(group: Tensor, _: Tensor) -> Tensor:
    return shapes.sum_of_squares(group)


def _schwefel(group: Tensor, _: Tensor) -> Tensor:
    return _blocks(group.abs()).amax(-1).sum(-1, keepdim=True)


def _rastrigin(group: Tensor, _: Tensor) -> Tensor:
    return shapes.rastrigin(group, amplitude=10, frequency=1)


def _rosenbrock(group: Tensor, _: Tensor) -> Tensor:
    z = _blocks(group)
    valley = (z[..., :-1] * z[..., :-1]).sub_(z[..., 1:])
    return 100 * shapes.sum_of_squares(valley.flatten(-2)) + shapes.sum_of_squares((z[..., :-1] - 1).flatten(-2))


def _griewank(group: Tensor, inverse_roots: Tensor) -> Tensor:
    waves = _blocks((group * inverse_roots).cos_()).prod(-1)
    return shapes.sum_of_squares(group) / 4000 + (1 - waves).sum(-1, keepdim=True)


def _ackley(group: Tensor, _: Tensor) -> Tensor:
    # Written with expm1 and sin², so that nothing cancels at the optimum.
    size = group.shape[-1] // _BLOCKS
    funnel = (shapes.norm(_blocks(group)) * (-0.2 / math.sqrt(size))).expm1_()
    waves = (shapes.sum_of_squares(_blocks((group * math.pi).sin_())) * (-2 / size)).expm1_()
    return (-20 * funnel - math.e * waves).sum(-2)


class _LSMOP(Benchmark):
    """After M - 1 position variables come M groups of unequal size, each of which sets one distance gᵢ.

    The groups take turns between two landscapes. Variables left over after the last group have no effect.
    """

    _landscapes: tuple[_Landscape, _Landscape]

    def __init__(self, n_obj: int = 3, n_var: int | None = None) -> None:
        n_obj = integer(n_obj, "n_obj", least=2)
        shares = _group_shares(n_obj)
        n_var = integer(
            100 * n_obj if n_var is None else n_var,
            "n_var",
            least=n_obj - 1 + math.ceil(_BLOCKS / min(shares)),
            context=f" for {type(self).__name__} with n_obj={n_obj}",
        )
        upper = filled(n_var, 10)
        upper[: n_obj - 1] = 1
        super().__init__(bounds=(0, upper), n_obj=n_obj)
        block_sizes = [math.floor(share * (n_var - n_obj + 1) / _BLOCKS) for share in shares]
        group_sizes = [_BLOCKS * size for size in block_sizes]
        self._sections = [n_obj - 1, *group_sizes, n_var - (n_obj - 1) - sum(group_sizes)]
        linkages = (1 + self._linkage(one_to(n_var) / n_var)).split(self._sections)[1:-1]
        self._set_constants(
            group_sizes=torch.tensor(group_sizes, dtype=torch.float64, device="cpu"),
            **{f"linkage{i}": linkage for i, linkage in enumerate(linkages)},
            **{f"inverse_roots{i}": one_to(size).rsqrt().repeat(_BLOCKS) for i, size in enumerate(block_sizes)},
        )

    def _evaluate(self, x: Tensor) -> Tensor:
        constants = self._constants(x)
        position, *groups, _ = x.split(self._sections, -1)
        shift = -10 * position[..., :1]
        sums = [
            self._landscapes[i % 2](
                torch.addcmul(shift, group, constants[f"linkage{i}"]), constants[f"inverse_roots{i}"]
            )
            for i, group in enumerate(groups)
        ]
        return self._objectives(position, torch.cat(sums, -1) / constants["group_sizes"])

    def _linkage(self, relative_index: Tensor) -> Tensor:
        return shapes.quarter_sine(1 - relative_index)

    @abstractmethod
    def _objectives(self, position: Tensor, g: Tensor) -> Tensor: ...


def _group_shares(n_obj: int) -> list[float]:
    """The share of the variables that each group gets, from the logistic map."""
    chaos = [3.8 * 0.1 * (1 - 0.1)]
    while len(chaos) < n_obj:
        chaos.append(3.8 * chaos[-1] * (1 - chaos[-1]))
    total = sum(chaos)
    return [value / total for value in chaos]


class _LinearLSMOP(_LSMOP):
    def _linkage(self, relative_index: Tensor) -> Tensor:
        return relative_index

    def _objectives(self, position: Tensor, g: Tensor) -> Tensor:
        return (1 + g) * shapes.linear(position)

    def _sample_front(self, n_points: int) -> Tensor:
        return lattice(n_points, self.n_obj)


class _SphericalLSMOP(_LSMOP):
    def _objectives(self, position: Tensor, g: Tensor) -> Tensor:
        return (1 + g + pad(g[..., 1:], (0, 1))) * shapes.spherical(position)

    def _sample_front(self, n_points: int) -> Tensor:
        return fronts.sphere(n_points, self.n_obj)


class LSMOP1(_LinearLSMOP):
    """Linear front; unimodal and separable."""

    _landscapes = (_sphere, _sphere)


class LSMOP2(_LinearLSMOP):
    """Linear front; Griewank and Schwefel landscapes."""

    _landscapes = (_griewank, _schwefel)


class LSMOP3(_LinearLSMOP):
    """Linear front; Rastrigin and Rosenbrock landscapes."""

    _landscapes = (_rastrigin, _rosenbrock)


class LSMOP4(_LinearLSMOP):
    """Linear front; Ackley and Griewank landscapes."""

    _landscapes = (_ackley, _griewank)


class LSMOP5(_SphericalLSMOP):
    """Spherical front; unimodal and separable."""

    _landscapes = (_sphere, _sphere)


class LSMOP6(_SphericalLSMOP):
    """Spherical front; Rosenbrock and Schwefel landscapes."""

    _landscapes = (_rosenbrock, _schwefel)


class LSMOP7(_SphericalLSMOP):
    """Spherical front; Ackley and Rosenbrock landscapes."""

    _landscapes = (_ackley, _rosenbrock)


class LSMOP8(_SphericalLSMOP):
    """Spherical front; Griewank and sphere landscapes."""

    _landscapes = (_griewank, _sphere)


class LSMOP9(_LSMOP):
    """Disconnected front; sphere and Ackley landscapes."""

    _landscapes = (_sphere, _ackley)

    def _objectives(self, position: Tensor, g: Tensor) -> Tensor:
        return shapes.disconnected(position, 2 + g.sum(-1, keepdim=True))

    def _sample_front(self, n_points: int) -> Tensor:
        return fronts.disconnected(n_points, self.n_obj)
