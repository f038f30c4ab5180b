"""The base class of all problems."""

from collections.abc import Callable, Iterator
from typing import Any, Self

import torch
from torch import Tensor, nn

from torchmocsop._bounds import checked_bounds
from torchmocsop._checks import integer, points


class Problem(nn.Module):
    """An objective together with its box and its number of objectives.

    Pass a function from (n, D) to (n, M), or to a pair (f, g) with constraints g <= 0::

        Problem(function, bounds=([0, 0], [1, 5]), n_obj=2)

    or subclass, call `super().__init__(bounds=..., n_obj=...)` and define `forward`. One of the two bounds may be a
    single number. `pareto_front` is the true front, (points, M), if it is known. `noisy` says that evaluating a point
    twice may give different values.
    """

    lower: Tensor
    upper: Tensor
    noisy: bool = False

    def __init__(
        self,
        objective: Callable[[Tensor], Any] | None = None,
        *,
        bounds: tuple[Any, Any],
        n_obj: int,
        pareto_front: Any = None,
        noisy: bool | None = None,
        name: str | None = None,
    ) -> None:
        super().__init__()
        if objective is None and type(self).forward is Problem.forward:
            raise TypeError("a Problem needs an objective: pass a function, or subclass it and define forward")
        if objective is not None and not callable(objective):
            raise TypeError(f"objective must be callable, got {type(objective).__name__}")
        self._objective = objective
        bounds = tuple(bounds) if isinstance(bounds, Iterator) else bounds
        self.name: str = name or str(getattr(objective, "__name__", type(self).__name__))
        self.n_obj = integer(n_obj, "n_obj", least=1)
        self._exact_bounds = checked_bounds(bounds)
        self.n_var = len(self._exact_bounds[0])
        self._front = points(pareto_front, "pareto_front", self.n_obj, 2)
        if noisy is not None:
            self.noisy = noisy
        given = next((side for side in bounds if isinstance(side, Tensor) and side.is_floating_point()), None)
        like = torch.empty(0, device="cpu") if given is None else given
        for side, exact in zip(("lower", "upper"), self._exact_bounds, strict=True):
            self.register_buffer(side, exact.to(like, copy=True), persistent=False)

    @property
    def bounds(self) -> tuple[Tensor, Tensor]:
        """`lower` and `upper` in float64 on the CPU, free of the rounding to the module's dtype."""
        return _unrounded(self.lower, self._exact_bounds[0]), _unrounded(self.upper, self._exact_bounds[1])

    def forward(self, x: Tensor) -> Any:
        """The objectives (n, M) of the points x (n, D)."""
        if self._objective is None:
            raise NotImplementedError(f"{self.name} has no objective")
        self._check_input(x)
        return self._objective(x)

    def pareto_front(self, n_points: int = 10_000) -> Tensor | None:
        """About `n_points` points of the true front, in float64 on the CPU, or None where it is unknown.

        A front that was passed to the constructor is returned whole.
        """
        return None if self._front is None else self._front.clone()

    def extra_repr(self) -> str:
        return f"n_obj={self.n_obj}, n_var={self.n_var}"

    def _check_input(self, x: Tensor) -> None:
        if not isinstance(x, Tensor):
            raise TypeError(f"x must be a tensor of shape (n, {self.n_var}), got {type(x).__name__}")
        if x.ndim == 0 or x.shape[-1] != self.n_var:
            raise ValueError(f"x must have shape (n, {self.n_var}) for {self.name}, got {tuple(x.shape)}")

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> Self:
        # Every conversion of a module ends here. Start from the exact bounds, so that .float().double() loses nothing.
        self._exact_bounds = lower, upper = self.bounds
        super()._apply(fn, recurse)  # type: ignore[no-untyped-call]
        self.lower, self.upper = lower.to(self.lower, copy=True), upper.to(self.upper, copy=True)
        return self


def _unrounded(current: Tensor, exact: Tensor) -> Tensor:
    """The exact bound, except where the user has changed it since."""
    if current.is_meta:
        return exact.clone()
    current = current.detach().cpu()
    return torch.where(current == exact.to(current.dtype), exact, current.double())
