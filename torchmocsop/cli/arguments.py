"""The commands and their flags."""

import argparse
import math
import re
from contextlib import suppress
from decimal import Decimal, InvalidOperation
from typing import Any, NoReturn

from torchmocsop import __version__
from torchmocsop.cli.errors import UsageError

_RUN_EXAMPLES = """examples:
  torchmocsop run dtlz2 --n-obj 5
  torchmocsop run design.py:objective --n-obj 2 --n-var 10 --lower 0 --upper 1
  torchmocsop run pymoo.problems.multi:OSY --tol 1e-3
  torchmocsop run --resume runs/dtlz2-20260101-120000
"""
_TUNE_HELP = """The function's module defines `space` and `objectives`, in lower or upper case. It may also define
`limits`, `allowed`, `initial`, `max_steps`, `trial_timeout` and the budgets; a flag goes before a variable.

example:
  torchmocsop tune search.py:train --max-steps 40 --max-total-steps 1000
"""


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, formatter_class=argparse.RawDescriptionHelpFormatter, **options)
        # Before Python 3.13 argparse takes -1e-3 for a flag.
        self._negative_number_matcher = re.compile(r"-(\.?\d|inf)")

    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message} (see '{self.prog} --help')")


class _Numbers(argparse.Action):
    """Numbers separated by spaces or by commas.

    With `const="scalar"` a single one is not put in a list, and with `const="points"` each use of the flag adds a list.
    """

    def __call__(
        self, parser: argparse.ArgumentParser, namespace: argparse.Namespace, values: Any, flag: str | None = None
    ) -> None:
        try:
            numbers = [float(word) for word in " ".join(values).replace(",", " ").split()]
        except ValueError:
            numbers = []
        if not numbers or not all(map(math.isfinite, numbers)):
            raise argparse.ArgumentError(self, f"expected finite numbers, got {' '.join(values)!r}")
        if self.const == "points":
            setattr(namespace, self.dest, [*(getattr(namespace, self.dest) or ()), numbers])
        else:
            setattr(namespace, self.dest, numbers[0] if self.const == "scalar" and len(numbers) == 1 else numbers)


def _whole_number(text: str) -> int:
    """Also 4.5e6 and 4,500,000."""
    try:
        number = Decimal(text.replace(",", "") if re.fullmatch(r"\d{1,3}(,\d{3})+", text) else text)
        if 0 <= number < 2**64 and number == int(number):
            return int(number)
    except InvalidOperation:
        pass
    raise argparse.ArgumentTypeError(f"expected a whole number from 0 to 2**64 - 1, got {text!r}")


def _count(text: str) -> int:
    try:
        if number := _whole_number(text):
            return number
    except argparse.ArgumentTypeError:
        pass
    raise argparse.ArgumentTypeError(f"expected a whole number of at least 1, got {text!r}")


def _seconds(text: str) -> float:
    try:
        if 0 <= float(text) < math.inf:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"expected a number of seconds, got {text!r}")


def _share(text: str) -> float:
    with suppress(ValueError):
        if 0 < float(text) <= 1:
            return float(text)
    raise argparse.ArgumentTypeError(f"expected a share above 0 and at most 1, got {text!r}")


def build_parser() -> argparse.ArgumentParser:
    """A flag of `run` that is not given stays None, so that a resumed run can tell it from a stored setting."""
    parser = _Parser(prog="torchmocsop", description="Many-objective optimization with MOCSOP, in PyTorch.")
    parser.add_argument("--version", action="version", version=f"torchmocsop {__version__}")
    commands = parser.add_subparsers(dest="command", title="commands", metavar="COMMAND")

    def command(name: str, purpose: str, epilog: str | None = None, usage: str | None = None) -> Any:
        description = f"{purpose[0].upper()}{purpose[1:]}."
        subparser = commands.add_parser(name, help=purpose, description=description, epilog=epilog, usage=usage)
        subparser.add_argument("--json", action="store_true", help="print JSON on standard output, and nothing else")
        return subparser

    _add_run_flags(command("run", "solve a problem and log to TensorBoard", _RUN_EXAMPLES, "%(prog)s PROBLEM [flags]"))
    _add_tune_flags(command("tune", "search a training function's parameters", _TUNE_HELP))
    show = command("show", "print a run's or a study's summary and its knee, or its best row for some weights")
    show.add_argument("folder", metavar="RUN", help="the folder of a run or a study")
    show.add_argument("--weights", action=_Numbers, nargs="+", metavar="W", help="how much each objective matters")
    command("problems", "list the built-in problems")
    check = command("check", "test this installation on a device, and print a report")
    check.add_argument("--device", help="such as cpu or cuda:1 (default: the best there is)")
    check.add_argument("--compile", action="store_true", help="also test compiling, which takes a while")
    return parser


def _add_tune_flags(tune: argparse.ArgumentParser) -> None:
    add = tune.add_argument
    add("objective", metavar="OBJECTIVE", help="file.py:name or module:name")
    add("--objectives", nargs="+", metavar="NAME=DIRECTION", help="such as accuracy=max size=min")
    add("--max-trials", type=_count, metavar="N", help="default: 100, if there is no other budget")
    add("--max-total-steps", type=_count, metavar="N", help="reports of all trials together")
    add("--max-time", type=_seconds, metavar="SECONDS", help="start no trial after this long")
    add("--max-steps", type=_count, metavar="N", help="reports of a whole training; turns early stopping on")
    add("--trial-timeout", type=_seconds, metavar="SECONDS", help="kill a trial after this long")
    add("--workers", type=_count, metavar="N", help="run trials in this many processes")
    add("--seed", type=_whole_number, help="default: drawn at random, and reported")
    add("--log-dir", metavar="DIR", help="a study found there is resumed (default: a new folder under runs/)")
    add("--progress", action=argparse.BooleanOptionalAction, help="show a progress bar (default: on a terminal)")


def _add_run_flags(run: argparse.ArgumentParser) -> None:
    switch: dict[str, Any] = {"action": argparse.BooleanOptionalAction, "default": None}
    numbers: dict[str, Any] = {"action": _Numbers, "nargs": "+", "metavar": "X"}
    run.add_argument(
        "problem",
        nargs="?",
        metavar="PROBLEM",
        help="a built-in name, file.py:name or module:name; with --resume, also a run folder",
    )

    add = run.add_argument_group("problem").add_argument
    add("--n-obj", type=_count, metavar="M", help="number of objectives")
    add("--n-var", type=_count, metavar="D", help="number of variables")
    add("--lower", **numbers, const="scalar", help="lower bounds: one number, or one per variable")
    add("--upper", **numbers, const="scalar", help="upper bounds, likewise")
    add("--objective-names", nargs="+", metavar="NAME", help="names for logs and results (default: f1 f2 ...)")
    add("--maximize", nargs="*", metavar="NAME", help="objectives to maximise, by name or from 1; alone, all of them")
    add("--reference-point", **numbers, help="for the hypervolume (default: from the true front or the first points)")
    add("--equality-tol", **numbers, const="scalar", help="how far from 0 an equality may be (default: 1e-4)")
    add("--noisy", **switch, help="evaluate the archive again in every generation")

    add = run.add_argument_group("search").add_argument
    add("--max-evals", type=_count, metavar="N", help="evaluations per run (default: 30,000 per objective)")
    add("--max-time", type=_seconds, metavar="SECONDS", help="stop after this long")
    add("--tol", type=_share, metavar="SHARE", help="stop once the front has ceased to improve by this share")
    add("--aspiration", **numbers, const="points", dest="aspirations", help="a point to search near; may be repeated")
    add("--aspiration-width", type=_share, metavar="SHARE", help="of the front, around each such point (default: 0.1)")
    add("--pop-size", type=_count, metavar="N", help="particles (default: the paper's, 100 to 275)")
    add("--preset", metavar="NAME", help="adaptive (the default) or paper")
    add("--seed", type=_whole_number, help="default: drawn at random, and reported")
    add("--runs", type=_count, metavar="N", help="independent runs, advanced together; figures are their medians")
    add("--gradients", **switch, help="also use the objective's gradients")
    add("--keep-best", type=_count, metavar="N", help="report up to N of the best points ever evaluated")

    add = run.add_argument_group("hardware").add_argument
    add("--device", help="such as cpu or cuda:1 (default: cuda if there is one)")
    add("--dtype", choices=["float32", "float64"], help="default: float32")
    add("--compile", **switch, help="fuse the generation with torch.compile")
    add("--batch-size", type=_count, metavar="N", help="most rows per call of the objective")
    add("--distributed", **switch, help="under torchrun, share each batch among the ranks; needs --log-dir")

    add = run.add_argument_group("run folder").add_argument
    add("--log-dir", metavar="DIR", help="default: a new folder under runs/")
    add("--resume", action="store_true", help="carry on from the folder's checkpoint, with the settings stored there")
    add("--checkpoint-interval", type=_seconds, metavar="SECONDS", help="time between checkpoints")
    add("--progress", **switch, help="show a progress bar (default: on a terminal)")
