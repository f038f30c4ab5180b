"""A study's folder: its trial log, its lock and its TensorBoard events."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from torchmocsop.storage.lock import FolderLock
from torchmocsop.storage.trial_log import TrialLog
from torchmocsop.tuning.state import Settings, StudyState

if TYPE_CHECKING:
    from torchmocsop.tuning.board import Board


class StudyFolder:
    """Nothing is written or locked before `acquire`, so that a study may be read while another process runs it."""

    def __init__(self, path: Path, log: TrialLog | None, settings: Settings, reference: Sequence[float] | None) -> None:
        self.path, self._log, self._lock = path, log, FolderLock(path)
        self._settings, self.reference_point = settings, reference
        self._board: Board | None = None

    def acquire(self, n_records: int) -> TrialLog:
        """The log, to write to. It must hold the `n_records` that the study knows, and no others."""
        self.path.mkdir(parents=True, exist_ok=True)
        self._lock.acquire()
        try:
            if self._log is None:
                if len((log := TrialLog(self.path)).records) != n_records:
                    raise RuntimeError(f"{log.path} does not hold the trials of this pickled study; open it again")
                self._log = log
            self._log.check_unchanged()
        except BaseException:
            self._lock.release()
            raise
        return self._log

    def release(self) -> None:
        self._lock.release()

    def open_board(self, state: StudyState) -> "Board":
        from torchmocsop.tuning.board import Board

        if self._board is None:
            goals, columns = self._settings.goals, self._settings.space.columns
            self._board = Board(self.path, goals, state.finished.values(), self.reference_point, columns)
        return self._board

    def finish_board(self) -> None:
        if self._board is not None:
            self._board.finish()
