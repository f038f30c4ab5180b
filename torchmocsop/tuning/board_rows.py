"""A TensorBoard run for each trial: its row in the HParams dashboard, and its learning curves."""

import zlib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from torchmocsop.monitoring.events import EventWriter
from torchmocsop.monitoring.hparams import OWN_FILES, cell_type
from torchmocsop.space.space import Space
from torchmocsop.space.variables import Float, Int, shown
from torchmocsop.tuning.state import Finished
from torchmocsop.tuning.tables import cells
from torchmocsop.tuning.trial import Trial


class TrialRows:
    """TensorBoard cannot sort a column of mixed types, so a parameter that may have several is written as text."""

    def __init__(self, folder: Path, space: Space, earlier: Iterable[Finished]) -> None:
        self._folder, self._space = folder, space
        types: dict[str, set[type]] = {}
        for name, variable in zip(space.names, space.parameters, strict=True):
            values: Any = (
                [variable.low, variable.high] if isinstance(variable, Int) else getattr(variable, "choices", [True])
            )
            types[name] = {float} if isinstance(variable, Float) else {cell_type(shown(value)) for value in values}
        for finished in earlier:
            for name, value in cells(space, finished).items():
                types.setdefault(name, set()).add(cell_type(value))
        self._as_text = {name for name, found in types.items() if len(found) > 1}
        # A file's name tells under which types it was written: they may change with the space.
        self._suffix = f".{zlib.crc32(ascii(sorted(self._as_text)).encode()):08x}"

    def is_written(self, trial: Trial) -> bool:
        return any(self._trial_folder(trial).glob(OWN_FILES + self._suffix))

    def write(self, finished: Finished) -> None:
        """Write the trial's events in place of any older ones."""
        trial, values = finished.trial, cells(self._space, finished)
        folder = self._trial_folder(trial)
        older = [*folder.glob(OWN_FILES), *folder.glob(OWN_FILES + "." + "[0-9a-f]" * 8)]
        writer = EventWriter(folder, suffix=self._suffix)
        row = {name: str(value) if name in self._as_text else value for name, value in values.items()}
        writer.hparams({"trial/state": trial.state, **row})
        writer.scalars(_numbers("metrics/", trial.metrics), trial.number)
        for step, report in enumerate(trial.curve, 1):
            writer.scalars(_numbers("training/", report), step)
        writer.end_session(failed=trial.state == "failed")
        for path in older:
            path.unlink(missing_ok=True)

    def _trial_folder(self, trial: Trial) -> Path:
        return self._folder / "trials" / f"{trial.number:04d}"


def _numbers(prefix: str, metrics: Mapping[str, Any]) -> dict[str, float]:
    return {prefix + name: value for name, value in metrics.items() if isinstance(value, int | float)}
