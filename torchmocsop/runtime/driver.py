"""The loop that ask/tell, step() and run() share."""

import math
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack
from typing import TYPE_CHECKING

from torchmocsop._checks import is_bool
from torchmocsop.evaluation.evaluator import Evaluator
from torchmocsop.monitoring.progress import ProgressBar
from torchmocsop.runtime.ledger import Ledger, Values
from torchmocsop.runtime.reporter import Reporter
from torchmocsop.runtime.signals import StopSignals
from torchmocsop.snapshot import Snapshot
from torchmocsop.storage.folder import RunFolder

if TYPE_CHECKING:
    from torchmocsop.evaluation.distributed import Team

Callback = Callable[[Snapshot], object]


class Driver:
    """Moves values into the ledger, and tells the log, the checkpoint and the callbacks when their time has come."""

    def __init__(
        self, ledger: Ledger, reporter: Reporter, evaluator: Evaluator | None, callbacks: tuple[Callback, ...]
    ) -> None:
        self.callbacks = callbacks
        self.stop_requested = False
        self.team: Team | None = None
        self._ledger, self._reporter, self._evaluator = ledger, reporter, evaluator
        self._signals = StopSignals()

    def start(self, folder: RunFolder | None, *, resume: bool, distributed: bool) -> None:
        """Join the other ranks, if any, and open the run folder. All ranks get rank 0's state, or its refusal."""
        if distributed:
            from torchmocsop.evaluation.distributed import Team

            evaluator, settings = self._require_evaluator("distributed=True"), self._ledger.settings
            self.team = Team(evaluator.objective, settings.lower.device)
            evaluator.share(self.team, self.team.size)
        with ExitStack() as stack:
            if self._leads(stack) and folder is not None:
                self._reporter.open_folder(folder, resume)

    def save(self) -> None:
        if self.team is None or self.team.rank == 0:
            self._reporter.write_all()

    def accept(self, values: Values) -> None:
        self._ledger.enter(values)
        self.settle()

    def settle(self) -> None:
        """Absorb the open batch if it is complete, as it may also be after an interruption."""
        before, reporter = self._ledger.record.state, self._reporter
        absorbed = self._ledger.absorb()
        if reporter.folder is None and not self.callbacks:
            return
        is_new = self._ledger.record.state.generation > before.generation
        snapshot = reporter.snapshot() if is_new or (absorbed and before.archive is None) else None
        if reporter.folder is not None and (snapshot is not None or reporter.folder.is_due()):
            with self._signals.allowed(False):
                if snapshot is not None:
                    reporter.logger().observe(snapshot)
                if reporter.folder.is_due():
                    reporter.write_checkpoint()
        if is_new and snapshot is not None:
            answers = [callback(snapshot) for callback in self.callbacks]
            self.stop_requested = any(is_bool(answer) and bool(answer) for answer in answers)

    def step(self) -> None:
        evaluator, ledger = self._require_evaluator("step()"), self._ledger
        with ExitStack() as stack:
            if not self._leads(stack):
                return
            generation = ledger.record.state.generation
            self._reporter.start_clock()
            self.settle()
            while ledger.record.state.generation == generation:
                self.accept(evaluator.next_values(ledger, sys.maxsize))

    def run(self, max_evals: int | None, max_time: float | None, progress: bool | None) -> None:
        evaluator, reporter = self._require_evaluator("run()"), self._reporter
        with ExitStack() as stack:
            if not self._leads(stack):
                return
            if reporter.folder is not None:
                # With nothing to save, the signals are best left to the caller.
                stack.enter_context(self._signals.caught())
                stack.callback(reporter.write_all)
                reporter.logger().begin(self._ledger.record.n_evals, max_evals, max_time)
            deadline = time.monotonic() + (math.inf if max_time is None else max_time)
            stack.callback(reporter.stop_clock)
            reporter.start_clock()
            bar = ProgressBar(max_evals, max_time, start=self._ledger.record.n_evals, enabled=progress)
            with bar, self._signals.allowed(True):
                self._loop(evaluator, sys.maxsize if max_evals is None else max_evals, deadline, bar)

    def _loop(self, evaluator: Evaluator, max_evals: int, deadline: float, bar: ProgressBar) -> None:
        ledger = self._ledger
        self.stop_requested = False
        self.settle()
        while ledger.record.n_evals < max_evals and not self.stop_requested and time.monotonic() < deadline:
            values = evaluator.next_values(ledger, max_evals - ledger.record.n_evals)
            # An objective that swallowed the signal's exception was cut short, so its values are not to be trusted.
            self._signals.check()
            self.accept(values)
            bar.update(ledger.record.n_evals)

    def _leads(self, stack: ExitStack) -> bool:
        """Whether this process searches. One that does not serves rank 0 to the end of its call, before returning."""
        if self.team is None:
            return True
        if self.team.rank == 0:
            stack.enter_context(self.team.leading(lambda: {**self._reporter.dump(), "stop": self.stop_requested}))
            return True
        state = self.team.serve()
        self._reporter.load(state, "the state of rank 0")
        self.stop_requested = state["stop"]
        return False

    def _require_evaluator(self, what: str) -> Evaluator:
        if self._evaluator is None:
            raise ValueError(f"{what} needs an objective, but this optimizer has objective=None: use ask() and tell()")
        return self._evaluator
