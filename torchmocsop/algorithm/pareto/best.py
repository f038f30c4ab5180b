"""The best of everything evaluated, within a cap on its size."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import torch
from torch import Tensor

from torchmocsop.algorithm.population import PENALTY, Population, best_rows

# Merges wait for at least this many new points, as a small merge is all overhead.
SMALLEST_MERGE = 1024
# The finest grid has as many steps per objective as float32 can tell apart.
GRID_LEVELS = 24
HASH_MULTIPLIER = 6364136223846793005


def one_run(population: Population, run: int) -> Population:
    return Population(*(column[run : run + 1] for column in population))


def concatenate(parts: Sequence[Population]) -> Population:
    return Population(*(torch.cat(columns, 1) for columns in zip(*parts, strict=True)))


def front_of(population: Population) -> Population:
    """The best rows of a population of one run, each point once, in their order."""
    rows = best_rows(population.f, population.violation)[0].nonzero().flatten()
    if len(rows) > 1:
        _, group, sizes = population.f[0, rows].unique(dim=0, return_inverse=True, return_counts=True)
        # x may be wide, so it is compared only where the objectives are equal.
        tied = sizes[group] > 1
        if tied.any():
            keep = ~tied
            keep[tied] = first_of_each(population.x[0, rows[tied]].unique(dim=0, return_inverse=True)[1])
            rows = rows[keep]
    return population.take(rows.unsqueeze(0))


def first_of_each(labels: Tensor) -> Tensor:
    """A mask of the first place at which each label appears."""
    ordered, order = labels.sort(stable=True)
    starts = torch.ones_like(labels, dtype=torch.bool)
    starts[1:] = ordered[1:] != ordered[:-1]
    return torch.empty_like(starts).scatter_(0, order, starts)


def spread_rows(f: Tensor, count: int) -> Tensor:
    """`count` rows of f (n, M) that cover it evenly: each objective's best, then one per cell of ever finer grids."""
    f = f.clamp(-PENALTY, PENALTY)
    low, high = f.amin(0), f.amax(0)
    unit = ((f - low) / (high - low)).nan_to_num(0.0).clamp(max=1 - 2**-GRID_LEVELS)
    level = torch.full((len(f),), GRID_LEVELS + 1, device=f.device)
    level[f.argmin(0)] = 0
    for current in range(1, GRID_LEVELS + 1):
        cell = torch.zeros_like(level)
        for coordinate in (unit * 2**current).long().unbind(1):
            cell = cell * HASH_MULTIPLIER + coordinate
        # Rows already chosen come first, so that only empty cells get a new one.
        order = level.argsort(stable=True)
        chosen = order[first_of_each(cell[order])]
        level[chosen] = level[chosen].clamp(max=current)
        if (level <= current).sum() >= count:
            break
    return level.argsort(stable=True)[:count].sort().values


class BestSet(NamedTuple):
    """Each run's best points as of the last merge, and the batches since. Immutable, like the search's state."""

    cap: int
    kept: tuple[Population, ...] = ()
    pending: tuple[Population, ...] = ()
    n_pending: int = 0

    def add(self, batch: Population) -> Self:
        grown = self._replace(pending=(*self.pending, batch), n_pending=self.n_pending + batch.f.shape[1])
        largest = max((run.f.shape[1] for run in self.kept), default=0)
        # A merge is quadratic, so it waits until there are as many new points as old ones.
        if grown.n_pending < max(largest, min(self.cap, SMALLEST_MERGE)):
            return grown
        return self._replace(kept=tuple(grown.fronts(None)), pending=(), n_pending=0)

    def fronts(self, extra: Population | None) -> list[Population]:
        """Each run's best points, counting `extra` too; an empty list if nothing has been evaluated."""
        batches = [*self.pending] if extra is None else [*self.pending, extra]
        if not batches:
            return list(self.kept)
        # New points come first: of those in a grid cell, a later one tends to be closer to the true front.
        new = concatenate(batches)
        fronts = []
        for run in range(len(new.f)):
            front = front_of(concatenate([one_run(new, run), *self.kept[run : run + 1]]))
            if front.f.shape[1] > self.cap:
                front = front.take(spread_rows(front.f[0], self.cap).unsqueeze(0))
            fronts.append(front)
        return fronts
