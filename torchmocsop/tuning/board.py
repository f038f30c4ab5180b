"""Shows a study in TensorBoard. Steps count finished trials."""

import time
from collections import Counter
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

import torch

from torchmocsop.monitoring.charts import BEST
from torchmocsop.monitoring.dashboard import Dashboard
from torchmocsop.monitoring.quality import QUICK, reference_beyond, score
from torchmocsop.monitoring.schedule import picture_schedule
from torchmocsop.space.space import Space
from torchmocsop.tuning.board_rows import TrialRows
from torchmocsop.tuning.goals import Goals
from torchmocsop.tuning.state import Finished
from torchmocsop.tuning.trial import Trial

# The hypervolume's reference point lies just beyond this many first feasible trials, so a resumed study finds it again.
_REFERENCE_TRIALS = 10
_FIRST_BEST = "best/"  # Release 0.1 had only this tag for studies, so their curves go on under it too.
_HV_TEXT = "Hypervolume of the feasible front, up to `run/reference_point`. A seeded estimate where exact is too slow."


class Board:
    """Logs each trial that is added. `earlier` are the trials of the study's earlier runs."""

    def __init__(
        self,
        folder: Path,
        goals: Goals,
        earlier: Collection[Finished],
        reference: Sequence[float] | None,
        space: Space,
    ) -> None:
        self._goals, self._reference = goals, reference
        self._rows = TrialRows(folder, space, earlier)
        self._signs = _doubles([-1 if maximize else 1 for maximize in goals.maximize])
        self._front = _doubles([]).reshape(0, len(goals.names))  # minimised
        self._points: list[list[float]] = []  # of every feasible trial, minimised
        self._reporting: list[Trial] = []
        self._states: Counter[str] = Counter()
        # The front and the shares of failed and stopped trials, at each step that is not logged yet.
        self._unlogged: dict[int, tuple[torch.Tensor, dict[str, float]]] = {}
        self._measured: tuple[torch.Tensor, float | None] | None = None
        self._step = 0
        self._dashboard = Dashboard(folder, goals.names, goals.maximize)
        self._pictures = picture_schedule()
        self._reference_logged = False
        for finished in earlier:
            self._note(finished.trial)
            if self._reference is not None:
                self._unlogged.clear()
            with self._dashboard.surviving_disk_errors():
                if not self._rows.is_written(finished.trial):
                    self._rows.write(finished)
        self._first_step = self._picture_step = self._step

    def add(self, finished: Finished) -> None:
        self._note(finished.trial)
        with self._dashboard.surviving_disk_errors():
            self._rows.write(finished)
            if self._reference is not None:
                self._write_curves(self._reference)
            if (self._points or self._reporting) and self._pictures.due(started := time.monotonic(), None):
                self._write_pictures()
                self._pictures.record(started, time.monotonic(), None)

    def finish(self) -> None:
        """Log the last picture, and the curves of a study that was too short to fix its reference point."""
        with self._dashboard.surviving_disk_errors():
            if self._reference is None and self._points and self._step > self._first_step:
                self._write_curves(self._beyond_first_points())
            if self._picture_step < self._step and (self._points or self._reporting):
                self._write_pictures()

    def _note(self, trial: Trial) -> None:
        self._step += 1
        self._states[trial.state] += 1
        if trial.curve and trial.state != "failed":
            self._reporting.append(trial)
        if trial.feasible and not self._goals.is_penalty(trial.metrics):
            point = _doubles([values := self._goals.minimized(trial.metrics)])
            if not (self._front <= point).all(1).any():
                self._front = torch.cat([self._front[(self._front < point).any(1)], point])
            self._points.append(values)
            if self._reference is None and len(self._points) == _REFERENCE_TRIALS:
                self._reference = self._beyond_first_points()
        states = ("failed", "stopped") if self._reporting else ("failed",)
        shares = {f"search/{state}_share": self._states[state] / self._step for state in states}
        self._unlogged[self._step] = self._front, shares

    def _beyond_first_points(self) -> tuple[float, ...]:
        return reference_beyond(_doubles(self._points) * self._signs, self._goals.maximize)

    def _write_curves(self, reference: Sequence[float]) -> None:
        # What an earlier run logged at these steps had a provisional reference point.
        writer = self._dashboard.open(purge_step=min(self._unlogged, default=None))
        if not self._reference_logged:
            self._dashboard.reference_point(reference, self._step)
            self._reference_logged = True
        for step, (front, shares) in list(self._unlogged.items()):
            if self._measured is None or self._measured[0] is not front:
                scores = score([front * self._signs], self._goals.maximize, None, reference, QUICK)
                self._measured = front, scores.quantile("hv", 0.5)
            values = {"quality/hv": self._measured[1], "search/front_size": len(front), **shares}
            if len(front):
                best = (front.amin(0) * self._signs).tolist()
                for name, value in zip(self._goals.names, best, strict=True):
                    values[BEST + name] = values[_FIRST_BEST + name] = value
            writer.scalars(values, step, {"quality/hv": _HV_TEXT})
            del self._unlogged[step]

    def _write_pictures(self) -> None:
        from torchmocsop.monitoring.plots import plot_curves

        writer, title = self._dashboard.open(purge_step=min(self._unlogged, default=None)), f"{self._step:,} trials"
        if self._points:
            on_front = set(map(tuple, self._front.tolist()))
            others = _doubles([point for point in self._points if tuple(point) not in on_front])
            dominated = others.reshape(-1, len(self._signs)) * self._signs
            self._dashboard.front(self._front * self._signs, self._step, dominated=dominated, title=title)
        if self._reporting:
            curves = [trial.curve for trial in self._reporting]
            stopped = [trial.state == "stopped" for trial in self._reporting]
            figure = plot_curves(curves, self._goals.names, stopped=stopped, title=title)
            writer.figure("front/training", figure, self._step)
        self._picture_step = self._step


def _doubles(values: Any) -> torch.Tensor:
    return torch.tensor(values, dtype=torch.float64, device="cpu")
