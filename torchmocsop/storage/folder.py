"""The run folder: who may use it, and when and what is written."""

import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from torchmocsop._checks import shown
from torchmocsop._warn import warn
from torchmocsop.storage import files

# Without a `checkpoint_interval`, the wait between checkpoints doubles from the first figure to the second, so that
# a young run has one soon, and is longer wherever writing would take more than the third figure's share of the time.
FIRST_WAIT, LONGEST_WAIT, LARGEST_SHARE = 1.0, 30.0, 0.05


class RunFolder:
    """Writes run.json, the checkpoint and front.csv. A write that fails is a warning, and is tried again later."""

    def __init__(self, log_dir: object, interval: float | None) -> None:
        if not isinstance(log_dir, str | os.PathLike) or not os.fspath(log_dir):
            raise TypeError(f"log_dir must be the path of a folder, got {shown(log_dir)}")
        # Absolute, because the objective may change the working directory.
        self.path = Path(log_dir).expanduser().absolute()
        self.checkpoint = self.path / files.CHECKPOINT
        self.interval = interval
        self._wait = FIRST_WAIT if interval is None else interval
        self._last_save = time.monotonic()
        self._warned = False

    def inspect(self, resume: bool) -> tuple[dict[str, Any] | None, dict[str, Any]]:
        """Refuse a folder that is taken; return the checkpoint and the metadata to resume from. Writes nothing."""
        try:
            names = {entry.name for entry in self.path.iterdir()}
        except OSError:
            if os.path.isfile(self.path):  # noqa: PTH113 (Path.is_file raises where the parent is not readable)
                raise NotADirectoryError(f"log_dir must be a folder, got the file {self.path}") from None
            return None, {}
        if files.TRIALS in names:
            raise FileExistsError(f"log_dir {self.path} holds a tuning study: choose another folder")
        ours = (files.CHECKPOINT, files.DESCRIPTION, files.FRONT)
        if not resume and any(name in ours or "tfevents" in name for name in names):
            raise FileExistsError(
                f"log_dir {self.path} already holds a run: pass resume=True to carry it on, or choose another folder"
            )
        checkpoint = files.read_checkpoint(self.checkpoint) if files.CHECKPOINT in names else None
        return checkpoint, files.read_metadata(self.path) if files.DESCRIPTION in names else {}

    def is_due(self) -> bool:
        return time.monotonic() - self._last_save >= self._wait

    def write_description(self, settings: dict[str, Any], metadata: dict[str, Any], **summary: Any) -> None:
        content = {"settings": settings, "metadata": metadata, **({"summary": summary} if summary else {})}
        self._attempt(files.DESCRIPTION, lambda path: files.write_description(path, content))

    def write_checkpoint(self, content: dict[str, Any]) -> None:
        began = time.monotonic()
        self._attempt(files.CHECKPOINT, lambda path: files.write_checkpoint(path, content))
        self._last_save = time.monotonic()
        if self.interval is None:
            self._wait = max(min(2 * self._wait, LONGEST_WAIT), (self._last_save - began) / LARGEST_SHARE)

    def write_front(self, to_csv: Callable[[Path], None]) -> None:
        def write(path: Path) -> None:
            with files.replacing(path) as draft:
                to_csv(draft)

        self._attempt(files.FRONT, write)

    def _attempt(self, name: str, write: Callable[[Path], None]) -> None:
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            write(self.path / name)
        except OSError as error:
            if not self._warned:
                self._warned = True
                warn(f"cannot write {self.path / name} ({error}); the search goes on, and its result stays in memory")
