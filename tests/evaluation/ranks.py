"""What each rank does in test_distributed.py: `python -m tests.evaluation.ranks SCENARIO FOLDER`."""

import ctypes
import os
import sys
import time
import warnings
from pathlib import Path

import torch

from tests.isolated import set_loopback
from tests.runtime.support import Recorder, fenced_line, make
from torchmocsop import Choice, Float, Int, pointwise
from torchmocsop.evaluation import connection

# Seven rows split unevenly between two ranks, and the last piece, of one row, leaves a rank without work.
PLAIN = {"pop_size": 7, "preset": "paper"}, 50
WITH_GRADIENTS = {"pop_size": 7, "runs": 3, "gradients": True, "maximize": [True, False], "batch_size": 4}, 300

VARIABLES = {"a": Float(0, 1), "n": Int(0, 9, size=2), "kind": Choice(["solid", "broken"])}


def design(params):
    if params["kind"] == "broken":
        raise ZeroDivisionError
    a, (n, m) = params["a"], params["n"]
    return {"cost": a + n, "loss": m - n}, {"wide": m - 7}, {"half": a - 0.5}


def mixed(**keywords):
    """All of rank 0's first points crash, so it learns the columns from rank 1."""
    initial = [{"a": 0.5, "n": [n, n], "kind": "broken" if n < 4 else "solid"} for n in range(7)]
    options = {"variables": VARIABLES, "initial": initial, "equality_tol": 0.2, "keep_best": 9, "pop_size": 7}
    optimizer = make(pointwise(design, on_error="fail"), bounds=None, **options, **keywords)
    with warnings.catch_warnings(action="ignore"):
        return optimizer.run(60, tol=1e-3).to_dataframe().to_csv()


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
    torch.save([plain.state_dict(), descending.state_dict(), mixed(distributed=True), sizes], folder / f"rank{rank}.pt")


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


def restart(rank, folder):
    """The first attempt dies. The second resumes, and then makes many optimizers."""

    def objective(x):
        if rank == 1 and len(recorder.batches) == 2 and os.environ["TORCHELASTIC_RESTART_COUNT"] == "0":
            os._exit(1)
        return fenced_line(x)

    if rank == 1 and os.environ["TORCHELASTIC_RESTART_COUNT"] == "1":
        time.sleep(2)  # Rank 0 meanwhile finds only what the dead ranks left in the store.
    recorder, (options, budget) = Recorder(objective), PLAIN
    optimizer = make(recorder, distributed=True, log_dir=folder / "run", resume=True, **options)
    start = optimizer.n_evals
    optimizer.run(budget)
    kept, resources = [], []
    for _ in range(20):
        kept.append(make(fenced_line, distributed=True, **options))
        kept[-1].run(7)
        resources.append([len(list(Path("/proc/self", kind).glob("*"))) for kind in ("fd", "task")])
    torch.save([optimizer.state_dict(), start, resources], folder / f"rank{rank}.pt")


def vanish(rank, folder):
    """In a network namespace: an evaluation outlasts the keepalive's limit, and in a later one the network is gone."""

    def objective(x):
        if rank == 1 and len(recorder.batches) == 1:
            ctypes.PyDLL(None).sleep(4)  # Holds the GIL, as a simulator may.
        if rank == 1 and len(recorder.batches) == 3:
            time.sleep(0.5)
            set_loopback(up=False)
            time.sleep(8)
            set_loopback(up=True)
        return fenced_line(x)

    connection.KEEPALIVE.update(dict.fromkeys(connection.KEEPALIVE, 1))
    recorder, (options, budget) = Recorder(objective), PLAIN
    optimizer, message = make(recorder, distributed=True, **options), None
    try:
        optimizer.run(budget)
    except RuntimeError as error:
        message = str(error)
    torch.save([optimizer.n_evals, message], folder / f"rank{rank}.pt")


if __name__ == "__main__":
    globals()[sys.argv[1]](int(os.environ["RANK"]), Path(sys.argv[2]))
