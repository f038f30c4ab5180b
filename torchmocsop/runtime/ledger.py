"""The one place where an optimizer's progress changes."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import torch
from torch import Tensor

from torchmocsop._warn import warn
from torchmocsop.algorithm.population import Population
from torchmocsop.algorithm.search import Search
from torchmocsop.algorithm.state import State
from torchmocsop.runtime.best import BestSet, front_of, one_run
from torchmocsop.runtime.settings import Settings
from torchmocsop.space.box import Initial


class Values(NamedTuple):
    """What is known of k consecutive points of the open batch, in every run."""

    f: Tensor  # (runs, k, M), minimised
    g: Tensor  # (runs, k, C)
    gradient: Tensor | None = None  # (runs, k, D), of the search's descent loss


def joined(parts: tuple[Values, ...] | list[Values]) -> Values:
    if len(parts) == 1:
        return parts[0]
    gradients = [part.gradient for part in parts if part.gradient is not None]
    f, g = torch.cat([part.f for part in parts], 1), torch.cat([part.g for part in parts], 1)
    return Values(f, g, torch.cat(gradients, 1) if gradients else None)


class Record(NamedTuple):
    """A whole, immutable moment of an optimization. There is always an open batch."""

    state: State
    random: Tensor  # the generator's state
    batch: Tensor  # (runs, n, D)
    wants_gradient: bool
    n_failed: Tensor  # (runs,)
    n_constraints: int | None
    best: BestSet | None
    seed: int
    told: tuple[Values, ...] = ()  # the values of the batch's first `n_told` points
    n_told: int = 0
    asked: bool = False  # whether ask() has handed out the rest
    n_evals: int = 0
    n_grad_evals: int = 0
    has_failed: bool = False  # whether any of n_failed is positive, known without asking the device


class Ledger:
    """Holds the current `Record` and drives the search from it.

    Each change builds a new record and installs it by one assignment, and the search and its generator are wound
    back to the record before they are used. So an exception or a signal at any moment leaves either the old record
    or the new one, and what follows is bit for bit what would have followed anyway.
    """

    def __init__(self, settings: Settings, seed: int, initial: Initial | None, fuse: Callable[..., Any] | None) -> None:
        self.settings = settings
        lower, runs = settings.lower, settings.runs
        self._generator = torch.Generator(lower.device).manual_seed(seed)
        best = None if settings.keep_best is None else BestSet(settings.keep_best)
        n_constraints = None
        if initial is not None:
            x, f, g = initial
            if f is None or g is None:
                initial = (x.clamp(lower, settings.upper), None, None)
            else:
                f, n_constraints = settings.flip(f), g.shape[1]
                initial = (x, f, g)
                if best is not None:
                    best = best.add(Population.evaluated(*(known.repeat(runs, 1, 1) for known in (x, f, g))))
        self._search = Search(
            lower,
            settings.upper,
            n_obj=settings.n_obj,
            pop_size=settings.pop_size,
            runs=runs,
            preset=settings.preset,
            generator=self._generator,
            gradients=settings.gradients,
            noisy=settings.noisy,
            initial=initial,
            fuse=fuse,
        )
        batch = self._search.propose()
        self.record = Record(
            state=self._search.state,
            random=self._generator.get_state(),
            batch=batch,
            wants_gradient=self._search.wants_gradient,
            n_failed=torch.zeros(runs, dtype=torch.long, device=lower.device),
            n_constraints=n_constraints,
            best=best,
            seed=seed,
        )

    @property
    def search(self) -> Search:
        """The search, at the current record."""
        self._search.state = self.record.state
        return self._search

    def enter(self, values: Values) -> None:
        """Record the values of the open batch's next points."""
        record, (f, g, gradient) = self.record, values
        count, n_failed, has_failed = f.shape[1], record.n_failed, record.has_failed
        # max() propagates NaN. Reading it is the only wait for the device, and it ends with the first failure.
        if has_failed or math.isnan((torch.maximum(f.max(), g.max()) if g.shape[2] else f.max()).item()):
            n_failed, has_failed = n_failed + (f.isnan().any(2) | g.isnan().any(2)).sum(1), True
        self.record = record._replace(
            told=(*record.told, values),
            n_told=record.n_told + count,
            asked=False,
            n_evals=record.n_evals + count,
            n_grad_evals=record.n_grad_evals + (0 if gradient is None else count),
            n_failed=n_failed,
            has_failed=has_failed,
            n_constraints=g.shape[2],
        )
        if has_failed and not record.has_failed:
            warn(
                f"the objective returned NaN for {int(n_failed.sum())} of {len(f) * count} points. Such evaluations "
                "count as failed (see n_failed) and rank last; the search goes on, and this warning is not repeated"
            )

    def absorb(self) -> bool:
        """If the open batch has all its values, pass them to the search and open the next. Returns whether it did."""
        record = self.record
        if record.n_told < record.batch.shape[1]:
            return False
        f, g, gradient = joined(record.told)
        best = None if record.best is None else record.best.add(Population.evaluated(record.batch, f, g))
        self._generator.set_state(record.random)
        with self.settings.own_precision():
            self.search.absorb(f, g, gradient)
            self.record = self._opened(record, best)
        return True

    def reopen(self, stored: Mapping[str, Any], random: Tensor | int) -> Record:
        """A record at a stored search state, with the generator's stored state or a new seed. Nothing is installed."""
        if isinstance(random, int):
            self._generator.manual_seed(random)
        else:
            self._generator.set_state(random.cpu())
        self._search.load_state_dict(stored)
        return self._opened(self.record, self.record.best)

    def archive(self) -> Population | None:
        """The archive with the evaluated part of the open batch taken into account; None if nothing is known."""
        with self.settings.own_precision():
            return self.search.preview(self._told())

    def fronts(self) -> list[Population]:
        """Each run's best points."""
        record, settings = self.record, self.settings
        if record.best is not None:
            fronts = record.best.fronts(self._told())
        else:
            archive = self.archive()
            fronts = [] if archive is None else [front_of(one_run(archive, run)) for run in range(settings.runs)]
        return fronts or [no_points(settings, 1)] * settings.runs

    def _opened(self, record: Record, best: BestSet | None) -> Record:
        """The record's counts, at the search's next batch."""
        search = self._search
        batch = search.propose()
        return record._replace(
            state=search.state,
            random=self._generator.get_state(),
            batch=batch,
            wants_gradient=search.wants_gradient,
            best=best,
            told=(),
            n_told=0,
            asked=False,
        )

    def _told(self) -> Population | None:
        record = self.record
        if not record.told:
            return None
        f, g, _ = joined(record.told)
        return Population.evaluated(record.batch[:, : record.n_told], f, g)


def no_points(settings: Settings, runs: int) -> Population:
    widths = (len(settings.lower), settings.n_obj, 0)
    x, f, g = (settings.lower.new_empty(runs, 0, width) for width in widths)
    return Population(x, f, g, settings.lower.new_empty(runs, 0))
