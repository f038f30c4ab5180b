"""Runs one trial, wherever that is, and sends back only plain data."""

import traceback
from collections.abc import Callable
from pathlib import Path
from time import monotonic
from typing import Any, NamedTuple

from torchmocsop.tuning.garbage import collecting_garbage
from torchmocsop.tuning.goals import Goals
from torchmocsop.tuning.reporting import CurrentTrial, LearningCurve, TrialStopped, running
from torchmocsop.tuning.stopping import StoppingRule
from torchmocsop.tuning.trial import describe_error

Objective = Callable[[dict[str, Any]], Any]


class Job(NamedTuple):
    """All that a worker needs, so that it never has to ask."""

    objective: Objective
    params: dict[str, Any]
    number: int
    folder: Path
    goals: Goals
    rule: StoppingRule | None


class Outcome(NamedTuple):
    """Errors are text, since an exception that cannot be unpickled would break a pool."""

    state: str
    metrics: dict[str, Any]
    curve: list[dict[str, Any]]
    error: str | None = None
    seconds: float | None = None
    traceback: str = ""
    raised: bool = False  # the objective did not get as far as returning


def run_job(job: Job) -> Outcome:
    with collecting_garbage():
        return call_objective(job)


def call_objective(job: Job, after_report: Callable[[dict[str, Any]], None] | None = None) -> Outcome:
    curve, started = LearningCurve(job.goals), monotonic()

    def on_report(metrics: Any) -> None:
        if not curve.stopped:
            curve.add(metrics, job.rule)
            if after_report is not None:
                after_report(curve.reports[-1])
        if curve.stopped:
            raise TrialStopped(f"trial {job.number} was stopped after {len(curve.reports)} steps")

    try:
        with running(CurrentTrial(job.number, job.folder), on_report):
            metrics, fault = job.goals.read_result(job.objective(job.params), curve.reports)
        outcome = Outcome("complete" if fault is None else "failed", metrics, curve.reports, fault)
    except Exception as error:
        curve.stopped |= isinstance(error, TrialStopped)
        outcome = Outcome("failed", {}, curve.reports, describe_error(error), None, traceback.format_exc(), raised=True)
    # A trainer may swallow `TrialStopped`, or wrap it in an error of its own.
    return (stopped(curve.reports) if curve.stopped else outcome)._replace(seconds=monotonic() - started)


def stopped(curve: list[dict[str, Any]]) -> Outcome:
    return Outcome("stopped", dict(curve[-1]) if curve else {}, curve)
