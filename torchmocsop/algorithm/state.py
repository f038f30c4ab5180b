"""Everything that a search remembers between two batches, and its stored form.

A state is immutable and always has an open batch: a step makes a new one and never writes into the old one's tensors.
"""

from collections.abc import Mapping
from typing import Any, Literal, NamedTuple, TypeVar, get_type_hints

import torch
from torch import Tensor

from torchmocsop.algorithm.population import Population
from torchmocsop.algorithm.selection.environmental import Archive
from torchmocsop.algorithm.swarm import Swarm

Record = TypeVar("Record", bound=tuple[Any, ...])


class Starting(NamedTuple):
    """Before the first selection."""

    batch: Tensor  # (runs, n, D)
    known: Population  # the initial points that came with their values; often none

    @property
    def generation(self) -> int:
        return 0

    @property
    def wants_gradient(self) -> bool:
        return False


class Descending(NamedTuple):
    """The phase of gradient steps."""

    steps: int  # taken in this generation
    evaluated: Population  # since the last selection
    spare_children: Tensor  # (runs, at most N, D), for the rows of resting walkers


class Running(NamedTuple):
    """From the first selection on."""

    phase: Literal["move", "breed", "refresh"] | Descending  # what the open batch is for
    batch: Tensor  # (runs, n, D)
    generation: int
    swarm: Swarm
    moved_velocity: Tensor  # (runs, N, D), of this generation's move
    archive: Archive
    learned: Mapping[str, Any]  # the state of each operator that has one, and of the walkers, by name

    @property
    def wants_gradient(self) -> bool:
        """Whether the open batch needs the gradient of the descent's loss beside its values."""
        return isinstance(self.phase, Descending)


State = Starting | Running


def to_plain(value: Any) -> Any:
    """Nested dicts of the same tensors and primitives, which `torch.load(weights_only=True)` accepts."""
    fields = value._asdict() if hasattr(value, "_asdict") else value
    return {name: to_plain(part) for name, part in fields.items()} if isinstance(fields, Mapping) else value


def from_plain(kind: type[Record], stored: Mapping[str, Any], device: torch.device) -> Record:
    """The NamedTuple of this `kind` that `to_plain` made `stored` of, with copies on `device`."""

    def restored(hint: Any, value: Any) -> Any:
        if hasattr(hint, "_fields"):
            return from_plain(hint, value, device)
        return value.to(device, copy=True) if hint is Tensor else value

    return kind(*(restored(hint, stored[name]) for name, hint in get_type_hints(kind).items()))


def check_shapes(record: tuple[Any, ...], *shapes: tuple[int, ...]) -> None:
    """Refuse a stored record unless its first tensors have these shapes."""
    for tensor, shape in zip(record, shapes, strict=False):
        if tensor.shape != shape:
            raise RuntimeError(f"a tensor has shape {tuple(tensor.shape)} where {tuple(shape)} belongs")
