"""What an operator is: one way of making children of the archive."""

from dataclasses import dataclass
from importlib import import_module
from typing import Any, ClassVar, Literal, NamedTuple

from torch import Tensor

from torchmocsop.algorithm.population import Box, Population, take_rows
from torchmocsop.algorithm.random import RandomSource

UNIFORMS_PER_CHILD = 8
# The two batches of a generation: the swarm's move and the archive search.
Batch = Literal["move", "breed"]


class Layout(NamedTuple):
    """The sizes of a search."""

    pop_size: int
    n_var: int
    n_obj: int


class Reserve(NamedTuple):
    """The `share` of a batch that an operator keeps, whatever it has earned, because it pays late."""

    share: float = 0.0
    lenience: float = 1.0  # by what factor its progress per evaluation may lag the average before the share shrinks


class Parents(NamedTuple):
    """What an operator makes its n children from."""

    archive: Population
    box: Box
    scale: Tensor  # (runs, 1, M): the extent of the front in each objective, above 0
    directions: Tensor  # (runs, M, N): each member's normalised objectives, as a unit vector
    rows: Tensor  # (runs, n): the member that is each child's parent
    uniform: Tensor  # (runs, n, UNIFORMS_PER_CHILD), for the operator's own use

    @property
    def x(self) -> Tensor:
        """A copy of each child's parent, `(runs, n, D)`."""
        return take_rows(self.archive.x, self.rows)

    def narrow(self, first: int, count: int) -> "Parents":
        """Those of `count` children from the `first` on."""
        if count == self.rows.shape[1]:
            return self
        return Parents(*self[:4], self.rows.narrow(1, first, count), self.uniform.narrow(1, first, count))


class Outcome(NamedTuple):
    """How an operator's n children fared. The points that were evaluated may be repaired forms of those proposed."""

    batch: Population  # of all operators
    survived: Tensor  # (runs, N): which rows of the batch entered the archive
    counts: Tensor  # (runs, K): the rows of the batch from each source, in their order
    source: int  # the operator's own
    places: Tensor  # 0 to n - 1
    archive: Population  # after the selection
    scale: Tensor  # as in `Parents`
    constants: Any  # the operator's own

    @property
    def evaluated(self) -> Tensor:
        """Which children were in the batch, `(runs, n)`."""
        return self.places < self.counts.narrow(1, self.source, 1)

    @property
    def rows(self) -> Tensor:
        """The row of the batch of each that was, `(runs, n)`."""
        first = self.counts.narrow(1, 0, self.source).sum(1, keepdim=True)
        return (self.places + first).clamp_(max=self.survived.shape[1] - 1)

    @property
    def children(self) -> Population:
        return self.batch.take(self.rows)


@dataclass(frozen=True)
class Operator:
    """Proposes `size` children per batch, of which the first are evaluated, as many as it has earned.

    The name of its file in this folder is its name in presets and checkpoints. It holds no tensors. What it learns is
    its state: a NamedTuple of tensors with a leading run dimension, which its methods take and return and never write
    into.
    """

    size: int
    layout: Layout

    share: ClassVar[float] = 0.1  # the most of a batch that it can earn; without credit, it makes half of that
    learns_from_others: ClassVar[bool] = False  # whether `update` also sees the batches that it does not compete for
    # The methods that `compile=True` covers. They must take every size from their arguments, as `self` then has none.
    compiled: ClassVar[tuple[Literal["propose", "update"], ...]] = ()
    is_rowwise: ClassVar[bool] = False  # whether `propose` works on the first rows of its arguments alone
    is_mutated: ClassVar[bool] = False  # whether polynomial mutation follows, which would spoil a small step

    @classmethod
    def capacity(cls, layout: Layout, share: float) -> int:
        """The `size` for a search of this layout; 0 if the operator is of no use there."""
        return int(share * layout.pop_size)

    @property
    def name(self) -> str:
        return type(self).__module__.rpartition(".")[2]

    @property
    def group_size(self) -> int:
        """How many consecutive children are worth making only together; 0 if any number is."""
        return 0

    @property
    def reserve(self) -> Reserve:
        return Reserve()

    @property
    def later_batch(self) -> Batch | None:
        """The only batch that it competes for after the early generations, if it is dear; see `lineup.py`."""
        return None

    def initial_state(self, archive: Population, box: Box) -> Any:
        return ()

    def constants(self, like: Tensor) -> Any:
        """Tensors for `update` that follow from the sizes, on the device and in the dtype of `like`."""
        return ()

    def draw(self, random: RandomSource) -> tuple[Tensor, ...]:
        """The random numbers that `prepare` and `propose` need beyond `Parents.uniform`."""
        return ()

    def prepare(self, state: Any, parents: Parents, *drawn: Tensor) -> Any:
        """The state for `propose`, with whatever `update` must know of this batch."""
        return state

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
        # One that needs the variables' grid comes with them, and has a base of its own.
        return next(kind for kind in defined if isinstance(kind, type) and Operator in kind.__bases__)
    except (ModuleNotFoundError, StopIteration):
        raise ValueError(f"operators must name files of {__package__} that define an Operator, got {name!r}") from None
