"""One face for running trials here, on the standard library's pools and on Dask."""

import os
import pickle
import sys
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing.reduction import ForkingPickler
from typing import Any

from torchmocsop._checks import integer
from torchmocsop.tuning.shipping import Shipped, WorkerCannotStart, arrived
from torchmocsop.tuning.timeout import run_job_within, start_method
from torchmocsop.tuning.worker import Job, Objective, Outcome, run_job


class Workers:
    """Without an executor, `submit` runs the job before it returns."""

    def __init__(self, executor: Any, max_concurrent: int | None, timeout: float | None, objective: Objective) -> None:
        if executor is not None and not callable(getattr(executor, "submit", None)):
            raise TypeError(f"executor must be a concurrent.futures.Executor, got {executor!r}")
        if max_concurrent is not None:
            max_concurrent = integer(max_concurrent, "max_concurrent", 1)
            if executor is None and max_concurrent > 1:
                raise ValueError(f"max_concurrent must be 1 unless an executor is given, got {max_concurrent!r}")
        if timeout is not None:
            _check_timeout(executor, objective)
        if _is_dask(executor, "Client"):
            executor = executor.get_executor()
        self._executor, self._max_concurrent, self._timeout = executor, max_concurrent, timeout
        self._on_dask = _is_dask(executor, "ClientExecutor")
        self._pool_answered = False

    @property
    def slots(self) -> int:
        """How many trials may be in flight. A Dask cluster may grow or shrink meanwhile."""
        if self._executor is None or self._max_concurrent is not None:
            return self._max_concurrent or 1
        if self._on_dask:
            return max(1, sum(self._executor._client.nthreads().values()))
        return getattr(self._executor, "_max_workers", None) or os.cpu_count() or 1

    def submit(self, job: Job) -> Future[Outcome]:
        future: Future[Outcome]
        if self._executor is None:
            future = Future()
            future.set_result(_run(job, self._timeout))
        elif isinstance(self._executor, ProcessPoolExecutor):
            self._check_pool()
            future = self._executor.submit(_run, Shipped(job), self._timeout)
        else:
            # Dask would hash the job, and take two like calls for one.
            future = self._executor.submit(_run, job, self._timeout, **({"pure": False} if self._on_dask else {}))
        return future

    def _check_pool(self) -> None:
        """A pool that cannot start breaks just like one that a trial killed, so it first gets a harmless call."""
        if not self._pool_answered:
            future = self._executor.submit(int)
            if isinstance(future.exception(), BrokenExecutor):
                raise WorkerCannotStart.died()
            self._pool_answered = True


def killed_its_worker(error: BaseException | None) -> bool:
    """Whether this is Dask's word for one trial whose worker died. The cluster goes on."""
    return _is_dask(error, "KilledWorker")


def _run(job: Job | Shipped, timeout: float | None) -> Outcome:
    return run_job(arrived(job)) if timeout is None else run_job_within(timeout, arrived(job))


def _is_dask(value: object, name: str) -> bool:
    return any(kind.__name__ == name and kind.__module__.startswith("distributed.") for kind in type(value).__mro__)


def _check_timeout(executor: Any, objective: Objective) -> None:
    if isinstance(executor, ThreadPoolExecutor):
        raise ValueError(
            "trial_timeout cannot end a trial that hangs in a thread; use a ProcessPoolExecutor, or no executor"
        )
    if executor is None and start_method() == "spawn":
        try:
            ForkingPickler.dumps(objective)
        except (pickle.PicklingError, AttributeError, TypeError) as error:
            reason = "once CUDA is in use" if sys.platform == "linux" else "on this system"
            raise TypeError(
                f"trial_timeout runs each trial in a process of its own, and {reason} that needs an objective that "
                f"pickles, such as a function of a module ({error})"
            ) from None
