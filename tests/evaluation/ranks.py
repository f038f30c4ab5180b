"""What each rank does in test_distributed.py: `python -m tests.evaluation.ranks SCENARIO FOLDER`."""

import os
import sys
from pathlib import Path

import torch

from tests.runtime.support import Recorder, fenced_line, make

# Seven rows split unevenly between two ranks, and the last piece, of one row, leaves a rank without work.
PLAIN = {"pop_size": 7, "preset": "paper"}, 50
WITH_GRADIENTS = {"pop_size": 7, "runs": 3, "gradients": True, "maximize": [True, False], "batch_size": 4}, 300


def succeed(rank, folder):
    recorder = Recorder(fenced_line)
    options, budget = PLAIN
    seed = None if rank else 0
    plain = make(recorder, distributed=True, log_dir=folder / f"run{rank}", seed=seed, **options)
    plain.step()
    plain.run(budget)
    options, budget = WITH_GRADIENTS
    descending = make(fenced_line, distributed=True, **options)
    descending.run(budget)
    sizes = [len(batch) for batch in recorder.batches]
    torch.save([plain.state_dict(), descending.state_dict(), sizes], folder / f"rank{rank}.pt")


def fail(rank, folder):
    """Each rank fails once and the run is called again; then the second rank fails for good."""

    def objective(x):
        if rank == culprit:
            raise ZeroDivisionError(f"the simulator crashed on {rank}")
        return fenced_line(x)

    options, budget = PLAIN
    optimizer, messages = make(objective, distributed=True, **options), []
    for culprit in (0, 1, None):  # noqa: B007
        try:
            optimizer.run(budget)
        except (RuntimeError, ZeroDivisionError) as error:
            messages.append(f"{type(error).__name__}: {error}")
    torch.save([optimizer.state_dict(), messages], folder / f"rank{rank}.pt")
    culprit = 1
    optimizer.run(2 * budget)


def die(rank, folder):
    def objective(x):
        if rank == 1 and len(recorder.batches) == 2:
            os._exit(1)
        return fenced_line(x)

    recorder = Recorder(objective)
    options, budget = PLAIN
    optimizer = make(recorder, distributed=True, log_dir=folder / "run", checkpoint_interval=3600, **options)
    torch.save([], folder / f"rank{rank}.pt")
    optimizer.run(budget)


if __name__ == "__main__":
    {"succeed": succeed, "fail": fail, "die": die}[sys.argv[1]](int(os.environ["RANK"]), Path(sys.argv[2]))
