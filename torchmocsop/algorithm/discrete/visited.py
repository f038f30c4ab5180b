"""Remembering which points have been proposed, in bounded memory."""

from typing import NamedTuple

import torch
from torch import Tensor

from torchmocsop.algorithm.discrete.grid import Grid

# Bytes of a run's table, and of those of all runs.
_SLOTS, _ALL_SLOTS, _FEWEST_SLOTS = 2**20, 2**26, 2**14
_PROBES = 3
# A mark is halved whenever this many slots per point have been added, so it lasts three to four such periods.
_SLOTS_PER_POINT, _FRESH_MARK = 32, 8


class Visited(NamedTuple):
    marks: Tensor  # (runs, slots), uint8
    n_rows: int  # marked so far in each run; in a small space they all differ until it is used up


class Register:
    """Maps points to the slots of a `Visited`.

    A small space has a slot for each point, and nothing is forgotten. Otherwise the slots form a Bloom filter that
    holds about the latest 100,000 points. It never takes one of those for new, and when full takes 3% of new ones for
    known.
    """

    def __init__(self, grid: Grid, runs: int) -> None:
        self._grid, self._runs, like = grid, runs, grid.counts
        words = torch.empty(len(like) * like.itemsize // 4 + _PROBES, dtype=torch.long, device="cpu")
        odd = words.random_(-(2**63), None, generator=torch.Generator().manual_seed(0)).to(like.device) | 1
        self._probes, self._weights = odd[:_PROBES], odd[_PROBES:]
        self.size = len(grid.points) or None
        self._n_slots = self.size or max(_FEWEST_SLOTS, min(_SLOTS, _ALL_SLOTS >> (runs - 1).bit_length()))
        self._keys, self._order = self.keys(grid.points).sort()

    def nothing(self) -> Visited:
        return Visited(self._keys.new_zeros(self._runs, self._n_slots, dtype=torch.uint8), 0)

    def keys(self, levels: Tensor) -> Tensor:
        """A 64-bit hash of the active variables of each row."""
        if self._grid.conditions:
            levels = levels.masked_fill(self._grid.inactive(levels), 0)
        # Adding makes 0 of -0. Flattening gives even an empty tensor the stride that a view needs.
        words = (levels + 0).flatten().view(torch.int32).view(*levels.shape[:-1], len(self._weights))
        # The words of small whole numbers end in zeros, which would shorten the hash.
        return (words ^ (words >> 20)).long().mul_(self._weights).sum(-1)

    def holds(self, marks: Tensor, keys: Tensor) -> Tensor:
        """Mask of the `keys`, `(runs, ...)`, that are marked."""
        slots = self._slots(keys)
        return marks.gather(1, slots.flatten(1)).view(slots.shape).amin(-1) > 0

    def mark_(self, marks: Tensor, keys: Tensor) -> Tensor:
        return marks.scatter_(1, self._slots(keys).flatten(1), _FRESH_MARK)

    def with_room(self, visited: Visited, n: int) -> Visited:
        """A copy that counts n more rows, in which the caller may mark them."""
        period, count = self._n_slots // _SLOTS_PER_POINT, visited.n_rows + n
        fades = not self.size and count // period > visited.n_rows // period
        return Visited(visited.marks >> 1 if fades else visited.marks.clone(), count)

    def unmarked(self, marks: Tensor, ranks: Tensor) -> Tensor:
        """The levels of the k-th unmarked point of a small space, for each k from 1 in `ranks`, `(runs, n)`."""
        slots = torch.searchsorted((marks == 0).cumsum(1), ranks).clamp_(max=self._n_slots - 1)
        return self._grid.points[self._order[slots]]

    def _slots(self, keys: Tensor) -> Tensor:
        if self.size:
            return torch.searchsorted(self._keys, keys).clamp_(max=self.size - 1).unsqueeze(-1)
        return ((keys ^ (keys >> 32)).unsqueeze(-1) * self._probes >> 40) & (self._n_slots - 1)
