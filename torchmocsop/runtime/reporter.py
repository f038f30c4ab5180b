"""Everything that leaves an optimization: snapshots, results, TensorBoard events and checkpoints."""

import copy
import time
from collections.abc import Mapping
from functools import cache, partial
from typing import TYPE_CHECKING, Any

from torch import Tensor

from torchmocsop._checks import CPU, points
from torchmocsop._warn import warn
from torchmocsop.evaluation.reader import Layout
from torchmocsop.problems import Problem
from torchmocsop.result import Result, gather
from torchmocsop.runtime import state_dict
from torchmocsop.runtime.optimization import Optimization
from torchmocsop.snapshot import Snapshot, split_constraints
from torchmocsop.storage import files
from torchmocsop.storage.folder import RunFolder
from torchmocsop.storage.results import to_plain
from torchmocsop.storage.table import numbered

if TYPE_CHECKING:
    from torchmocsop.monitoring.run_logger import RunLogger


class Reporter:
    """Reads the progress and never advances it, so neither looking nor logging can change a search."""

    def __init__(
        self,
        optimization: Optimization,
        true_front: Problem | Tensor | None,
        reference_point: tuple[float, ...] | None,
        metadata: dict[str, Any],
    ) -> None:
        self.folder: RunFolder | None = None
        self._true_front = cache(partial(_sampled, true_front))
        self.reference_point, self.metadata = reference_point, metadata
        self._optimization = optimization
        self._logger: RunLogger | None = None
        self._logger_state: Mapping[str, Any] | None = None
        self._budget: tuple[int, int | None, float | None] | None = None
        self.stopped_by: str | None = None
        self._earlier_seconds = 0.0
        self._working_since: float | None = None

    def open_folder(self, folder: RunFolder, resume: bool) -> None:
        """Describe the run in the folder, and carry on from its checkpoint if there is one."""
        folder.lock.acquire()
        try:
            self._resume(folder, *folder.inspect(resume))
            self.folder = folder
            files.remove_drafts(folder.path)
            folder.write_description(self._settings(), self.metadata)
        finally:
            folder.lock.release()

    def claim_folder(self, *, yields: bool) -> None:
        if self.folder is not None:
            self.folder.claim(self._optimization.progress.seed, self._optimization.progress.n_evals, yields=yields)

    def _resume(self, folder: RunFolder, stored: dict[str, Any] | None, stored_metadata: dict[str, Any]) -> None:
        self.metadata = self.metadata or stored_metadata
        if stored is not None:
            self.load(stored, str(folder.checkpoint))
            theirs, ours = stored["objective"], self._optimization.settings.objective
            if None not in (theirs, ours) and theirs != ours:
                warn(f"{folder.checkpoint} was made with the objective {theirs}, and is carried on with {ours}")

    def start_clock(self) -> None:
        if self._working_since is None:
            self._working_since = time.monotonic()

    def begin(self, max_evals: int | None, max_time: float | None) -> None:
        """Spread the log's records over this budget."""
        self._budget = (self._optimization.progress.n_evals, max_evals, max_time)
        if self._knows_names():
            self.logger()

    def stop_clock(self) -> None:
        self._earlier_seconds, self._working_since = self._elapsed(), None

    def snapshot(self, *, with_open_batch: bool = False) -> Snapshot:
        optimization, progress = self._optimization, self._optimization.progress
        return Snapshot(
            optimization.search,
            progress.state,
            optimization.archive(with_open_batch=with_open_batch),
            pop_size=optimization.settings.pop_size,
            signs=optimization.settings.signs,
            rows=optimization.settings.rows,
            n_equalities=optimization.reader.layout.n_equalities,
            n_evals=progress.n_evals,
            n_grad_evals=progress.n_grad_evals,
            n_failed=progress.n_failed,
            elapsed=self._elapsed(),
        )

    def result(self) -> Result:
        progress, settings = self._optimization.progress, self._optimization.settings
        layout, runs = self._optimization.reader.layout, []
        for front, n_failed in zip(self._optimization.fronts(), progress.n_failed.tolist(), strict=True):
            g, h = split_constraints(front.g[0], layout.n_equalities)
            x, f = settings.rows(front.x[0]), settings.flip(front.f[0])
            runs.append({"x": x, "f": f, "g": g, "h": h, "n_failed": n_failed})
        logged_reference = self.logger().reference_point if self.folder and self._knows_names() else None
        shared = {
            "n_evals": progress.n_evals,
            "n_grad_evals": progress.n_grad_evals,
            "generation": progress.state.generation,
            "preset": settings.preset.name,
            "seed": progress.seed,
            "objective_names": self._optimization.objective_names,
            "constraint_names": (*_names(layout.g_names, "g", g), *_names(layout.h_names, "h", h)),
            "equality_tol": settings.equality_tol,
            "aspirations": state_dict.copied(settings.aspirations, CPU),
            "stopped_by": "exhausted" if self._optimization.is_exhausted else self.stopped_by,
            "maximize": settings.maximize,
            "reference_point": self.reference_point or logged_reference,
            "metadata": copy.deepcopy(self.metadata),
        }
        return gather(state_dict.copied(runs, CPU), self._true_front, settings.encoding, shared)

    def logger(self) -> "RunLogger":
        if self._logger is None:
            from torchmocsop.monitoring.run_logger import RunLogger

            settings = self._optimization.settings
            self._logger = RunLogger(
                self._folder().path,
                names=self._optimization.objective_names,
                maximize=settings.maximize,
                lower=settings.rows(settings.lower),
                upper=settings.rows(settings.upper),
                settings=self._settings(),
                pareto_front=self._true_front(),
                reference_point=self.reference_point,
                aspirations=settings.aspirations,
                variables=settings.encoding.table if settings.encoding and settings.encoding.named else None,
                state=self._logger_state,
            )
        if self._budget is not None:
            self._logger.begin(*self._budget)
            self._budget = None
        return self._logger

    def dump(self) -> dict[str, Any]:
        """The progress, and with it what continues the clock and the curves."""
        logger_state = self._logger.state_dict() if self._logger else self._logger_state
        return {
            **state_dict.dump(self._optimization),
            "monitoring": {"elapsed": self._elapsed(), "logger": logger_state, "stopped_by": self.stopped_by},
        }

    def load(self, stored: Mapping[str, Any], source: str) -> None:
        """Load the output of `dump`, or the progress alone."""
        monitoring = files.check_format(stored, source).get("monitoring")
        with files.unpacking(source):
            elapsed, logger_state = (float(monitoring["elapsed"]), monitoring["logger"]) if monitoring else (0.0, None)
        state_dict.load(self._optimization, stored, source)
        self._earlier_seconds, self._working_since = elapsed, None
        self._logger, self._logger_state = None, logger_state
        self.stopped_by = monitoring.get("stopped_by") if monitoring else None

    def write_checkpoint(self) -> Result:
        result = self.result()
        self._folder().write_checkpoint({**self.dump(), "result": to_plain(result)})
        return result

    def write_all(self) -> None:
        """Bring the whole folder up to date, starting with what matters most."""
        result = self.write_checkpoint()
        if self._optimization.progress.n_evals:
            with self._optimization.threads():
                self.logger().finish(self.snapshot(with_open_batch=True))
            # Once more, so that a resumed run knows of the log's last point and keeps it.
            result = self.write_checkpoint()
        self._folder().write_front(result.to_csv)
        self._folder().write_description(
            self._settings(),
            self.metadata,
            n_evals=result.n_evals,
            n_failed=result.n_failed,
            generation=result.generation,
            points=len(result.f),
            feasible=result.feasible,
            stopped_by=result.stopped_by,
            seconds=round(self._elapsed(), 3),
        )

    def _knows_names(self) -> bool:
        """The first values may name the objectives, so the log waits for them."""
        return self._optimization.reader.layout != Layout()

    def _folder(self) -> RunFolder:
        if self.folder is None:
            raise RuntimeError("this optimizer has no run folder: pass log_dir, or use torch.save on its state_dict()")
        return self.folder

    def _settings(self) -> dict[str, Any]:
        return self._optimization.settings.describe(self._optimization.progress.seed)

    def _elapsed(self) -> float:
        return self._earlier_seconds + (0.0 if self._working_since is None else time.monotonic() - self._working_since)


def _names(given: tuple[str, ...] | None, letter: str, columns: Tensor) -> tuple[str, ...]:
    return given if given and len(given) == columns.shape[1] else numbered(letter, columns)


def _sampled(front: Problem | Tensor | None) -> Tensor | None:
    return points(front.pareto_front(), "pareto_front()", front.n_obj, 2) if isinstance(front, Problem) else front
