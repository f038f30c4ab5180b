"""Writes what an optimizer's snapshots show to TensorBoard."""

import time
from collections.abc import Mapping, Sequence
from importlib import import_module
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import torch

from torchmocsop.monitoring import charts, hparams
from torchmocsop.monitoring.dashboard import Dashboard
from torchmocsop.monitoring.events import EventWriter
from torchmocsop.monitoring.framing import as_array, drawable
from torchmocsop.monitoring.pictures import Columns, Pictures
from torchmocsop.monitoring.progress import budget_spent
from torchmocsop.monitoring.quality import QUICK, THOROUGH, reference_beyond, score
from torchmocsop.monitoring.schedule import picture_schedule, point_schedule

if TYPE_CHECKING:
    from torchmocsop.snapshot import Snapshot

# Under a time limit this short, any picture but the last would take the time that the search and its curve need.
_BRIEF_SECONDS = 5


class RunLogger:
    """An observer that only reads its snapshots, so logging never changes the search. Steps count evaluations.

    `state` is an earlier logger's `state_dict()`. Whatever was logged after that state, or anything at all if there is
    none, is purged from TensorBoard: a run that was killed and resumed shows one curve.
    """

    def __init__(
        self,
        log_dir: str | PathLike[str],
        *,
        names: Sequence[str],
        maximize: Sequence[bool] | torch.Tensor,
        lower: torch.Tensor,
        upper: torch.Tensor,
        settings: Mapping[str, object],
        pareto_front: torch.Tensor | None,
        reference_point: Sequence[float] | torch.Tensor | None,
        state: Mapping[str, Any] | None = None,
        aspirations: Sequence[Sequence[float]] | torch.Tensor | None = None,
        variables: Columns | None = None,
    ) -> None:
        state = state or {}
        self._names, self._settings = list(names), dict(settings)
        self._maximize = [bool(flag) for flag in maximize]
        self._dashboard = Dashboard(Path(log_dir).absolute(), self._names, self._maximize)
        self._true_front = None if pareto_front is None else pareto_front.detach().cpu().double()
        self._reference: list[float] | None = state.get("reference_point")
        if reference_point is not None:
            self._reference = as_array(reference_point).tolist()
        self._step: int = state.get("step", -1)
        self._finished_step: int | None = state.get("finished_step")
        self._reference_step: int | None = state.get("reference_step")
        width = torch.where(upper > lower, upper - lower, 1)
        self._pictures = Pictures(self._dashboard, width, self._true_front, aspirations, variables)
        self._pictures.limits = np.array(state["limits"]) if state.get("limits") else None
        self._point_schedule, self._picture_schedule = point_schedule(), picture_schedule()
        self._budget: tuple[int, float, int | None, float | None] | None = None
        self._rate_since: tuple[int, float] | None = None
        self._is_brief = False
        self._row: EventWriter | None = None

    @property
    def reference_point(self) -> tuple[float, ...] | None:
        """The user's, or the one fixed at the first feasible point. None while there is none, or if none is needed."""
        return None if self._reference is None else tuple(self._reference)

    def state_dict(self) -> dict[str, Any]:
        return {
            "step": self._step,
            "finished_step": self._finished_step,
            "reference_step": self._reference_step,
            "reference_point": self._reference,
            "limits": None if self._pictures.limits is None else self._pictures.limits.tolist(),
        }

    def begin(self, n_evals: int, max_evals: int | None, max_time: float | None) -> None:
        """Spread the coming records over this budget."""
        self._budget = (n_evals, time.monotonic(), None if max_evals is None else max_evals - n_evals, max_time)
        self._is_brief = max_time is not None and max_time < _BRIEF_SECONDS
        self._point_schedule.new_budget()
        self._picture_schedule.new_budget()

    def observe(self, snapshot: "Snapshot") -> None:
        """Log whatever is due. Most calls only look at the clock."""
        self._fix_reference(snapshot)
        now, progress = time.monotonic(), self._progress(snapshot)
        if progress == 1:  # finish() is about to log this step.
            self._budget = None
            return
        if snapshot.n_evals <= self._step or not self._point_schedule.due(now, progress):
            return
        with self._dashboard.surviving_disk_errors():
            try:
                self._write_point(snapshot, quick=True)
            finally:
                self._point_schedule.record(now, now := time.monotonic(), progress)
            if not self._is_brief and self._picture_schedule.due(now, progress):
                # Loading matplotlib is no part of a picture's cost, which sets the wait for the next one.
                import_module("torchmocsop.monitoring.plots")
                now = time.monotonic()
                try:
                    self._pictures.write(snapshot)
                finally:
                    self._picture_schedule.record(now, time.monotonic(), progress)

    def finish(self, snapshot: "Snapshot") -> None:
        """Log the last point more accurately, and the last picture. More observing may follow."""
        self._fix_reference(snapshot)
        self._budget, self._is_brief = None, False
        if snapshot.n_evals == self._finished_step:
            return
        with self._dashboard.surviving_disk_errors():
            if snapshot.n_evals <= self._step:
                # A step holds one value, so the quick point that was logged there has to go.
                self._step, self._dashboard.writer = snapshot.n_evals - 1, None
            self._write_point(snapshot, quick=False)
            self._pictures.write(snapshot)
            (self._row or self._open(snapshot)).end_session()
            self._finished_step = snapshot.n_evals

    def _progress(self, snapshot: "Snapshot") -> float | None:
        if self._budget is None:
            return None
        first_eval, began, evals, seconds = self._budget
        return budget_spent(snapshot.n_evals - first_eval, evals, time.monotonic() - began, seconds)

    def _fix_reference(self, snapshot: "Snapshot") -> None:
        """Checked every generation rather than when a point is due, so that the same seed fixes the same point."""
        if self._reference is None and self._true_front is None and (snapshot.archive_violation == 0).any():
            points = drawable(as_array(snapshot.archive_f.flatten(0, 1)))
            self._reference = list(reference_beyond(torch.from_numpy(points), self._maximize))

    def _open(self, snapshot: "Snapshot") -> EventWriter:
        is_new = self._dashboard.writer is None
        writer = self._dashboard.open(purge_step=self._step + 1)
        if is_new and self._step < 0:
            runs = len(snapshot.archive_f)
            directions = ["maximise" if flag else "minimise" for flag in self._maximize]
            known_front, operators = self._true_front is not None, bool(snapshot.operators)
            writer.layout(charts.layout(self._names, runs, known_front=known_front, operators=operators))
            writer.table("run/settings", ["Setting", "Value"], self._settings.items())
            writer.table("run/objectives", ["Objective", "Direction"], zip(self._names, directions, strict=True))
            writer.hparams(charts.hparams(self._settings))
        return writer

    def _write_point(self, snapshot: "Snapshot", *, quick: bool) -> None:
        step = snapshot.n_evals
        self._open(snapshot)
        row = self._separate_row() if step > hparams.LAST_STEP else None
        feasible = (snapshot.front_mask & (snapshot.archive_violation == 0)).cpu()
        fronts = [f[rows] for f, rows in zip(snapshot.archive_f.cpu().double(), feasible, strict=True)]
        scores = score(fronts, self._maximize, self._true_front, self._reference, QUICK if quick else THOROUGH)
        values = charts.curves(snapshot, fronts, scores, self._names, self._maximize)
        evals_before, seconds_before = self._rate_since or (0, 0.0)
        if step > evals_before and snapshot.elapsed > seconds_before:
            rate = (step - evals_before) / (snapshot.elapsed - seconds_before)
            values["search/evaluations_per_second"] = len(fronts) * rate
            self._rate_since = (step, snapshot.elapsed)
        texts = charts.descriptions(len(self._names), len(fronts), snapshot.operators, normalized=scores.hv_normalized)
        self._dashboard.open().scalars(values, step, texts)
        if row is not None:
            row.scalars(values, 0)
        self._step = step
        if self._reference is not None and self._reference_step in (None, step):
            self._dashboard.reference_point(self._reference, step)
            self._reference_step = step

    def _separate_row(self) -> EventWriter:
        """HParams cannot read a step beyond int32, so the row of so long a run moves to a folder of its own."""
        if self._row is None:
            hparams.remove_row(self._dashboard.folder)
            self._row = EventWriter(self._dashboard.folder / "hparams")
            self._row.hparams(charts.hparams(self._settings))
            self._dashboard.writer = None  # A running TensorBoard still reads the file that was replaced.
        return self._row
