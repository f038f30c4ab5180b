"""`torchmocsop run`."""

import argparse
import os
import shlex
import signal
import sys
import time
from contextlib import redirect_stdout, suppress
from pathlib import Path
from typing import Any

import torch

from torchmocsop import MOCSOPOptimizer, Result
from torchmocsop.cli import folders, summary
from torchmocsop.cli.errors import UsageError, refusals_as_usage_errors
from torchmocsop.cli.objective import load_objective

# The paper's budget.
EVALS_PER_OBJECTIVE = 30_000
_BUDGETS = ("max_evals", "max_time", "tol")
_NOT_STORED = ("command", "problem", "log_dir", "resume", "json", "progress", "distributed")
_PASSED_ON = (
    "pop_size",
    "preset",
    "seed",
    "runs",
    "device",
    "compile",
    "gradients",
    "noisy",
    "batch_size",
    "keep_best",
    "checkpoint_interval",
)


def main(arguments: argparse.Namespace) -> int:
    if arguments.distributed and not (arguments.log_dir and "RANK" in os.environ):
        raise UsageError("--distributed needs processes started by torchrun, and a --log-dir for them to share")
    speaks = not arguments.distributed or os.environ["RANK"] == "0"
    command, folder = _plan(arguments)
    # Whatever the user's code prints must not get into the JSON.
    with redirect_stdout(sys.stderr if arguments.json else sys.stdout):
        optimizer, folder = _build(command, folder, arguments)
        max_evals, max_time, tol = (command["flags"].get(name) for name in _BUDGETS)
        if max_evals is None and max_time is None and tol is None:
            max_evals = EVALS_PER_OBJECTIVE * optimizer.archive_f.shape[2]
        if speaks and not arguments.json:
            start = f", from {optimizer.n_evals:,} evaluations" if optimizer.n_evals else ""
            print(f"Solving {command['problem']} on {optimizer.device}{start}; logging to {folder}", file=sys.stderr)
        began = time.monotonic()
        try:
            with refusals_as_usage_errors():
                result: Result = optimizer.run(max_evals, max_time=max_time, tol=tol, progress=arguments.progress)
        except (KeyboardInterrupt, SystemExit) as stop:
            if isinstance(stop, SystemExit) and stop.code != 128 + signal.SIGTERM:
                raise
            if speaks:
                again = f"torchmocsop run --resume {shlex.quote(str(folder))}"
                print(f"Stopped after {optimizer.n_evals:,} evaluations. Carry on with: {again}", file=sys.stderr)
            return 128 + (signal.SIGTERM if isinstance(stop, SystemExit) else signal.SIGINT)
    if speaks:
        summary.report(summary.facts(result, folder) | {"seconds": time.monotonic() - began}, as_json=arguments.json)
    return 0


def _plan(arguments: argparse.Namespace) -> tuple[dict[str, Any], Path | None]:
    """The command to carry out, with a resumed run's stored flags beneath the given ones, and its folder if known."""
    flags = {name: value for name, value in vars(arguments).items() if value is not None and name not in _NOT_STORED}
    problem: str | None = arguments.problem
    if arguments.log_dir == "":
        raise UsageError("--log-dir must be the path of a folder, got ''")
    folder = None if arguments.log_dir is None else Path(arguments.log_dir).expanduser()
    directory = str(Path.cwd())
    if arguments.resume:
        if folder is None and problem is not None and folders.is_run_argument(problem):
            folder, problem = Path(problem).expanduser(), None
        folder = folder or folders.newest_folder(problem)
        stored = folders.stored_command(folder)
        if stored is None and problem is None:
            raise UsageError(f"{folder} holds no run that the command line started; give PROBLEM and --log-dir")
        if stored is not None and (problem is None or problem.lower() == stored["problem"].lower()):
            if problem is None:
                problem, directory = stored["problem"], stored["directory"]
            replaced = _BUDGETS if any(name in flags for name in _BUDGETS) else ()
            flags = {name: value for name, value in stored["flags"].items() if name not in replaced} | flags
    if not problem:
        raise UsageError("PROBLEM is needed, such as dtlz2 or file.py:name (see 'torchmocsop problems')")
    return {"version": folders.VERSION, "problem": problem, "directory": directory, "flags": flags}, folder


def _build(command: dict[str, Any], folder: Path | None, arguments: argparse.Namespace) -> tuple[MOCSOPOptimizer, Path]:
    flags = command["flags"]
    objective, keywords = load_objective(command["problem"], Path(command["directory"]), flags)
    keywords |= {name: flags[name] for name in _PASSED_ON if name in flags}
    if "dtype" in flags:
        keywords["dtype"] = torch.float64 if flags["dtype"] == "float64" else torch.float32
    is_new = folder is None
    folder = folder or folders.claim_new_folder(command["problem"])
    try:
        with refusals_as_usage_errors():
            optimizer = MOCSOPOptimizer(
                objective,
                log_dir=folder,
                resume=arguments.resume,
                distributed=bool(arguments.distributed),
                metadata={folders.KEY: command},
                **keywords,
            )
    except BaseException:
        if is_new:
            with suppress(OSError):
                folder.rmdir()
        raise
    return optimizer, folder
