"""Writes what an optimizer's snapshots show to TensorBoard."""

import time
from collections.abc import Mapping, Sequence
from importlib import import_module
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import torch

from torchmocsop.monitoring import charts
from torchmocsop.monitoring.dashboard import Dashboard
from torchmocsop.monitoring.events import EventWriter
from torchmocsop.monitoring.framing import Array, as_array, drawable, steady_limits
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
    ) -> None:
        state = state or {}
        self._names, self._settings = list(names), dict(settings)
        self._maximize = [bool(flag) for flag in maximize]
        self._dashboard = Dashboard(Path(log_dir).absolute(), self._names, self._maximize)
        self._width = torch.where(upper > lower, upper - lower, 1)
        self._true_front = None if pareto_front is None else pareto_front.detach().cpu().double()
        self._reference: list[float] | None = state.get("reference_point")
        if reference_point is not None:
            self._reference = as_array(reference_point).tolist()
        self._step: int = state.get("step", -1)
        self._finished_step: int | None = state.get("finished_step")
        self._reference_step: int | None = state.get("reference_step")
        self._limits: Array | None = np.array(state["limits"]) if state.get("limits") else None
        self._points, self._pictures = point_schedule(), picture_schedule()
        self._budget: tuple[int, float, int | None, float | None] | None = None
        self._rate_since: tuple[int, float] | None = None
        self._is_brief = False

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
            "limits": None if self._limits is None else self._limits.tolist(),
        }

    def begin(self, n_evals: int, max_evals: int | None, max_time: float | None) -> None:
        """Spread the coming records over this budget."""
        self._budget = (n_evals, time.monotonic(), None if max_evals is None else max_evals - n_evals, max_time)
        self._is_brief = max_time is not None and max_time < _BRIEF_SECONDS
        self._points.new_budget()
        self._pictures.new_budget()

    def observe(self, snapshot: "Snapshot") -> None:
        """Log whatever is due. Most calls only look at the clock."""
        self._fix_reference(snapshot)
        now, progress = time.monotonic(), self._progress(snapshot)
        if progress == 1:  # finish() is about to log this step.
            self._budget = None
            return
        if snapshot.n_evals <= self._step or not self._points.due(now, progress):
            return
        with self._dashboard.surviving_disk_errors():
            try:
                self._write_point(snapshot, quick=True)
            finally:
                self._points.record(now, now := time.monotonic(), progress)
            if not self._is_brief and self._pictures.due(now, progress):
                # Loading matplotlib is no part of a picture's cost, which sets the wait for the next one.
                import_module("torchmocsop.monitoring.plots")
                now = time.monotonic()
                try:
                    self._write_pictures(snapshot)
                finally:
                    self._pictures.record(now, time.monotonic(), progress)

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
            self._write_pictures(snapshot)
            self._open(snapshot).end_session()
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
            writer.layout(charts.layout(self._names, runs, known_front=self._true_front is not None))
            writer.table("run/settings", ["Setting", "Value"], self._settings.items())
            writer.table("run/objectives", ["Objective", "Direction"], zip(self._names, directions, strict=True))
            writer.hparams(charts.hparams(self._settings), name=self._dashboard.folder.name)
        return writer

    def _write_point(self, snapshot: "Snapshot", *, quick: bool) -> None:
        writer, step = self._open(snapshot), snapshot.n_evals
        feasible = (snapshot.front_mask & (snapshot.archive_violation == 0)).cpu()
        fronts = [f[rows] for f, rows in zip(snapshot.archive_f.cpu().double(), feasible, strict=True)]
        scores = score(fronts, self._maximize, self._true_front, self._reference, QUICK if quick else THOROUGH)
        values = charts.curves(snapshot, fronts, scores, self._names, self._maximize)
        evals_before, seconds_before = self._rate_since or (0, 0.0)
        if step > evals_before and snapshot.elapsed > seconds_before:
            rate = (step - evals_before) / (snapshot.elapsed - seconds_before)
            values["search/evaluations_per_second"] = len(fronts) * rate
            self._rate_since = (step, snapshot.elapsed)
        texts = charts.descriptions(len(self._names), len(fronts), normalized=scores.hv_normalized)
        writer.scalars(values, step, texts)
        self._step = step
        if self._reference is not None and self._reference_step in (None, step):
            self._dashboard.reference_point(self._reference, step)
            self._reference_step = step

    def _write_pictures(self, snapshot: "Snapshot") -> None:
        """Histograms pool all the runs; the picture follows the first."""
        from torchmocsop.monitoring.cloud import SCENE, cloud

        writer, step, runs = self._open(snapshot), snapshot.n_evals, len(snapshot.archive_f)
        writer.histogram("swarm/probability_value", as_array(snapshot.pv), step)
        speed = (snapshot.velocities / self._width).square().mean(dim=-1).sqrt()
        writer.histogram("swarm/speed", as_array(speed), step)
        front = as_array(snapshot.archive_f[0][snapshot.front_mask[0]])
        title = f"{step:,} evaluations" + (f", first of {runs} runs" if runs > 1 else "")
        if not len(front):
            title += ": none succeeded"
        elif not (snapshot.archive_violation[0] == 0).any():
            title += ": none feasible"
        winners = drawable(as_array(snapshot.swarm_f[0][snapshot.winners[0]]))
        true_front = np.empty((0, len(self._names))) if self._true_front is None else as_array(self._true_front)
        self._limits = steady_limits(drawable(front), drawable(true_front), self._limits)
        marks = {"pareto_front": true_front, "highlight": winners, "highlight_label": "swarm's winners"}
        self._dashboard.front(front, step, title=title, limits=self._limits, **marks)
        if len(self._names) == 3:
            writer.point_cloud("front/rotatable", *cloud(true_front, front, winners, self._limits), step, SCENE)
