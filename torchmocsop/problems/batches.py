"""Going through mini-batches again and again, from a position that a checkpoint can hold."""

from collections.abc import Iterable, Iterator, Mapping
from itertools import chain, islice
from typing import Any

import torch


class Batches:
    """Hands out the next of `batches`, or nothing if they are None.

    Each pass begins under a seed of its own, so that a `DataLoader` shuffles it in the same way after a resume.
    """

    def __init__(self, batches: Iterable[Any] | None, position: Mapping[str, Any] | None = None) -> None:
        if batches is not None and not isinstance(batches, Iterable):
            raise TypeError(f"batches must be iterable, such as a list or a DataLoader, got {batches!r:.80}")
        self._batches = batches
        self._remaining: Iterator[Any] | None = None
        self._seed, self._taken, self._shuffling = torch.initial_seed(), 0, self._generator_state()
        if position is not None:
            self.seek(position)

    def take(self) -> tuple[Any, ...]:
        """The arguments of the losses after the model: the next batch, if there are any."""
        if self._batches is None:
            return ()
        if self._remaining is None:
            self._remaining = islice(self._begin_pass(self._batches), self._taken, None)
        for batch in self._remaining:
            self._taken += 1
            return (batch,)
        if not self._taken:
            raise ValueError("batches must be endless or start again when iterated, but it has no batch left")
        self._seed, self._taken, self._shuffling = (self._seed + 1) % 2**64, 0, self._generator_state()
        self._remaining = None
        return self.take()

    def position(self) -> dict[str, Any] | None:
        """The pass, and the batches taken from it."""
        if self._batches is None:
            return None
        return {"seed": self._seed, "taken": self._taken, "shuffling": self._shuffling}

    def seek(self, position: Mapping[str, Any]) -> None:
        """Carry on from a `position`. The batches before it are read again and dropped; an iterator cannot go back."""
        seed, taken, shuffling = position["seed"], position["taken"], position["shuffling"]
        if not (isinstance(seed, int) and isinstance(taken, int) and 0 <= seed < 2**64 and 0 <= taken < 2**63):
            raise TypeError("the position in batches is not a pair of counts")
        if isinstance(self._batches, Iterator) and self._remaining is not None:
            taken = max(taken, self._taken)
            self._remaining = islice(self._remaining, taken - self._taken, None)
        else:
            self._remaining = None
        self._seed, self._taken, self._shuffling = seed, taken, shuffling

    def __reduce__(self) -> tuple[Any, ...]:
        # A DataLoader can be pickled, but its iterator cannot. An iterator that can be pickled keeps its own place.
        return Batches, (self._batches, None if isinstance(self._batches, Iterator) else self.position())

    def _begin_pass(self, batches: Iterable[Any]) -> Iterator[Any]:
        if isinstance(batches, Iterator):
            return batches
        if (generator := self._generator()) is not None and self._shuffling is not None:
            generator.set_state(self._shuffling)
        with torch.random.fork_rng(devices=[]):
            torch.default_generator.manual_seed(self._seed)
            remaining = iter(batches)
            # A sampler draws its order only when the first batch is asked for.
            return chain(list(islice(remaining, 1)), remaining)

    def _generator(self) -> torch.Generator | None:
        owners = (getattr(self._batches, "sampler", None), self._batches)
        found = (getattr(owner, "generator", None) for owner in owners)
        return next((generator for generator in found if isinstance(generator, torch.Generator)), None)

    def _generator_state(self) -> torch.Tensor | None:
        return None if (generator := self._generator()) is None else generator.get_state()
