"""`torchmocsop check`: run the self-test, and print a report that is fit for a bug report."""

import argparse
import json
import platform
import traceback
from collections.abc import Callable
from pathlib import Path

import torch

from torchmocsop import __version__
from torchmocsop.cli import self_test
from torchmocsop.cli.errors import UsageError
from torchmocsop.cli.summary import emit, table


def main(arguments: argparse.Namespace) -> int:
    device = _device(arguments.device)
    checks = self_test.CHECKS | ({"compile": self_test.compiled} if arguments.compile else {})
    facts = {
        "torchmocsop": __version__,
        "torch": torch.__version__,
        "python": platform.python_version(),
        "system": platform.platform(),
        "device": f"{device}, {torch.cuda.get_device_name(device)}" if device.type == "cuda" else str(device),
        "threads": torch.get_num_threads(),
    }
    if not arguments.json:
        emit("\n".join([*table([(name, str(fact)) for name, fact in facts.items()]), ""]))
    outcomes = {}
    for name, check in checks.items():
        passed, detail = _outcome(check, device)
        outcomes[name] = {"passed": passed, "detail": detail}
        if not arguments.json:
            emit(f"{name:12} {'ok' if passed else 'FAILED':7} {detail}")
    if arguments.json:
        emit(json.dumps({**facts, "checks": outcomes}))
    return 0 if all(outcome["passed"] for outcome in outcomes.values()) else 1


def _device(given: str | None) -> torch.device:
    if given is None:
        found = torch.accelerator.current_accelerator() if torch.accelerator.is_available() else None
        return found or torch.device("cpu")
    try:
        torch.ones(1, device=given).cpu()
    except Exception as error:  # Each backend has its own way of being absent.
        reason = str(error).partition("\n")[0][:120]
        raise UsageError(f"--device must be available here, such as cpu, got {given!r} ({reason})") from None
    return torch.device(given)


def _outcome(check: Callable[[torch.device], tuple[bool, str]], device: torch.device) -> tuple[bool, str]:
    """An exception fails its check alone. Its place is named without the user's folders."""
    try:
        return check(device)
    except Exception as error:
        package = Path(__file__).parents[1]
        frames = traceback.extract_tb(error.__traceback__)
        last = [frame for frame in frames if Path(frame.filename).is_relative_to(package)][-1]
        message = str(error).partition("\n")[0][:300]
        return False, f"{type(error).__name__} at {Path(last.filename).relative_to(package)}:{last.lineno}: {message}"
