"""Everything that a search remembers between two batches, and its stored form."""

from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

import torch
from torch import Tensor

from torchmocsop.algorithm.descent.loss import Aim
from torchmocsop.algorithm.descent.walkers import Walkers
from torchmocsop.algorithm.population import Population
from torchmocsop.algorithm.selection.normalization import Frame

Phase = Literal["initial", "move", "breed", "descend", "refresh"]


class State(NamedTuple):
    """An immutable moment of a search: a step makes a new one and never writes into the tensors of the old."""

    phase: Phase  # what the open batch, or else the next one, is for
    generation: int
    frame: Frame
    velocity: Tensor  # (runs, N, D), of the swarm
    known: Population | None = None  # initial points that came with their values, until the first selection
    archive: Population | None = None
    niche: Tensor | None = None  # (runs, N): the reference direction of each archive member
    origin: Tensor | None = None  # (runs, N): the row of the moved swarm that each archive member is, or -1
    swarm: Population | None = None
    batch: Tensor | None = None  # (runs, n, D), while it waits for its values
    moved_velocity: Tensor | None = None  # (runs, N, D), from the move until the swarm update
    walkers: Walkers | None = None  # the particles that follow gradients
    descent_steps: int = 0  # taken in this generation
    trail: Population | None = None  # what the descent has evaluated since the last selection
    stand_ins: Tensor | None = None  # (runs, at most N, D): children for the places of resting walkers


_RECORDS: dict[str, Any] = {
    "frame": Frame,
    "walkers": Walkers,
    "aim": Aim,
    **dict.fromkeys(("known", "archive", "swarm", "trail"), Population),
}


def to_plain(record: NamedTuple) -> dict[str, Any]:
    """Nested dicts of copied tensors and primitives, which `torch.load(weights_only=True)` accepts."""

    def plain(value: Any) -> Any:
        if isinstance(value, Tensor):
            return value.clone()
        return to_plain(value) if hasattr(value, "_asdict") else value

    return {name: plain(value) for name, value in record._asdict().items()}


def from_plain(stored: Mapping[str, Any], device: torch.device) -> State:
    """The inverse of `to_plain`, with copies on `device`."""

    def restore(name: str, value: Any) -> Any:
        if isinstance(value, Mapping):
            return _RECORDS[name](**{key: restore(key, part) for key, part in value.items()})
        return value.to(device, copy=True) if isinstance(value, Tensor) else value

    return State(**{name: restore(name, value) for name, value in stored.items()})
