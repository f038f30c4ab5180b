"""A study's trials as one table."""

import csv
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from torchmocsop import _checks
from torchmocsop._text import csv_cell
from torchmocsop.space.space import Space
from torchmocsop.space.variables import shown
from torchmocsop.tuning.state import Finished, Settings
from torchmocsop.tuning.trial import Trial

_LONGEST_TEXT = 200


def cells(space: Space, finished: Finished) -> dict[str, str | int | float]:
    """A trial's scalar variables and constants by name. A constant may be a whole data set, so it is cut short."""
    variables = set(space.names)
    return {name: (shown if name in variables else _short)(value) for name, value in finished.placement.values.items()}


def _short(value: Any) -> str | int | float:
    if isinstance(value, int | float):
        return value
    text = getattr(value, "__name__", value)
    return text[:_LONGEST_TEXT] if isinstance(text, str) else _checks.shown(value)


def table(
    settings: Settings, finished: Iterable[Finished], front: Sequence[Trial]
) -> tuple[list[str], list[list[Any]]]:
    """The names of the columns, and a row for each trial with None where it has no value."""
    finished, on_front = sorted(finished, key=lambda entry: entry.trial.number), set(map(id, front))
    params = list(dict.fromkeys([*settings.space.columns.names, *(n for _, p in finished for n in p.values)]))
    metrics = list(dict.fromkeys([*settings.goals.names, *(name for trial, _ in finished for name in trial.metrics)]))
    own = ["number", "state", "front", "feasible", "seconds", "error"]
    if settings.max_steps is not None or any(trial.curve for trial, _ in finished):
        own.append("steps")
    # A name is prefixed only where it would head two columns.
    uses = Counter([*own, *params, *metrics])
    groups = (("params", params), ("metrics", metrics))
    header = own + [f"{kind}.{name}" if uses[name] > 1 else name for kind, names in groups for name in names]
    rows = []
    for entry in finished:
        trial, values = entry.trial, cells(settings.space.columns, entry)
        facts = [id(trial) in on_front if name == "front" else getattr(trial, name) for name in own]
        rows.append([*facts, *map(values.get, params), *map(trial.metrics.get, metrics)])
    return header, rows


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    with path.open("w", newline="", encoding="utf-8", errors="backslashreplace") as file:
        csv.writer(file).writerows(["" if cell is None else csv_cell(cell) for cell in row] for row in (header, *rows))
