"""The loop that ask/tell, step() and run() share."""

import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from typing import TYPE_CHECKING

from torchmocsop._checks import is_bool
from torchmocsop.algorithm.state import Starting
from torchmocsop.evaluation.batch import Values
from torchmocsop.evaluation.evaluator import Evaluator
from torchmocsop.monitoring.progress import ProgressBar
from torchmocsop.runtime.optimization import Optimization
from torchmocsop.runtime.reporter import Reporter
from torchmocsop.runtime.signals import StopSignals
from torchmocsop.snapshot import Snapshot
from torchmocsop.storage.folder import RunFolder

if TYPE_CHECKING:
    from torchmocsop.evaluation.distributed import Ranks

Callback = Callable[[Snapshot], object]


class Loop:
    """Records values, and tells the log, the checkpoint and the callbacks when their time has come."""

    def __init__(
        self,
        optimization: Optimization,
        reporter: Reporter,
        evaluator: Evaluator | None,
        callbacks: tuple[Callback, ...],
    ) -> None:
        self.callbacks = callbacks
        self.stop_requested = False
        self.ranks: Ranks | None = None
        self._optimization, self._reporter, self._evaluator = optimization, reporter, evaluator
        self._signals = StopSignals()
        self._holds_folder = False

    def start(self, folder: RunFolder | None, *, resume: bool, distributed: bool) -> None:
        """Join the other ranks, if any, and open the run folder. All ranks get rank 0's state, or its refusal."""
        if distributed:
            from torchmocsop.evaluation.distributed import Ranks

            evaluator, settings = self._require_evaluator("distributed=True"), self._optimization.settings
            self.ranks = Ranks(evaluator.objective, settings.lower.device)
            evaluator.share(self.ranks, self.ranks.size)
        with ExitStack() as stack:
            if self._leads(stack) and folder is not None:
                self._reporter.open_folder(folder, resume)

    def save(self) -> None:
        if self.ranks is None or self.ranks.rank == 0:
            with ExitStack() as stack:
                self._hold_folder(stack)
                self._reporter.write_all()

    def begin_work(self) -> None:
        """In a caller's own loop, the folder is held until `save`."""
        if not self._holds_folder:
            self._reporter.claim_folder(yields=True)
        self._reporter.start_clock()
        self._reporter.stopped_by = None

    def accept(self, values: Values | None) -> None:
        if values is not None:
            self._optimization.record(values)
        self.settle()

    def settle(self) -> None:
        """Advance past the open batch if it is complete, as it may also be after an interruption."""
        before, reporter = self._optimization.progress.state, self._reporter
        self._optimization.advance()
        if reporter.folder is None and not self.callbacks:
            return
        state = self._optimization.progress.state
        is_new = state.generation > before.generation
        snapshot = reporter.snapshot() if is_new or (isinstance(before, Starting) and state is not before) else None
        if reporter.folder is not None and (snapshot is not None or reporter.folder.is_due()):
            self.begin_work()
            with self._signals.allowed(False), self._optimization.threads():
                if snapshot is not None:
                    reporter.logger().observe(snapshot)
                if reporter.folder.is_due():
                    reporter.write_checkpoint()
        if is_new and snapshot is not None:
            answers = [callback(snapshot) for callback in self.callbacks]
            self.stop_requested = any(is_bool(answer) and bool(answer) for answer in answers)

    def step(self) -> None:
        evaluator, optimization = self._require_evaluator("step()"), self._optimization
        with ExitStack() as stack:
            if not self._leads(stack):
                return
            generation = optimization.progress.state.generation
            self.begin_work()
            self.settle()
            self.require_points()
            with self._pool_paused_after(evaluator, sys.maxsize):
                while optimization.progress.state.generation <= generation and not optimization.is_exhausted:
                    self.accept(self._next_values(evaluator, sys.maxsize))

    def require_points(self) -> None:
        if self._optimization.is_exhausted:
            raise RuntimeError("every point of the space has been evaluated, as stop_requested says: call result()")

    def run(self, max_evals: int | None, max_time: float | None, tol: float | None, progress: bool | None) -> None:
        evaluator, reporter = self._require_evaluator("run()"), self._reporter
        with ExitStack() as stack:
            if not self._leads(stack):
                return
            if reporter.folder is not None:
                self._hold_folder(stack)
                # With nothing to save, the signals are best left to the caller.
                stack.enter_context(self._signals.caught())
                stack.callback(reporter.write_all)
                reporter.begin(max_evals, max_time)
            deadline = time.monotonic() + (math.inf if max_time is None else max_time)
            stack.callback(reporter.stop_clock)
            reporter.start_clock()
            reporter.stopped_by = None
            self._optimization.watch_convergence(tol)
            bar = ProgressBar(max_evals, max_time, start=self._optimization.progress.n_evals, enabled=progress)
            budget = sys.maxsize if max_evals is None else max_evals
            with bar, self._signals.allowed(True), self._pool_paused_after(evaluator, budget):
                stopped_by = self._loop(evaluator, budget, deadline, bar)
            reporter.stopped_by = stopped_by
            self._optimization.warn_of_failures()

    def _loop(self, evaluator: Evaluator, max_evals: int, deadline: float, bar: ProgressBar) -> str:
        optimization = self._optimization
        self.stop_requested = False
        self.settle()
        while (reason := self._reason_to_stop(max_evals, deadline)) is None:
            values = self._next_values(evaluator, max_evals - optimization.progress.n_evals)
            # An objective that swallowed the signal's exception was cut short, so its values are not to be trusted.
            self._signals.check()
            self.accept(values)
            bar.update(optimization.progress.n_evals)
        return reason

    def _reason_to_stop(self, max_evals: int, deadline: float) -> str | None:
        progress = self._optimization.progress
        if self._optimization.is_exhausted:
            return "exhausted"
        if self.stop_requested:
            return "callback"
        if progress.convergence is not None and progress.convergence.converged:
            return "tol"
        if progress.n_evals >= max_evals:
            return "max_evals"
        return "max_time" if time.monotonic() >= deadline else None

    @contextmanager
    def _pool_paused_after(self, evaluator: Evaluator, max_evals: int) -> Iterator[None]:
        """However the block ends, keep what an executor has finished. Only a signal does not wait for running calls."""
        optimization, is_signal = self._optimization, False
        try:
            yield
        except (KeyboardInterrupt, SystemExit):
            is_signal = True
            raise
        finally:
            if evaluator.pool is not None:
                evaluator.pool.pause(optimization.settings.lower, finish_running=not is_signal)
                if values := evaluator.pool.ready(optimization.open_batch(), max_evals - optimization.progress.n_evals):
                    optimization.record(values)

    def _next_values(self, evaluator: Evaluator, budget: int) -> Values | None:
        optimization, batch = self._optimization, self._optimization.open_batch()
        # The first batch gets a graph too, to find an objective without a gradient before much is spent.
        is_probe = optimization.progress.n_evals == batch.n_told and not optimization.is_training
        with optimization.threads() if evaluator.is_built_in else nullcontext():
            return evaluator.next_values(batch, budget, expect_gradient=optimization.settings.gradients and is_probe)

    def _hold_folder(self, stack: ExitStack) -> None:
        """Be the only writer until the stack closes. A callback may save in the middle of a run."""
        if self._reporter.folder is not None and not self._holds_folder:
            stack.callback(self._reporter.folder.lock.release)
            stack.callback(setattr, self, "_holds_folder", False)
            self._reporter.claim_folder(yields=False)
            self._holds_folder = True

    def _leads(self, stack: ExitStack) -> bool:
        """Whether this process searches. One that does not serves rank 0 to the end of its call, before returning."""
        if self.ranks is None:
            return True
        if self.ranks.rank == 0:
            stack.enter_context(self.ranks.leading(lambda: {**self._reporter.dump(), "stop": self.stop_requested}))
            return True
        state = self.ranks.serve()
        self._reporter.load(state, "the state of rank 0")
        self.stop_requested = state["stop"]
        return False

    def _require_evaluator(self, what: str) -> Evaluator:
        if self._evaluator is None:
            raise ValueError(f"{what} needs an objective, but this optimizer has objective=None: use ask() and tell()")
        return self._evaluator
