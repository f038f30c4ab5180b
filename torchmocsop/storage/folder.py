"""The run folder: who may use it, and when and what is written."""

import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from torchmocsop._warn import warn
from torchmocsop.storage import files
from torchmocsop.storage.lock import FolderInUse, FolderLock

# Without a `checkpoint_interval`, the wait between checkpoints doubles from the first figure to the second, so that
# a young run has one soon, and is longer wherever writing would take more than the third figure's share of the time.
FIRST_WAIT, LONGEST_WAIT, LARGEST_SHARE = 1.0, 30.0, 0.05


class RunFolder:
    """Writes run.json, the checkpoint and front.csv. A write that fails is a warning, and is tried again later."""

    def __init__(self, log_dir: object, interval: float | None) -> None:
        self.path = files.local_folder(log_dir)
        self.checkpoint = self.path / files.CHECKPOINT
        self.interval = interval
        self._wait = FIRST_WAIT if interval is None else interval
        self._last_save = time.monotonic()
        self._warned: set[str] = set()
        self.lock = FolderLock(self.path)
        self._seen: tuple[int, ...] | None = None  # the checkpoint that this optimizer resumed from or wrote

    def claim(self, seed: int, n_evals: int, *, yields: bool) -> None:
        """Take the lock, unless another optimizer has meanwhile stored work that this one's would overwrite."""
        was_held = self.lock.held
        self.lock.acquire(yields=yields)
        if was_held or self._checkpoint_identity() in (None, self._seen):
            return
        try:
            stored = files.read_checkpoint(self.checkpoint)
            if stored.get("seed") != seed or stored.get("n_evals", 0) > n_evals:
                raise FolderInUse(
                    f"another writer has since brought log_dir {self.path} to {stored.get('n_evals')} evaluations, and "
                    f"this optimizer is at {n_evals}: make a new one with resume=True, or choose another folder"
                )
        except BaseException:
            self.lock.release()
            raise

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
        self._seen = self._checkpoint_identity()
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
        self._last_save, self._seen = time.monotonic(), self._checkpoint_identity()
        if self.interval is None:
            self._wait = max(min(2 * self._wait, LONGEST_WAIT), (self._last_save - began) / LARGEST_SHARE)

    def write_front(self, to_csv: Callable[[Path], None]) -> None:
        def write(path: Path) -> None:
            with files.replacing(path) as draft:
                to_csv(draft)

        def write_or_keep_beside(path: Path) -> None:
            spare = path.with_suffix(".new.csv")
            try:
                write(path)
            except PermissionError:  # On Windows, for as long as a spreadsheet shows it.
                write(spare)
                warn(f"cannot replace {path}, which another program may have open; the front is in {spare.name}")
            else:
                spare.unlink(missing_ok=True)

        self._attempt(files.FRONT, write_or_keep_beside)

    def _attempt(self, name: str, write: Callable[[Path], None]) -> None:
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            write(self.path / name)
        except OSError as error:
            if name not in self._warned:
                self._warned.add(name)
                warn(f"cannot write {self.path / name} ({error}); the search goes on, and its result stays in memory")

    def _checkpoint_identity(self) -> tuple[int, ...] | None:
        try:
            status = self.checkpoint.stat()
        except OSError:
            return None
        return status.st_ino, status.st_size, status.st_mtime_ns
