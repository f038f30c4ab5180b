"""What an operator is: one way of making children of the archive."""

from dataclasses import dataclass
from importlib import import_module
from typing import Any, ClassVar, NamedTuple

from torch import Tensor

from torchmocsop.algorithm.population import Box, Population, take_rows
from torchmocsop.algorithm.random import RandomSource

UNIFORMS_PER_CHILD = 8


class Parents(NamedTuple):
    """What an operator makes its n children from."""

    archive: Population
    box: Box
    directions: Tensor  # (runs, M, N): each member's normalised objectives, as a unit vector
    rows: Tensor  # (runs, n): the member that is each child's parent
    uniform: Tensor  # (runs, n, UNIFORMS_PER_CHILD), for the operator's own use

    @property
    def x(self) -> Tensor:
        """A copy of each child's parent, `(runs, n, D)`."""
        return take_rows(self.archive.x, self.rows)


class Outcome(NamedTuple):
    """How an operator's n children fared."""

    children: Population
    survived: Tensor  # (runs, n), bool


@dataclass(frozen=True)
class Operator:
    """Makes `size` children per batch. The name of its file in this folder is its name in presets and checkpoints.

    It holds no tensors and is compiled with the search. What it learns is its state: a NamedTuple of tensors with a
    leading run dimension, which its methods take and return and never write into.
    """

    size: int

    share: ClassVar[float] = 0.1  # of a batch
    is_mutated: ClassVar[bool] = False  # whether polynomial mutation follows, which would spoil a small step

    @property
    def name(self) -> str:
        return type(self).__module__.rpartition(".")[2]

    def initial_state(self, archive: Population, box: Box) -> Any:
        return ()

    def draw(self, random: RandomSource, n_var: int) -> tuple[Tensor, ...]:
        """The random numbers that `propose` needs beyond `Parents.uniform`."""
        return ()

    def propose(self, state: Any, parents: Parents, *drawn: Tensor) -> Tensor:
        """The children, `(runs, size, D)`. They are clipped to the box afterwards."""
        raise NotImplementedError

    def update(self, state: Any, outcome: Outcome) -> Any:
        """The next state. It is called only if there is a state."""
        return state


def operator_named(name: str) -> type[Operator]:
    """The operator that the file of this name defines."""
    path = f"{__package__}.{name}"
    try:
        defined = [value for value in vars(import_module(path)).values() if getattr(value, "__module__", "") == path]
        return next(kind for kind in defined if isinstance(kind, type) and Operator in kind.__mro__[1:])
    except (ModuleNotFoundError, StopIteration):
        raise ValueError(f"operators must name files of {__package__} that define an Operator, got {name!r}") from None
