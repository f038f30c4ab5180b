"""Evaluating the points of the open batch side by side, on a user's executor."""

from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import suppress
from typing import Any

from torch import Tensor

from torchmocsop.evaluation.batch import OpenBatch, Values
from torchmocsop.evaluation.objective import Objective
from torchmocsop.evaluation.reader import stacked
from torchmocsop.evaluation.single import pointwise, read_point

# Seconds between looks at the clock and, on Windows, at Ctrl-C.
_LONGEST_WAIT = 0.25


class PoolEvaluator:
    """Keeps the executor busy with a batch. Values go to the search in order; early ones wait in `batch.ahead`."""

    def __init__(self, function: pointwise, objective: Objective) -> None:
        self._function, self._objective = function, objective
        self._running: dict[Future[Any], int] = {}  # by the place in `batch.ahead`
        self._ahead: dict[int, tuple[Tensor, Tensor]] = {}
        self._submitted = 0

    def serves(self, batch: OpenBatch) -> bool:
        """Without an executor, only a batch that one has begun, as before a resume."""
        return self._function.executor is not None or bool(batch.ahead)

    def next_values(self, batch: OpenBatch, budget: int) -> Values | None:
        """The values of up to `budget` more points per run; None if the next point is still under way."""
        runs, size, _ = batch.x.shape
        if self._ahead is not batch.ahead:  # Another batch, or another state has been loaded.
            for future in self._running:
                future.cancel()
            self._running, self._ahead, self._submitted = {}, batch.ahead, 0
        budget = 1 if self._function.executor is None else budget
        first, stop = max(self._submitted, batch.n_told * runs), min(batch.n_told + budget, size) * runs
        if first < stop:
            busy = {*self._running.values(), *batch.ahead}
            places = [place for place in range(first, stop) if place not in busy]
            points = self._objective.points(batch.x.transpose(0, 1).flatten(0, 1)[places])
            for place, point in zip(places, points, strict=True):
                if self._function.executor is None:
                    (output,) = self._function.outputs([point])
                    batch.ahead[place] = read_point(self._objective.reader, output, batch.x)
                else:
                    self._running[self._function.submit(point)] = place
            self._submitted = stop
        if self.ready(batch, 1) is None:
            wait(self._running, _LONGEST_WAIT, FIRST_COMPLETED)
            # wait() does not report a future that was cancelled in the executor's queue.
            done = [future for future in self._running if future.done()]
            for future in sorted(done, key=self._running.__getitem__):
                self._collect(future, batch.x)
        return self.ready(batch, budget)

    def ready(self, batch: OpenBatch, budget: int) -> Values | None:
        """The values of the next points that all runs have."""
        runs, stop = len(batch.x), batch.n_told
        while stop < batch.n_told + budget and all(stop * runs + run in batch.ahead for run in range(runs)):
            stop += 1
        rows = [batch.ahead[point * runs + run] for run in range(runs) for point in range(batch.n_told, stop)]
        return batch.by_run([Values(*stacked(rows))]) if rows else None

    def pause(self, like: Tensor, *, finish_running: bool) -> None:
        """Withdraw the points that have not started, and keep the values of all that have ended."""
        self._submitted = 0
        self._running = {future: place for future, place in self._running.items() if not future.cancel()}
        try:
            if finish_running:
                wait(self._running)
        finally:
            for future in [future for future in self._running if future.done()]:
                # A point that raised is evaluated again, and raises then.
                if not future.cancelled() and future.exception() is None:
                    with suppress(Exception):
                        self._collect(future, like)
                self._running.pop(future, None)

    def _collect(self, future: Future[Any], like: Tensor) -> None:
        """A signal in here leaves the future for `pause` to collect."""
        try:
            values = read_point(self._objective.reader, self._function.output_of(future), like)
        except Exception:
            del self._running[future]
            raise
        self._ahead[self._running[future]] = values
        del self._running[future]
