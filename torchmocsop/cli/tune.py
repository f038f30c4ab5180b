"""`torchmocsop tune`."""

import argparse
import shlex
import sys
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack, redirect_stdout, suppress
from pathlib import Path
from typing import Any

from torchmocsop import tuning
from torchmocsop.cli import folders, study_summary
from torchmocsop.cli.errors import UsageError, refusals_as_usage_errors
from torchmocsop.cli.loading import load_member

DEFAULT_TRIALS = 100
_BUDGETS = ("max_trials", "max_total_steps", "max_time")
_SETTINGS = ("space", "objectives", "limits", "allowed", "initial", "max_steps", "trial_timeout", *_BUDGETS)


def main(arguments: argparse.Namespace) -> int:
    if arguments.log_dir == "":
        raise UsageError("--log-dir must be the path of a folder, got ''")
    # Whatever the user's code prints must not get into the JSON.
    with redirect_stdout(sys.stderr if arguments.json else sys.stdout), ExitStack() as stack:
        objective, keywords = _load(arguments)
        if (folder := arguments.log_dir) is None:
            folder = folders.claim_new_folder(arguments.objective)
            stack.callback(_remove_if_empty, folder)
        if arguments.workers is not None:
            keywords["executor"] = stack.enter_context(ProcessPoolExecutor(arguments.workers))
        if not arguments.json:
            print(f"Tuning {arguments.objective}; logging to {folder}", file=sys.stderr)
        try:
            with refusals_as_usage_errors():
                study = tuning.tune(
                    objective, **keywords, seed=arguments.seed, log_dir=folder, progress=arguments.progress
                )
        except tuning.TuningError as error:
            print(f"torchmocsop: error: {error}", file=sys.stderr)
            return 1
        except KeyboardInterrupt:
            again = f"--log-dir {shlex.quote(str(folder))}"
            print(f"Stopped. Carry on by repeating the command with {again}", file=sys.stderr)
            raise
    study_summary.report(study, Path(folder), None, as_json=arguments.json)
    return 0


def _load(arguments: argparse.Namespace) -> tuple[Any, dict[str, Any]]:
    """The function, and each setting from a flag, or else from a variable of its module in lower or upper case."""
    if ":" not in arguments.objective:
        raise UsageError(f"OBJECTIVE must be file.py:name or module:name, got {arguments.objective!r}")
    module, objective = load_member(arguments.objective, Path.cwd())
    flags = {name: value for name in _SETTINGS if (value := getattr(arguments, name, None)) is not None}
    if "objectives" in flags:
        flags["objectives"] = dict(map(_direction, flags["objectives"]))
    replaced = _BUDGETS if any(name in flags for name in _BUDGETS) else ()
    keywords = {
        name: getattr(module, spelling)
        for name in _SETTINGS
        for spelling in (name, name.upper())
        if name not in replaced and hasattr(module, spelling)
    } | flags
    if "space" not in keywords:
        raise UsageError(f"{arguments.objective} needs a variable `space` beside it, such as {{'lr': Float(0, 1)}}")
    if "objectives" not in keywords:
        raise UsageError(f"{arguments.objective} needs a variable `objectives` beside it, or --objectives loss=min")
    if all(keywords.get(name) is None for name in _BUDGETS):
        keywords["max_trials"] = DEFAULT_TRIALS
    return objective, keywords


def _direction(word: str) -> tuple[str, str]:
    name, _, direction = word.rpartition("=" if "=" in word else ":")
    if not name:
        raise UsageError(f"--objectives takes NAME=min or NAME=max, got {word!r}")
    return name, direction


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()
