"""What the logs of a run and of a study have in common."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from torchmocsop.monitoring.events import EventWriter


class Dashboard:
    """A folder's events about named objectives. A disk that fails costs one warning, and never the search."""

    def __init__(self, folder: Path, names: Sequence[str], maximize: Sequence[bool]) -> None:
        self.folder, self.names, self.maximize = folder, names, maximize
        self.writer: EventWriter | None = None
        self._warned = False

    def open(self, purge_step: int | None = None) -> EventWriter:
        """The writer. If it is a new one, TensorBoard forgets the earlier events from `purge_step` on."""
        self.writer = self.writer or EventWriter(self.folder, purge_step)
        return self.writer

    def reference_point(self, reference: Sequence[float], step: int) -> None:
        rows = zip(self.names, reference, strict=True)
        self.open().table("run/reference_point", ["Objective", "Reference for the hypervolume"], rows, step)

    def front(self, f: Any, step: int, **options: Any) -> None:
        """A picture; `options` are those of `plot_front`."""
        from torchmocsop.monitoring.plots import plot_front

        self.open().figure("front/objectives", plot_front(f, names=self.names, maximize=self.maximize, **options), step)

    @contextmanager
    def surviving_disk_errors(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            # Readers stop at a half-written record, so whatever can be written later goes to a new file.
            self.writer = None
            if not self._warned:
                self._warned = True
                message = f"cannot write TensorBoard events to {self.folder} ({error}); the search goes on"
                warnings.warn(message, RuntimeWarning, stacklevel=4)
