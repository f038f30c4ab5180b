"""What an objective calls while it runs: `report` and `current_trial`."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from torchmocsop.tuning.goals import Goals
from torchmocsop.tuning.stopping import StoppingRule


class TrialStopped(Exception):
    """Raised by `report` when a trial is not worth going on with. Let it pass, or clean up and return.

    An objective may also raise it itself.
    """


class CurrentTrial:
    """The running trial, as its objective sees it."""

    def __init__(self, number: int, folder: Path) -> None:
        self.number, self._folder = number, folder

    @property
    def folder(self) -> Path:
        """The trial's own folder, made on first use: in `log_dir`, or without one among the temporary files."""
        self._folder.mkdir(parents=True, exist_ok=True)
        return self._folder


class LearningCurve:
    """The reports of a running trial, and the same as the rows that a stopping rule reads."""

    def __init__(self, goals: Goals) -> None:
        self._goals = goals
        self.reports: list[dict[str, Any]] = []
        self.rows: dict[int, list[float]] = {}
        self.stopped = False

    def add(self, metrics: Any, rule: StoppingRule | None) -> None:
        self.reports.append(report := self._goals.read_report(metrics))
        self.rows[len(self.reports)] = self._goals.curve_row(report)
        self.stopped = rule is not None and rule.stops(self.rows)


class _Context:
    def __init__(self, trial: CurrentTrial, on_report: Callable[[Any], None]) -> None:
        self.trial, self.on_report = trial, on_report
        self.older_threads = threading.enumerate()


_current: ContextVar[_Context | None] = ContextVar("torchmocsop_trial", default=None)
_in_this_process: list[_Context] = []


def report(metrics: Any) -> None:
    """Say that one step of the running trial is done, with the metrics so far. Outside a trial it does nothing.

    It takes whatever an objective may return. An objective that returns None is scored by its last report.

    Raises:
        TrialStopped: If `max_steps` was given, and the trial is unlikely to reach the front.
    """
    if (context := _find_context()) is not None:
        context.on_report(metrics)


def current_trial() -> CurrentTrial | None:
    """The `number` and `folder` of the running trial. None outside a trial."""
    return None if (context := _find_context()) is None else context.trial


@contextmanager
def running(trial: CurrentTrial, on_report: Callable[[Any], None]) -> Iterator[None]:
    token = _current.set(context := _Context(trial, on_report))
    _in_this_process.append(context)
    try:
        yield
    finally:
        _in_this_process.remove(context)
        _current.reset(token)


def _find_context() -> _Context | None:
    if (context := _current.get()) is not None:
        return context
    # A thread that the objective started has no context, but can only belong to a trial that is older than itself.
    older = [context for context in list(_in_this_process) if threading.current_thread() not in context.older_threads]
    return older[0] if len(older) == 1 else None
