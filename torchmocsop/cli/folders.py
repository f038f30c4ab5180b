"""Choosing the run folder, and finding a resumed run's settings in it."""

import itertools
import re
import time
from pathlib import Path
from typing import Any

from torchmocsop import read_metadata
from torchmocsop.cli.errors import UsageError

RUNS = Path("runs")
# Where a command's settings lie in a run's metadata.
KEY = "command_line"
VERSION = 1


def claim_new_folder(problem: str) -> Path:
    """An empty folder under `runs/`. It is created here, so that commands started together get different ones."""
    name = re.sub(r"[^\w.-]+", "_", problem.rpartition(":")[2].lower())[:60] + time.strftime("-%Y%m%d-%H%M%S")
    try:
        RUNS.mkdir(exist_ok=True)
        for attempt in itertools.count(1):
            folder = RUNS / (name if attempt == 1 else f"{name}-{attempt}")
            try:
                folder.mkdir()
            except FileExistsError:
                continue
            break
    except OSError as error:
        raise UsageError(f"cannot create a run folder under {RUNS.absolute()} ({error}); give --log-dir") from None
    return folder


def is_run_argument(argument: str) -> bool:
    """Whether the word after `--resume` means a run folder rather than a problem."""
    path = Path(argument).expanduser()
    return path.is_dir() or (":" not in argument and path.name != argument)


def newest_folder(problem: str | None) -> Path:
    """The folder under `runs/` that was last written by a command for this problem, or for any if None."""
    for folder in sorted(RUNS.glob("*/"), key=lambda path: path.stat().st_mtime_ns, reverse=True):
        try:
            stored = stored_command(folder)
        except UsageError:
            continue
        if stored is not None and (problem is None or stored["problem"].lower() == problem.lower()):
            return folder
    raise UsageError(f"--resume found no run {f'of {problem} ' if problem else ''}under {RUNS}/; give its --log-dir")


def stored_command(folder: Path) -> dict[str, Any] | None:
    """The `problem`, working `directory` and `flags` of the command that made the run, if a command did."""
    try:
        stored = read_metadata(folder).get(KEY)
    except FileNotFoundError:
        return None
    except (OSError, ValueError) as error:
        raise UsageError(str(error)) from None
    if stored is None:
        return None
    kinds = {"problem": str, "directory": str, "flags": dict}
    if not isinstance(stored, dict) or not all(isinstance(stored.get(key), kind) for key, kind in kinds.items()):
        raise UsageError(f"the command's settings in {folder} are damaged")
    if stored.get("version") != VERSION:
        raise UsageError(f"the command's settings in {folder} have version {stored.get('version')!r}, not {VERSION}")
    return stored
