"""`tune`: runs a study's trials, here or on an executor."""

import contextlib
import os
import traceback
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from typing import Any, NamedTuple

from torchmocsop._checks import integer
from torchmocsop._warn import warn
from torchmocsop.monitoring.progress import ProgressBar
from torchmocsop.space.variables import Parameter
from torchmocsop.tuning.goals import Limits
from torchmocsop.tuning.study import Known, PerObjective, Study
from torchmocsop.tuning.trial import Trial, describe_error, plain

Objective = Callable[[dict[str, Any]], Any]
# Even if half of a space fails, this many failures in a row come by chance only once in 256 studies.
_OPENING_FAILURES = 8


class TuningError(RuntimeError):
    """`tune` could not go on. `study` holds the trials that finished."""

    study: Study


def tune(
    objective: Objective,
    space: Mapping[str, Parameter],
    *,
    objectives: Mapping[str, str],
    max_trials: int,
    limits: Limits | None = None,
    initial: Iterable[Known] | None = None,
    seed: int | None = None,
    log_dir: str | os.PathLike[str] | None = None,
    reference_point: PerObjective | None = None,
    executor: Executor | None = None,
    max_concurrent: int | None = None,
    progress: bool | None = None,
) -> Study:
    """Search `space` for the best trade-offs among `objectives`, trying no configuration twice.

    Args:
        objective: From a dict of parameters to a dict of metrics. If it raises, that trial fails and the rest go on.
        space: A `Float`, `Int` or `Choice` for each name.
        objectives: "min" or "max" for each metric to optimise.
        max_trials: Calls of `objective`, counting those of earlier runs in `log_dir`.
        limits: `(low, high)` for each metric that must stay in a range, with None for an open end.
        initial: Configurations to try first, or `(params, metrics)` pairs that need no call.
        seed: Fixes the proposals of a serial search. None draws one, or takes the one in `log_dir`.
        log_dir: The folder for the trial log and TensorBoard. A study found there is resumed.
        reference_point: For the logged hypervolume. By default it is fixed from the first trials.
        executor: Runs the trials. It stays open afterwards.
        max_concurrent: Trials in flight on `executor`. By default, as many as it has workers.
        progress: Show a bar. None does so on a terminal.

    Raises:
        TuningError: If the first trials all fail, or the executor does.
    """
    if not callable(objective):
        raise TypeError(f"objective must be a function from parameters to metrics, got {objective!r}")
    max_trials = integer(max_trials, "max_trials", 0)
    if executor is not None and not callable(getattr(executor, "submit", None)):
        raise TypeError(f"executor must be a concurrent.futures.Executor, got {executor!r}")
    if max_concurrent is None:
        max_concurrent = getattr(executor, "_max_workers", None) or (1 if executor is None else os.cpu_count() or 1)
    max_concurrent = integer(max_concurrent, "max_concurrent", 1)
    if executor is None and max_concurrent > 1:
        raise ValueError(f"max_concurrent must be 1 unless an executor is given, got {max_concurrent!r}")
    study = Study(
        space,
        objectives=objectives,
        limits=limits,
        initial=initial,
        seed=seed,
        log_dir=log_dir,
        reference_point=reference_point,
    )
    with ProgressBar(max_trials, None, start=min(study.n_trials, max_trials), enabled=progress) as bar:
        _Run(study, objective, executor, bar).spend(max_trials, max_concurrent)
    if study.n_trials < max_trials:
        warn(f"every configuration has been tried: stopping after {study.n_trials} of {max_trials} trials")
    if study.trials and not any(trial.feasible for trial in study.trials):
        warn("no trial met the limits; the front holds those that came closest")
    return study


class _Outcome(NamedTuple):
    metrics: Any = None
    error: str | None = None
    traceback: str = ""


def _evaluate(objective: Objective, params: dict[str, Any]) -> _Outcome:
    """Runs in the worker and sends back only plain data: an exception that cannot be unpickled would break a pool."""
    try:
        return _Outcome(plain(objective(params)))
    except Exception as error:
        return _Outcome(None, describe_error(error), traceback.format_exc())


class _Run:
    """One call's share of a study."""

    def __init__(self, study: Study, objective: Objective, executor: Executor | None, bar: ProgressBar) -> None:
        self._study, self._objective, self._executor, self._bar = study, objective, executor, bar
        self._in_flight: dict[Future[_Outcome], Trial] = {}
        self._any_success = any(trial.state == "complete" for trial in study.trials)
        self._opening_failures: list[str] = []

    def spend(self, max_trials: int, max_concurrent: int) -> None:
        study = self._study
        try:
            while True:
                for future in [future for future in self._in_flight if future.done()]:
                    self._collect(future)
                # Failures come back sooner than successes, so trials in flight get their chance before giving up.
                hopeless = not self._any_success and len(self._opening_failures) >= _OPENING_FAILURES
                room = min(max_concurrent, max_trials - study.n_trials) - len(self._in_flight)
                if room > 0 and not hopeless and (trial := study.ask()) is not None:
                    self._start(trial)
                elif self._in_flight:
                    wait(self._in_flight, return_when=FIRST_COMPLETED)
                else:
                    break
        except BaseException as error:
            self._salvage(lost=isinstance(error, TuningError) and isinstance(error.__cause__, BrokenExecutor))
            raise
        finally:
            study.close()
        if study.trials and not self._any_success:
            first = self._opening_failures[0] if self._opening_failures else study.trials[0].error
            advice = "" if study.log_dir is None else f"Failed trials in {study.log_dir} are not repeated. "
            raise self._error(f"all {len(study.trials)} trials failed. {advice}The first error:\n{first}")

    def _start(self, trial: Trial) -> None:
        if self._executor is None:
            self._record(trial, _evaluate(self._objective, dict(trial.params)))
            return
        try:
            self._in_flight[self._executor.submit(_evaluate, self._objective, dict(trial.params))] = trial
        except Exception as error:
            self._study.abandon(trial)
            raise self._executor_error(error) from error

    def _collect(self, future: Future[_Outcome]) -> None:
        try:
            outcome = future.result()
        except Exception as error:  # `_evaluate` catches the objective's, so this is the executor's own.
            raise self._executor_error(error) from error
        self._record(self._in_flight.pop(future), outcome)

    def _record(self, trial: Trial, outcome: _Outcome) -> None:
        finished = self._study.tell(trial, outcome.metrics, error=outcome.error)
        self._any_success |= finished.state == "complete"
        if not self._any_success:
            self._opening_failures.append(f"{outcome.traceback or finished.error}\nwith {finished.params}")
        self._bar.update(self._study.n_trials)

    def _salvage(self, lost: bool) -> None:
        """Keep what has finished, and cancel the rest."""
        with contextlib.suppress(OSError):
            for future, trial in self._in_flight.items():
                if not future.cancel() and future.done() and future.exception() is None:
                    self._record(trial, future.result())
                else:
                    self._study.abandon(trial, lost=lost)

    def _executor_error(self, error: Exception) -> TuningError:
        folder = self._study.log_dir
        if folder is None:
            advice = (
                "Finished trials are in this error's `study`. To resume, pass them as "
                "initial=[(t.params, t.metrics) for t in error.study.trials if t.error is None]; "
                "with a log_dir, repeating the call is enough."
            )
        else:
            advice = f"Finished trials are safe in {folder}. To resume, repeat the same call with a working executor."
        return self._error(f"the executor failed ({describe_error(error)}). {advice}")

    def _error(self, message: str) -> TuningError:
        error = TuningError(message)
        error.study = self._study
        return error
