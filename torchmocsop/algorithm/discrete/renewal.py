"""Making every row of a batch a valid point that has not been proposed before."""

from collections.abc import Callable

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchmocsop.algorithm.backend.constants import positions
from torchmocsop.algorithm.discrete.changes import change, choose_columns
from torchmocsop.algorithm.discrete.grid import Grid
from torchmocsop.algorithm.discrete.visited import Register, Visited
from torchmocsop.algorithm.population import Box, take_rows
from torchmocsop.algorithm.random import RandomSource

# A known point walks away until it is new. Each round changes so many variables, with this reach.
_ROUNDS = ((1, 0.0), (1, 0.25), (2, 0.5), (4, 0.75), (8, 1.0), (16, 1.0))
# With few variables, a round looks at several neighbours: it costs no more, and finds nearer ones.
_MOST_TRIES, _NUMBERS_PER_ROW = 8, 256

# From points `(runs, k, D)` to how much each is wanted, `(runs, k)`.
Score = Callable[[Tensor], Tensor]


class Renewal:
    """Moves batches onto the `grid` and replaces their known rows. With a `noisy` objective, points may repeat."""

    def __init__(self, grid: Grid, box: Box, random: RandomSource, runs: int, noisy: bool) -> None:
        self._grid, self._box, self._random, self._noisy = grid, box, random, noisy
        self._register = Register(grid, runs)
        self._tries = max(1, min(_MOST_TRIES, _NUMBERS_PER_ROW // len(grid.counts)))
        self._rounds = _ROUNDS if len(grid.movable) else ()

    def start(self, known: Tensor) -> Visited:
        """The memory of a search that begins with the values of the points `known`, `(runs, k, D)`."""
        marks, keys = self._register.nothing().marks, self._register.keys(self._grid.to_levels(known))
        return Visited(self._register.mark_(marks, keys), len(keys[0].unique()) if known.shape[1] else 0)

    def including(self, x: Tensor, visited: Visited) -> Visited:
        """The memory with a batch that `apply` has made."""
        visited = self._register.with_room(visited, x.shape[1])
        self._mark(self._grid.to_levels(x), visited.marks)
        return visited

    def apply(
        self, x: Tensor, visited: Visited, kept: Tensor | None = None, score: Score | None = None
    ) -> tuple[Tensor, Visited]:
        """The batch for `x`, `(runs, n, D)`. If a small space has fewer than n points left, those come first.

        The rows of the mask `kept` are never replaced. `score` chooses among a row's nearest replacements.
        """
        grid, register, n = self._grid, self._register, x.shape[1]
        levels = grid.to_levels(x)
        if self._noisy or not n:
            return grid.to_box(levels), visited
        visited = register.with_room(visited, n)
        repeats = self._mark(levels, visited.marks)
        if kept is not None:
            repeats &= ~kept
        drawn = self._random.uniform(len(_ROUNDS), n, 3, self._tries)
        for (width, reach), uniform in zip(self._rounds, drawn.unbind(1), strict=False):
            # Skipping the rows that are new changes nothing but the time, and only a CPU can tell without waiting.
            rows = repeats.any(0).nonzero().squeeze(1) if x.is_cpu else positions(n, x.device)
            if not len(rows):
                break
            old, repeated = levels.index_select(1, rows), repeats.index_select(1, rows)
            tries = self._neighbours(old, width, reach, uniform.index_select(1, rows))
            new = torch.where(
                repeated.unsqueeze(2), self._best(tries, visited.marks, score if width == 1 else None), old
            )
            levels.index_copy_(1, rows, new)
            repeats.index_copy_(1, rows, repeated & self._mark(new, visited.marks))
        if register.size and (not x.is_cpu or repeats.any()):
            levels = torch.where(repeats.unsqueeze(2), register.unmarked(visited.marks, repeats.cumsum(1)), levels)
            repeats &= self._mark(levels, visited.marks)
            if visited.n_rows > register.size:
                levels = take_rows(levels, repeats.byte().argsort(dim=1, stable=True))
        return grid.to_box(levels), visited

    def _mark(self, levels: Tensor, marks: Tensor) -> Tensor:
        """Mark the rows, and return the mask of those that were marked already or equal an earlier row."""
        keys = self._register.keys(levels)
        ordered, order = keys.sort(dim=1, stable=True)
        follows_equal = pad(ordered[:, 1:] == ordered[:, :-1], (1, 0))
        repeats = self._register.holds(marks, keys) | follows_equal.scatter(1, order, follows_equal)
        self._register.mark_(marks, keys)
        return repeats

    def _neighbours(self, levels: Tensor, width: int, reach: float, uniform: Tensor) -> Tensor:
        """`(runs, n, tries, D)` random points that differ from their row in up to `width` variables."""
        grid, (first, stride, value) = self._grid, uniform.unsqueeze(4).unbind(2)
        places = (first + stride * torch.arange(width, device=levels.device)).frac_()
        columns = choose_columns(grid, levels, grid.movable, places.flatten(2)).view(places.shape)
        tries = change(grid, self._box, levels.unsqueeze(2).expand(-1, -1, self._tries, -1), columns, value, reach)
        if len(grid.logarithmic):  # The box may not tell apart neighbours among millions of levels.
            tries = grid.to_levels(grid.to_box(tries))
        return tries

    def _best(self, tries: Tensor, marks: Tensor, score: Score | None) -> Tensor:
        """For each row one of its tries, and a new one if there is any."""
        if self._tries == 1:
            return tries.squeeze(2)
        merit = tries.new_zeros(tries.shape[:3]) if score is None else score(tries.flatten(1, 2)).view(tries.shape[:3])
        best = merit.masked_fill_(self._register.holds(marks, self._register.keys(tries)), -torch.inf).argmax(2)
        return tries.take_along_dim(best[..., None, None], 2).squeeze(2)
