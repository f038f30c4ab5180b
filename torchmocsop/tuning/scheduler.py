"""Starts and finishes a study's trials, for `Study` and for `tune` alike."""

import dataclasses
import functools
import time
from collections.abc import Mapping, Sequence
from typing import Any

from torchmocsop._fork import make_fork_safe
from torchmocsop._warn import warn
from torchmocsop.space.space import Codes
from torchmocsop.storage.trial_log import FORMAT, VERSION, Header, Record
from torchmocsop.tuning.folder import StudyFolder
from torchmocsop.tuning.mutation_guard import MutationGuard
from torchmocsop.tuning.reporting import LearningCurve
from torchmocsop.tuning.state import Settings, StudyState
from torchmocsop.tuning.stopping import StoppingRule
from torchmocsop.tuning.trial import Trial
from torchmocsop.tuning.worker import Outcome


@dataclasses.dataclass
class Running:
    codes: Codes
    curve: LearningCurve
    started: float = dataclasses.field(default_factory=time.monotonic)


def header_of(settings: Settings) -> Header:
    stamp = {"format": FORMAT, "version": VERSION, "seed": settings.seed}
    return stamp | settings.goals.describe() | {"max_steps": settings.max_steps} | settings.space.described


class Scheduler:
    """The folder is locked from `ask` until `release`."""

    def __init__(self, settings: Settings, state: StudyState, folder: StudyFolder | None) -> None:
        make_fork_safe()
        self.settings, self.state, self.folder = settings, state, folder
        self.running: dict[int, Running] = {}
        self.queue = list(filter(settings.space.contains, state.to_retry))  # goes before the engine's proposals
        self.guard = MutationGuard()
        self._header = header_of(settings)
        self._warned_of_reports = False

    @property
    def rule(self) -> StoppingRule | None:
        return None if self.settings.max_steps is None else self.state.stopper.rule()

    @property
    def repeating_lost(self) -> bool:
        """Whether a configuration that was lost with its worker is running again, or is the next to."""
        return any(
            self.state.times_lost[codes] for codes in (*self.queue[:1], *(r.codes for r in self.running.values()))
        )

    def begin(self, known: Mapping[Codes, dict[str, Any] | None], is_new: bool) -> None:
        """Write the header of a new log, record the `known` trials that have metrics, and queue the others."""
        try:
            if is_new:
                self._acquire()
            for codes, metrics in known.items():
                if self.state.engine.has_tried(codes):
                    continue
                if metrics is not None:
                    self._record(self.state.next_number, codes, Outcome("complete", metrics, []), given=True)
                elif self.settings.permits(codes):
                    self.queue.append(codes)
                else:
                    warn(f"initial holds {self.settings.space.params(codes)}, which is not allowed and will not run")
        finally:
            self.release()

    def ask(self) -> Trial | None:
        self._acquire()
        while (codes := self._next_codes()) is not None and self.state.times_lost[codes] >= 2:
            # Otherwise a configuration that kills its worker would end every resumed run.
            error = "the worker pool broke twice while it ran"
            self._record(self.state.next_number, codes, Outcome("failed", {}, [], error))
        if codes is None:
            return None
        number = self.state.next_number
        params = self.settings.space.params(codes, functools.partial(self.guard.hand_over, number))
        self.running[number] = Running(codes, LearningCurve(self.settings.goals))
        self.state.next_number += 1
        return Trial(number, params, folder=self.settings.folder_of(number))

    def finish(self, number: int, outcome: Outcome) -> Trial:
        """If the log cannot be written, the trial is still running and can be finished again."""
        running = self.running[number]
        if outcome.seconds is None:
            outcome = outcome._replace(seconds=time.monotonic() - running.started)
        trial = self._record(number, running.codes, outcome)
        if trial.state == "complete":
            self._check_reports(trial)
        return trial

    def abandon(self, number: int, *, lost: bool = False) -> None:
        """Put a running trial back in the queue. One that is `lost` with its worker twice counts as failed."""
        codes = self.running[number].codes
        if lost:
            self._record(number, codes, Outcome("lost", {}, []))
        else:
            self._forget(number)
        self.queue.insert(0, codes)

    def retry_later(self, numbers: Sequence[int]) -> None:
        """Unlearn these failed trials, and give their budget back."""
        if self.folder is not None:
            self.folder.acquire(len(self.state.records)).write_retry(numbers)
        next_number = self.state.next_number
        self.state = StudyState(self.settings, self.state.records, {*self.state.retry, *numbers})
        self.state.next_number = next_number
        self.queue += self.state.to_retry

    def release(self) -> None:
        """Let another writer have the folder, unless trials are running."""
        if self.folder is not None and not self.running:
            self.folder.release()

    def close(self) -> None:
        for number in reversed(list(self.running)):
            self.abandon(number)
        try:
            if self.folder is not None:
                self.folder.finish_board()
        finally:
            self.release()

    def _next_codes(self) -> Codes | None:
        busy = [running.codes for running in self.running.values()]
        while self.queue:
            codes = self.queue.pop(0)
            if not self.state.engine.has_tried(codes) and codes not in busy and self.settings.permits(codes):
                return codes
        return self.state.engine.propose(self.state.next_number, busy)

    def _acquire(self) -> None:
        if self.folder is not None:
            self.folder.acquire(len(self.state.records)).write_header(self._header)

    def _record(self, number: int, codes: Codes, outcome: Outcome, given: bool = False) -> Trial:
        state, metrics, curve, error, seconds = outcome[:5]
        params = self.settings.space.to_store(codes)
        record, board = Record(self._header, number, state, params, metrics, error, seconds, given, curve), None
        if self.folder is not None:
            self.folder.acquire(len(self.state.records)).write_record(record)
            board = self.folder.open_board(self.state)
        trial = self.state.add(record)
        self._forget(number)
        if board is not None and state != "lost":
            board.add(self.state.finished[len(self.state.records) - 1])
        return trial

    def _forget(self, number: int) -> None:
        self.running.pop(number, None)
        self.guard.take_back(number)

    def _check_reports(self, trial: Trial) -> None:
        if self.settings.max_steps is None or self._warned_of_reports:
            return
        missing = [name for name in self.settings.goals.names if not any(name in report for report in trial.curve)]
        too_many = trial.steps > self.settings.max_steps + 1  # A trainer may validate once before it starts.
        self._warned_of_reports = bool(missing or too_many)
        if missing:
            warn(f"max_steps is given, but trial {trial.number} never reported {missing}, so none can be stopped early")
        elif too_many:
            warn(f"trial {trial.number} reported {trial.steps} steps, but max_steps is {self.settings.max_steps}")
