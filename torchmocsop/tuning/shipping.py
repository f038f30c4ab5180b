"""Sending a job to another process, so that one which cannot be loaded there says why and kills no worker."""

import pickle
from multiprocessing.reduction import ForkingPickler
from typing import Any, Self

from torchmocsop.tuning.trial import describe_error
from torchmocsop.tuning.worker import Job


class WorkerCannotStart(Exception):
    """No trial is to blame for this."""

    @classmethod
    def died(cls) -> Self:
        return cls(
            "a worker process died before it ran any trial. Spawned workers import the main script, which must be a "
            "file that starts the search under `if __name__ == '__main__':`; a pool's initializer must not raise"
        )


class Shipped:
    """Unpickles as the job, or else as the error that loading it raised."""

    def __init__(self, job: Job) -> None:
        self._job = job

    def __reduce__(self) -> tuple[Any, ...]:
        return _load, (bytes(ForkingPickler.dumps(self._job)),)


def arrived(shipped: Job | Shipped | WorkerCannotStart) -> Job:
    if isinstance(shipped, WorkerCannotStart):
        raise shipped
    return shipped._job if isinstance(shipped, Shipped) else shipped


def _load(data: bytes) -> Any:
    try:
        return pickle.loads(data)
    except Exception as error:
        return WorkerCannotStart(
            f"a worker process cannot load the objective or its parameters ({describe_error(error)}). Spawned workers "
            "cannot see what a notebook or an `if __name__ == '__main__':` block defines: move it to a module that "
            "they can import"
        )
