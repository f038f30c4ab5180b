"""The one owner of an optimizer's progress."""

import math
from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import partial
from typing import Any, NamedTuple

import torch
from torch import Tensor

from torchmocsop._warn import warn
from torchmocsop.algorithm.backend.devices import reads_freely
from torchmocsop.algorithm.backend.fusion import Fusion
from torchmocsop.algorithm.descent.training import Training
from torchmocsop.algorithm.discrete.search import GridSearch
from torchmocsop.algorithm.pareto.best import BestSet, front_of, one_run
from torchmocsop.algorithm.population import Population
from torchmocsop.algorithm.search import Search
from torchmocsop.algorithm.selection.aspirations import Aspirations
from torchmocsop.algorithm.state import Starting, State
from torchmocsop.evaluation.batch import OpenBatch, Values
from torchmocsop.evaluation.precision import without_autocast
from torchmocsop.evaluation.reader import ValueReader
from torchmocsop.problems import ModuleProblem
from torchmocsop.runtime.convergence import Convergence
from torchmocsop.runtime.initial import read_initial
from torchmocsop.runtime.settings import Settings
from torchmocsop.runtime.threads import search_threads


class Progress(NamedTuple):
    """A whole, immutable moment of an optimization."""

    state: State
    random: Tensor  # the generator's state
    n_failed: Tensor  # (runs,)
    n_constraints: int | None  # columns of g so far, those of equalities included
    best: BestSet | None
    seed: int
    ahead: dict[int, tuple[Tensor, Tensor]]  # see `OpenBatch`; it only ever gains entries
    convergence: Convergence | None = None  # while run() has a `tol`
    told: tuple[Values, ...] = ()  # the minimised values of the open batch's first `n_told` points
    n_told: int = 0
    asked: bool = False  # whether ask() has handed out the rest
    n_evals: int = 0
    n_grad_evals: int = 0
    has_failed: bool = False  # whether the user has been warned of a failure
    batches: dict[str, Any] | None = None  # the position after the last mini-batch whose values were recorded


def is_trained(network: ModuleProblem | None, settings: Settings) -> bool:
    """Whether `Training` takes the place of the search. A subclass's own `forward` may return anything."""
    return settings.gradients and network is not None and type(network).forward is ModuleProblem.forward


class Optimization:
    """Holds the current `Progress` and advances it with the search, which remembers nothing.

    Each change is one assignment, and the generator is wound back to the progress before it is used. So an exception
    or a signal at any moment leaves the old progress or the new, and what follows is bit for bit the same.
    """

    def __init__(
        self,
        settings: Settings,
        seed: int,
        given: Any,
        fusion: Fusion,
        network: ModuleProblem | None = None,
    ) -> None:
        self.settings, self.batches = settings, None if network is None else network.batches
        self.is_training = is_trained(network, settings)
        lower, runs = settings.lower, settings.runs
        self.generator = torch.Generator(lower.device).manual_seed(seed)
        self.reader = ValueReader(settings.n_obj, settings.objective_names, settings.equality_tol)
        initial = read_initial(given, settings, self.reader)
        best = None if settings.keep_best is None else BestSet(settings.keep_best)
        n_constraints = None
        x, f, g = initial or (None, None, None)
        if x is not None and f is not None and g is not None:
            n_constraints = g.shape[1]
            best = best and best.add(Population.evaluated(*(known.repeat(runs, 1, 1) for known in (x, f, g))))
        kind: Callable[..., Search] = Search
        if network is not None and self.is_training:
            kind = partial(Training, options=network.training_options)
            initial = initial or (network.initial.to(lower).clamp(lower, settings.upper), None, None)
        elif settings.encoding is not None and settings.encoding.grid is not None:
            kind = partial(GridSearch, grid=settings.encoding.grid)
        if settings.aspirations is not None:
            points = settings.flip(settings.aspirations.to(lower))
            kind = partial(kind, aspirations=Aspirations(points, settings.aspiration_width))
        self.search = kind(
            lower,
            settings.upper,
            n_obj=settings.n_obj,
            pop_size=settings.pop_size,
            runs=runs,
            preset=settings.preset,
            generator=self.generator,
            gradients=settings.gradients,
            noisy=settings.noisy,
            count_equalities=lambda: self.reader.layout.n_equalities,
            fusion=fusion,
        )
        state = self.search.start(initial)
        n_failed = torch.zeros(runs, dtype=torch.long, device=lower.device)
        self.progress = Progress(state, self.generator.get_state(), n_failed, n_constraints, best, seed, {})

    @property
    def objective_names(self) -> tuple[str, ...]:
        return self.reader.layout.names or tuple(f"f{index + 1}" for index in range(self.settings.n_obj))

    @property
    def is_exhausted(self) -> bool:
        """Whether every point of a finite space has its values."""
        left = self.points_left()
        return left is not None and left <= self.progress.n_told

    def threads(self) -> AbstractContextManager[None]:
        """The context for arithmetic that is not the user's."""
        settings = self.settings
        return search_threads(settings.runs, settings.pop_size, len(settings.lower), settings.n_obj)

    def open_batch(self) -> OpenBatch:
        progress, state = self.progress, self.progress.state

        def loss(f: Tensor, g: Tensor, rows: Tensor) -> Tensor:
            return self.search.descent_loss(state, self.settings.flip(f), g, rows)

        x = state.batch if (left := self.points_left()) is None else state.batch[:, :left]
        return OpenBatch(x, progress.n_told, progress.ahead, loss if state.wants_gradient else None)

    def watch_convergence(self, tol: float | None) -> None:
        """A watch with the same tolerance goes on, so that a resumed run stops where it would have."""
        watch = self.progress.convergence
        if tol != (watch and watch.tol):
            self.progress = self.progress._replace(convergence=None if tol is None else Convergence(tol))

    def record(self, values: Values) -> None:
        """Take the values, in the user's signs, of the open batch's next points."""
        progress, (f, g, gradient) = self.progress, values
        if progress.n_constraints == 0 and g.shape[2] and progress.n_evals > progress.n_told:
            progress = self._started_again()
        count, n_failed, is_free = f.shape[1], progress.n_failed, reads_freely(f)
        # max() propagates NaN.
        is_clean = is_free and not math.isnan((torch.maximum(f.max(), g.max()) if g.shape[2] else f.max()).item())
        if not is_clean:
            n_failed = n_failed + (f.isnan().any(2) | g.isnan().any(2)).sum(1)
        self.progress = progress._replace(
            told=(*progress.told, Values(self.settings.flip(f), g, gradient)),
            n_told=progress.n_told + count,
            asked=False,
            n_evals=progress.n_evals + count,
            n_grad_evals=progress.n_grad_evals + (0 if gradient is None else count),
            n_failed=n_failed,
            n_constraints=g.shape[2],
            batches=None if self.batches is None else self.batches.position(),
        )
        # An accelerator is asked only in generations 0, 1, 2, 4, 8 and so on, and when run() ends.
        if not is_clean and (is_free or progress.state.generation.bit_count() <= 1):
            self.warn_of_failures()

    def warn_of_failures(self) -> None:
        progress = self.progress
        if not progress.has_failed and (n_failed := int(progress.n_failed.sum())):
            self.progress = progress._replace(has_failed=True)
            warn(
                f"the objective returned NaN for {n_failed} of {self.settings.runs * progress.n_evals} points. Such "
                "evaluations count as failed (see n_failed) and rank last; the search goes on, and this warning is "
                "not repeated"
            )

    def advance(self) -> None:
        """If the open batch has all its values, pass them to the search, which opens the next."""
        progress = self.progress
        if progress.n_told < progress.state.batch.shape[1]:
            return
        f, g, gradient = Values.joined(progress.told)
        best = progress.best
        self.generator.set_state(progress.random)
        with without_autocast(f.device), self.threads():
            if best is not None and self._holds_candidates():
                best = best.add(Population.evaluated(progress.state.batch, f, g))
            state = self.search.advance(progress.state, f, g, gradient)
            watch = progress.convergence
            if watch is not None and state.generation > progress.state.generation:
                watch = watch.after(state.generation, self.search.preview(state, None))
        self.progress = progress._replace(
            state=state,
            random=self.generator.get_state(),
            best=best,
            convergence=watch,
            told=(),
            ahead={},
            n_told=0,
            asked=False,
        )

    def archive(self, *, with_open_batch: bool) -> Population:
        """The archive, which has no rows while nothing is known."""
        state, lower = self.progress.state, self.settings.lower
        if with_open_batch:
            with without_autocast(lower.device), self.threads():
                found = self.search.preview(state, self._told())
        else:
            found = state.known if isinstance(state, Starting) else state.archive.members
        if found and found.g.shape[2]:  # The search measures violations in units of its own.
            return Population.evaluated(found.x, found.f, found.g)
        widths = (len(lower), self.settings.n_obj, 0)
        return found or Population.evaluated(*(lower.new_empty(self.settings.runs, 0, width) for width in widths))

    def fronts(self) -> list[Population]:
        """Each run's best points, with the evaluated part of the open batch."""
        if self.progress.best is not None and (fronts := self.progress.best.fronts(self._told())):
            return fronts
        archive = self.archive(with_open_batch=True)
        with self.threads():
            return [front_of(one_run(archive, run)) for run in range(self.settings.runs)]

    def points_left(self) -> int | None:
        return self.search.points_left(self.progress.state) if isinstance(self.search, GridSearch) else None

    def _started_again(self) -> Progress:
        """The open batch as a first one: all before it crashed, so the search took it that there are no constraints."""
        progress, batch = self.progress, self.progress.state.batch
        self.generator.set_state(progress.random)
        state = self.search.start(None)
        state = state._replace(batch=torch.cat([batch, state.batch[:, batch.shape[1] :]], 1))
        best, watch = progress.best and BestSet(progress.best.cap), progress.convergence
        watch = watch and Convergence(watch.tol)
        return progress._replace(state=state, random=self.generator.get_state(), best=best, convergence=watch)

    def _holds_candidates(self) -> bool:
        """Training losses are not to be compared with those by which points are judged."""
        return not (self.is_training and self.progress.state.wants_gradient)

    def _told(self) -> Population | None:
        if not (self.progress.told and self._holds_candidates()):
            return None
        f, g, _ = Values.joined(self.progress.told)
        return Population.evaluated(self.progress.state.batch[:, : self.progress.n_told], f, g)
