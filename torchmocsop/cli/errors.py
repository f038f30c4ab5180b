"""Telling a usage mistake, which gets one line, from a fault in the user's own code, which keeps its traceback."""

import traceback
from collections.abc import Iterator
from contextlib import contextmanager


class UsageError(Exception):
    """A mistake in the command; the message is all that the user needs to see."""


@contextmanager
def refusals_as_usage_errors() -> Iterator[None]:
    """Turn the package's refusal of an input into a `UsageError`, unless it passed through the user's code."""
    try:
        yield
    except (ValueError, TypeError, OSError, MemoryError, RuntimeError) as error:
        # Any other RuntimeError is a fault, in torch or on another rank.
        if isinstance(error, RuntimeError) and not str(error).startswith("gradients=True needs"):
            raise
        modules = (str(frame.f_globals.get("__name__")) for frame, _ in traceback.walk_tb(error.__traceback__))
        if any(module.partition(".")[0] not in ("torchmocsop", "torch", "contextlib", "pathlib") for module in modules):
            raise
        raise UsageError(str(error).replace("pass resume=True", "pass --resume")) from error
