"""The loop of `tune`: keeps the workers busy, and ends the search when that would only waste them."""

import contextlib
import functools
import tempfile
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from pathlib import Path

from torchmocsop._warn import warn
from torchmocsop.monitoring.progress import ProgressBar
from torchmocsop.tuning.budget import Budget
from torchmocsop.tuning.executors import Workers, killed_its_worker
from torchmocsop.tuning.failures import FailureWatch
from torchmocsop.tuning.scheduler import Scheduler
from torchmocsop.tuning.shipping import WorkerCannotStart
from torchmocsop.tuning.study import Study, study_of
from torchmocsop.tuning.trial import describe_error
from torchmocsop.tuning.worker import Job, Objective, Outcome

# Seconds between looks at whether a cluster has gained workers.
_POLL = 5.0


class TuningError(RuntimeError):
    """`tune` could not go on. `study` holds the trials that finished."""

    study: Study


class Runner:
    """One call's share of a study."""

    def __init__(
        self,
        scheduler: Scheduler,
        objective: Objective,
        workers: Workers,
        budget: Budget,
        patience: int | None,
        bar: ProgressBar,
    ) -> None:
        self._scheduler, self._objective, self._workers = scheduler, objective, workers
        self._budget, self._bar, state = budget, bar, scheduler.state
        self._failures = FailureWatch((t for t in state.trials if t.number not in state.retry), patience)
        self._in_flight: dict[Future[Outcome], int] = {}
        self._exhausted = False

    def run(self) -> bool:
        """Spend the budget. Returns whether the configurations ran out first."""
        try:
            self._keep_busy()
            if self._scheduler.state.finished and not self._failures.any_success:
                raise self._all_failed()
            self._failures.warn_of_last_streak()
        except BaseException as error:
            self._salvage(lost=isinstance(error, TuningError) and isinstance(error.__cause__, BrokenExecutor))
            raise
        finally:
            self._scheduler.close()
        return self._exhausted

    def _keep_busy(self) -> None:
        while True:
            for future in [future for future in self._in_flight if future.done()]:
                self._collect(future)
            # Failures come back sooner than successes, so trials in flight get their chance before giving up.
            in_doubt = self._failures.hopeless or self._failures.suspicious
            may_start = not in_doubt and self._has_room()
            if may_start and (trial := self._scheduler.ask()) is not None:
                goals, folder = self._scheduler.settings.goals, self._scheduler.settings.folder_of(trial.number)
                job = Job(self._objective, trial.params, trial.number, folder, goals, self._scheduler.rule)
                self._in_flight[self._submit(job)] = trial.number
            elif self._in_flight:
                wait(self._in_flight, _POLL, FIRST_COMPLETED)
            elif self._failures.suspicious:
                self._examine_streak()
            else:
                self._exhausted = may_start
                return

    def _has_room(self) -> bool:
        busy = len(self._in_flight)
        if not self._budget.allows(self._scheduler.state.spent, busy):
            return False
        # Trials whose worker died run again one at a time, so that only the one to blame fails.
        return not busy or (not self._scheduler.repeating_lost and busy < self._workers.slots)

    def _submit(self, job: Job) -> Future[Outcome]:
        try:
            return self._workers.submit(job)
        except Exception as error:
            raise self._executor_error(error) from error

    def _collect(self, future: Future[Outcome]) -> None:
        outcome, number = self._result(future), self._in_flight.pop(future)
        if outcome is None:
            self._scheduler.abandon(number, lost=True)
        else:
            self._record(number, outcome)

    def _result(self, future: Future[Outcome]) -> Outcome | None:
        """None if the trial's worker died, and the executor lives on."""
        try:
            return future.result()
        except Exception as error:  # The objective's are in the outcome, so this is the executor's own.
            if killed_its_worker(error):
                return None
            raise self._executor_error(error) from error

    def _record(self, number: int, outcome: Outcome) -> None:
        self._failures.add(self._scheduler.finish(number, outcome), outcome)
        self._bar.update(self._budget.position(self._scheduler.state.spent))

    def _examine_streak(self) -> None:
        """Stop, unless a configuration that worked before still does."""
        streak = self._failures.streak
        if (number := self._repeat_a_success()) is not None:
            warn(f"{len(streak)} trials in a row failed, but trial {number} worked when run again: the search goes on")
            self._failures.clear_suspicion()
            return
        self._scheduler.retry_later([trial.number for trial in streak])
        raise self._error(
            f"{len(streak)} trials in a row failed alike, and their parameters do not seem to be the cause. They cost "
            f"no budget and will be retried. {self._how_to_resume()} To go on regardless, pass "
            f"max_failure_streak=None. The first error:\n{self._failures.details[-len(streak)]}"
        )

    def _repeat_a_success(self) -> int | None:
        """Run the quickest complete trial again, without recording it. Returns its number if it works."""
        scheduler, settings = self._scheduler, self._scheduler.settings
        candidates = [
            (trial.seconds is None, trial.seconds or 0, trial.number, codes)
            for trial, (codes, _, repeatable) in scheduler.state.finished.values()
            if trial.state == "complete" and repeatable and settings.space.contains(codes) and settings.permits(codes)
        ]
        if not candidates:
            return None
        *_, number, codes = min(candidates)
        # Under a number and in a folder that no finished trial has, it overwrites nobody's weights.
        unused = scheduler.state.next_number
        params = settings.space.params(codes, functools.partial(scheduler.guard.hand_over, unused))
        try:
            with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
                job = Job(self._objective, params, unused, Path(folder), settings.goals, None)
                outcome = self._result(self._submit(job))
        finally:
            scheduler.guard.take_back(unused)
        return None if outcome is None or outcome.state == "failed" else number

    def _all_failed(self) -> TuningError:
        state, failures = self._scheduler.state, self._failures
        message = f"all {len(state.finished)} trials failed. "
        # Like failures are probably a bug. But a large failing region must not be retried for ever.
        codes = {trial.number: placement.codes for trial, placement in state.finished.values()}
        numbers = [trial.number for trial in failures.streak if codes[trial.number] not in state.retried]
        if numbers and len(failures.streak) == len(failures.details):
            self._scheduler.retry_later(numbers)
            message += "" if self._scheduler.folder is None else "The next call retries them. "
        if failures.hopeless and not failures.wrong_metrics:
            message += "If most of the space does fail, pass max_failure_streak=None. "
        first = failures.details[0] if failures.details else state.trials[0].error
        return self._error(f"{message}The first error:\n{first}")

    def _salvage(self, lost: bool) -> None:
        """Keep what has finished, and cancel the rest."""
        with contextlib.suppress(OSError):
            for future, number in self._in_flight.items():
                if not future.cancel() and future.done() and future.exception() is None:
                    self._record(number, future.result())
                else:
                    self._scheduler.abandon(number, lost=lost)

    def _executor_error(self, error: Exception) -> TuningError:
        if isinstance(error, WorkerCannotStart):
            return self._error(f"{error}. No trial was recorded as failed for this.")
        return self._error(f"the executor failed ({describe_error(error)}). {self._how_to_resume()}")

    def _how_to_resume(self) -> str:
        if (folder := self._scheduler.folder) is not None:
            return f"Finished trials are safe in {folder.path}. To resume, repeat the same call once that is mended."
        return (
            "Finished trials are in this error's `study`. To resume, pass them as "
            "initial=[(t.params, t.metrics) for t in error.study.trials if t.state == 'complete']; "
            "with a log_dir, repeating the call is enough."
        )

    def _error(self, message: str) -> TuningError:
        error = TuningError(message)
        error.study = study_of(self._scheduler)
        return error
