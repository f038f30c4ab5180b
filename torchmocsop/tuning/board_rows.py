"""A TensorBoard run for each trial: its row in the HParams dashboard, and its learning curves."""

import zlib
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from torchmocsop import _checks
from torchmocsop.monitoring.events import EventWriter
from torchmocsop.monitoring.hparams import OWN_FILES, cell_type
from torchmocsop.space.space import Space
from torchmocsop.space.variables import Float, Int, shown
from torchmocsop.tuning.trial import Trial

_LONGEST_TEXT = 200


class TrialRows:
    """TensorBoard cannot sort a column of mixed types, so a parameter that may have several is written as text."""

    def __init__(self, folder: Path, space: Space, earlier: Iterable[Trial]) -> None:
        self._folder = folder
        variables = dict(zip(space.names, space.parameters, strict=True))
        self._names = set(variables)
        self._blocks = {name.rpartition("[")[0] for name in variables if name.endswith("]")}
        types: dict[str, set[type]] = {}
        for name, variable in variables.items():
            values: Any = (
                [variable.low, variable.high] if isinstance(variable, Int) else getattr(variable, "choices", [True])
            )
            types[name] = {float} if isinstance(variable, Float) else {cell_type(shown(value)) for value in values}
        for trial in earlier:
            for name, value in self._cells(trial.params):
                types.setdefault(name, set()).add(cell_type(value))
        self._as_text = {name for name, found in types.items() if len(found) > 1}
        # A file's name tells under which types it was written: they may change with the space.
        self._suffix = f".{zlib.crc32(ascii(sorted(self._as_text)).encode()):08x}"

    def is_written(self, trial: Trial) -> bool:
        return any(self._trial_folder(trial).glob(OWN_FILES + self._suffix))

    def write(self, trial: Trial) -> None:
        """Write the trial's events in place of any older ones."""
        folder = self._trial_folder(trial)
        older = [*folder.glob(OWN_FILES), *folder.glob(OWN_FILES + "." + "[0-9a-f]" * 8)]
        writer = EventWriter(folder, suffix=self._suffix)
        cells = {name: str(value) if name in self._as_text else value for name, value in self._cells(trial.params)}
        writer.hparams({"trial/state": trial.state, **cells})
        writer.scalars(_numbers("metrics/", trial.metrics), trial.number)
        for step, report in enumerate(trial.curve, 1):
            writer.scalars(_numbers("training/", report), step)
        writer.end_session(failed=trial.state == "failed")
        for path in older:
            path.unlink(missing_ok=True)

    def _cells(self, params: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, object]]:
        for key, value in params.items():
            if (name := f"{prefix}{key}") in self._names:
                yield name, shown(value)
            elif name in self._blocks:
                yield from _block_cells(name, value, (), self._names)
            elif isinstance(value, Mapping):
                yield from self._cells(value, f"{name}.")
            else:  # A constant, which may be a whole data set.
                yield name, value if isinstance(value, int | float) else _short(value)

    def _trial_folder(self, trial: Trial) -> Path:
        return self._folder / "trials" / f"{trial.number:04d}"


def _block_cells(name: str, value: Any, index: tuple[int, ...], known: set[str]) -> Iterator[tuple[str, object]]:
    column = f"{name}[{','.join(map(str, index))}]"
    if column in known or not isinstance(value, list):
        yield column if index else name, shown(value)
    else:
        for place, item in enumerate(value):
            yield from _block_cells(name, item, (*index, place), known)


def _short(value: Any) -> str:
    text = getattr(value, "__name__", value)
    return text[:_LONGEST_TEXT] if isinstance(text, str) else _checks.shown(value)


def _numbers(prefix: str, metrics: Mapping[str, Any]) -> dict[str, float]:
    return {prefix + name: value for name, value in metrics.items() if isinstance(value, int | float)}
