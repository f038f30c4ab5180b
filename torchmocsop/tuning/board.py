"""Shows a study in TensorBoard. Steps count finished trials."""

import time
from collections.abc import Sequence
from pathlib import Path

import torch

from torchmocsop.algorithm.population import PENALTY
from torchmocsop.monitoring.dashboard import Dashboard
from torchmocsop.monitoring.events import EventWriter
from torchmocsop.monitoring.quality import QUICK, reference_beyond, score
from torchmocsop.monitoring.schedule import picture_schedule
from torchmocsop.space.variables import shown
from torchmocsop.tuning.goals import Goals
from torchmocsop.tuning.model.cube import as_tensor
from torchmocsop.tuning.trial import Trial

# The hypervolume's reference point lies just beyond this many first feasible trials, so a resumed study finds it again.
_REFERENCE_TRIALS = 10
_HV_TEXT = "Hypervolume of the feasible front, up to `run/reference_point`. A seeded estimate where exact is too slow."


class Board:
    """Logs each trial that is added. `earlier` are the trials of the study's earlier runs."""

    def __init__(self, folder: Path, goals: Goals, earlier: Sequence[Trial], reference: Sequence[float] | None) -> None:
        self._folder, self._goals, self._reference = folder, goals, reference
        self._signs = as_tensor([-1 if maximize else 1 for maximize in goals.maximize])
        self._front = as_tensor([]).reshape(0, len(goals.names))  # minimised
        self._first_points: list[list[float]] = []
        # The front and the failed share at each step that is not logged yet.
        self._unlogged: dict[int, tuple[torch.Tensor, float]] = {}
        self._measured: tuple[torch.Tensor, float | None] | None = None
        self._step = self._n_failed = 0
        self._dashboard = Dashboard(folder, goals.names, goals.maximize)
        self._pictures = picture_schedule()
        self._reference_logged = False
        for trial in earlier:
            self._note(trial)
            if self._reference is not None:
                self._unlogged.clear()
            if not self._trial_folder(trial).exists():
                with self._dashboard.surviving_disk_errors():
                    self._write_row(trial)
        self._first_step = self._picture_step = self._step

    def add(self, trial: Trial) -> None:
        self._note(trial)
        with self._dashboard.surviving_disk_errors():
            self._write_row(trial)
            if self._reference is not None:
                self._write_curves(self._reference)
            if len(self._front) and self._pictures.due(started := time.monotonic(), None):
                self._write_picture()
                self._pictures.record(started, time.monotonic(), None)

    def finish(self) -> None:
        """Log the last picture, and the curves of a study that was too short to fix its reference point."""
        with self._dashboard.surviving_disk_errors():
            if self._reference is None and self._first_points and self._step > self._first_step:
                self._write_curves(self._beyond_first_points())
            if self._picture_step < self._step and len(self._front):
                self._write_picture()

    def _note(self, trial: Trial) -> None:
        self._step += 1
        self._n_failed += trial.state == "failed"
        if trial.feasible and max(map(abs, values := self._goals.minimized(trial.metrics))) < PENALTY:
            point = as_tensor([values])
            if not (self._front <= point).all(1).any():
                self._front = torch.cat([self._front[(self._front < point).any(1)], point])
            if self._reference is None:
                self._first_points.append(values)
                if len(self._first_points) == _REFERENCE_TRIALS:
                    self._reference = self._beyond_first_points()
        self._unlogged[self._step] = self._front, self._n_failed / self._step

    def _beyond_first_points(self) -> tuple[float, ...]:
        return reference_beyond(as_tensor(self._first_points) * self._signs, self._goals.maximize)

    def _write_curves(self, reference: Sequence[float]) -> None:
        # What an earlier run logged at these steps had a provisional reference point.
        writer = self._dashboard.open(purge_step=min(self._unlogged, default=None))
        if not self._reference_logged:
            self._dashboard.reference_point(reference, self._step)
            self._reference_logged = True
        for step, (front, failed) in list(self._unlogged.items()):
            if self._measured is None or self._measured[0] is not front:
                scores = score([front * self._signs], self._goals.maximize, None, reference, QUICK)
                self._measured = front, scores.quantile("hv", 0.5)
            values = {"quality/hv": self._measured[1], "search/front_size": len(front), "search/failed_share": failed}
            if len(front):
                best = (front.amin(0) * self._signs).tolist()
                values |= {f"best/{name}": value for name, value in zip(self._goals.names, best, strict=True)}
            writer.scalars(values, step, {"quality/hv": _HV_TEXT})
            del self._unlogged[step]

    def _write_picture(self) -> None:
        self._dashboard.open(purge_step=min(self._unlogged, default=None))
        self._dashboard.front(self._front * self._signs, self._step, title=f"{self._step:,} trials")
        self._picture_step = self._step

    def _write_row(self, trial: Trial) -> None:
        """The HParams dashboard wants a folder for each row."""
        writer = EventWriter(self._trial_folder(trial))
        params = {name: shown(value) for name, value in trial.params.items()}
        writer.hparams(params, name=f"{self._folder.name}/{trial.number}")
        numbers = {name: value for name, value in trial.metrics.items() if isinstance(value, int | float)}
        writer.scalars({f"metrics/{name}": value for name, value in numbers.items()}, trial.number)
        writer.end_session(failed=trial.state == "failed")

    def _trial_folder(self, trial: Trial) -> Path:
        return self._folder / "trials" / f"{trial.number:04d}"
