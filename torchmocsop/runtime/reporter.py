"""Everything that leaves a ledger: snapshots, results, TensorBoard events and checkpoints."""

import copy
import time
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from torchmocsop._checks import CPU
from torchmocsop._warn import warn
from torchmocsop.result import Result, gather
from torchmocsop.runtime.known_front import KnownFront
from torchmocsop.runtime.ledger import Ledger, no_points
from torchmocsop.snapshot import Snapshot
from torchmocsop.storage import checkpoint, files
from torchmocsop.storage.folder import RunFolder

if TYPE_CHECKING:
    from torchmocsop.monitoring.run_logger import RunLogger


class Reporter:
    """Reads a ledger and never advances it, so neither looking nor logging can change a search."""

    def __init__(
        self,
        ledger: Ledger,
        known_front: KnownFront,
        reference_point: tuple[float, ...] | None,
        metadata: dict[str, Any],
    ) -> None:
        self.folder: RunFolder | None = None
        self.known_front = known_front
        self.reference_point, self.metadata = reference_point, metadata
        self._ledger = ledger
        self._logger: RunLogger | None = None
        self._logger_state: Mapping[str, Any] | None = None
        self._earlier_seconds = 0.0
        self._working_since: float | None = None

    def open_folder(self, folder: RunFolder, resume: bool) -> None:
        """Claim the folder, and carry on from its checkpoint if there is one."""
        stored, stored_metadata = folder.inspect(resume)
        self.metadata = self.metadata or stored_metadata
        if stored is not None:
            self.load(stored, str(folder.checkpoint))
            theirs, ours = stored["objective"], self._ledger.settings.objective
            if None not in (theirs, ours) and theirs != ours:
                warn(f"{folder.checkpoint} was made with the objective {theirs}, and is carried on with {ours}")
        self.folder = folder
        files.remove_drafts(folder.path)
        folder.write_description(self._settings(), self.metadata)

    def start_clock(self) -> None:
        if self._working_since is None:
            self._working_since = time.monotonic()

    def stop_clock(self) -> None:
        self._earlier_seconds, self._working_since = self._elapsed(), None

    def snapshot(self, *, with_open_batch: bool = False) -> Snapshot:
        ledger, record = self._ledger, self._ledger.record
        archive = ledger.archive() if with_open_batch else record.state.archive or record.state.known
        return Snapshot(
            ledger.search,
            record.state,
            archive or no_points(ledger.settings, ledger.settings.runs),
            signs=ledger.settings.signs,
            n_evals=record.n_evals,
            n_grad_evals=record.n_grad_evals,
            n_failed=record.n_failed,
            elapsed=self._elapsed(),
        )

    def result(self) -> Result:
        record, settings = self._ledger.record, self._ledger.settings
        runs = [
            {"x": front.x[0], "f": settings.flip(front.f[0]), "g": front.g[0], "n_failed": n_failed}
            for front, n_failed in zip(self._ledger.fronts(), record.n_failed.tolist(), strict=True)
        ]
        logged_reference = self.logger().reference_point if self.folder else None
        shared = {
            "n_evals": record.n_evals,
            "n_grad_evals": record.n_grad_evals,
            "generation": record.state.generation,
            "preset": settings.preset.name,
            "seed": record.seed,
            "objective_names": settings.objective_names,
            "maximize": settings.maximize,
            "reference_point": self.reference_point or logged_reference,
            "metadata": copy.deepcopy(self.metadata),
        }
        return gather(checkpoint.copied(runs, CPU), self.known_front, shared)

    def logger(self) -> "RunLogger":
        if self._logger is None:
            from torchmocsop.monitoring.run_logger import RunLogger

            settings = self._ledger.settings
            self._logger = RunLogger(
                self._folder().path,
                names=settings.objective_names,
                maximize=settings.maximize,
                lower=settings.lower,
                upper=settings.upper,
                settings=self._settings(),
                pareto_front=self.known_front.get(),
                reference_point=self.reference_point,
                state=self._logger_state,
            )
        return self._logger

    def dump(self) -> dict[str, Any]:
        """The ledger's state, and with it what continues the clock and the curves."""
        logger_state = self._logger.state_dict() if self._logger else self._logger_state
        return {**checkpoint.dump(self._ledger), "monitoring": {"elapsed": self._elapsed(), "logger": logger_state}}

    def load(self, stored: Mapping[str, Any], source: str) -> None:
        """Load the output of `dump`, or a ledger's state alone."""
        monitoring = files.check_format(stored, source).get("monitoring")
        with files.unpacking(source):
            elapsed, logger_state = (float(monitoring["elapsed"]), monitoring["logger"]) if monitoring else (0.0, None)
        checkpoint.load(self._ledger, stored, source)
        self._earlier_seconds, self._working_since = elapsed, None
        self._logger, self._logger_state = None, logger_state

    def write_checkpoint(self) -> Result:
        result = self.result()
        self._folder().write_checkpoint(self.dump(), result)
        return result

    def write_all(self) -> None:
        """Bring the whole folder up to date, starting with what matters most."""
        result = self.write_checkpoint()
        if self._ledger.record.n_evals:
            self.logger().finish(self.snapshot(with_open_batch=True))
            # Once more, so that a resumed run knows of the log's last point and keeps it.
            result = self.write_checkpoint()
        self._folder().write_front(result)
        self._folder().write_description(
            self._settings(),
            self.metadata,
            n_evals=result.n_evals,
            n_failed=result.n_failed,
            generation=result.generation,
            points=len(result.f),
            feasible=result.feasible,
            seconds=round(self._elapsed(), 3),
        )

    def _folder(self) -> RunFolder:
        if self.folder is None:
            raise RuntimeError("this optimizer has no run folder: pass log_dir, or use torch.save on its state_dict()")
        return self.folder

    def _settings(self) -> dict[str, Any]:
        return self._ledger.settings.describe(self._ledger.record.seed)

    def _elapsed(self) -> float:
        return self._earlier_seconds + (0.0 if self._working_since is None else time.monotonic() - self._working_since)
