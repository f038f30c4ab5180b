"""The `torchmocsop` command: arguments in, summary out."""

import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module

from torchmocsop.cli.arguments import build_parser
from torchmocsop.cli.errors import UsageError

__all__ = ["main"]


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status: 0, 2 for a usage mistake, or 128 plus a signal's number."""
    parser = build_parser()
    try:
        arguments = parser.parse_args(argv)
        if arguments.command is None:
            parser.print_help()
            return 0
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: print(f"torchmocsop: warning: {message}", file=sys.stderr)
            # Only now is torch imported, so help and most mistakes are answered at once.
            status: int = import_module(f"{__name__}.{arguments.command}").main(arguments)
    except UsageError as error:
        print("torchmocsop: error:", *str(error).splitlines(), file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    try:
        sys.stdout.flush()
    except BrokenPipeError:  # The reader, such as `head`, has had enough. Python would complain again on leaving.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return status
