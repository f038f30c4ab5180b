"""A study: the trials of one search, asked for and told one at a time."""

import csv
import dataclasses
import math
import os
import reprlib
import secrets
import time
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any

from torchmocsop._checks import integer
from torchmocsop._text import csv_cell
from torchmocsop._versioned import Versioned
from torchmocsop.algorithm.population import best_rows, violation_of
from torchmocsop.indicators.picking import pick_row
from torchmocsop.space.space import Codes, Space
from torchmocsop.space.variables import Parameter, shown
from torchmocsop.storage.trial_log import Record, TrialLog
from torchmocsop.tuning.goals import Goals, Limits
from torchmocsop.tuning.model.cube import as_tensor
from torchmocsop.tuning.model.engine import Engine
from torchmocsop.tuning.pickles import migrated_study
from torchmocsop.tuning.trial import Trial, describe_error, plain

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from torchmocsop.tuning.board import Board

Known = Mapping[str, Any] | tuple[Mapping[str, Any], Mapping[str, Any]]
PerObjective = Mapping[str, float] | Sequence[float]


class Study(Versioned):
    """The ask/tell form of `tune`, which describes the arguments. Use a study from one thread at a time.

    ```python
    study = Study({"x": Float(0, 1)}, objectives={"loss": "min"})
    trial = study.ask()
    study.tell(trial, {"loss": trial.params["x"] ** 2})
    ```
    """

    def __init__(
        self,
        space: Mapping[str, Parameter],
        *,
        objectives: Mapping[str, str],
        limits: Limits | None = None,
        initial: Iterable[Known] | None = None,
        seed: int | None = None,
        log_dir: str | os.PathLike[str] | None = None,
        reference_point: PerObjective | None = None,
    ) -> None:
        self._space, self._goals = Space(space), Goals(objectives, limits)
        seed = None if seed is None else integer(seed, "seed", -math.inf)
        if reference_point is not None:
            reference_point = self._goals.per_objective("reference_point", reference_point, math.nan)
        self._reference_point, known = reference_point, self._check_initial(initial)
        self.log_dir = None if log_dir is None else Path(log_dir).expanduser().absolute()
        log = None if self.log_dir is None else TrialLog(self.log_dir, self._space, self._goals.describe(), seed)
        seed = seed if log is None else log.seed
        self._replay(secrets.randbits(32) if seed is None else seed, [] if log is None else log.records)
        if log is not None:
            self._attach(log)
        for codes, metrics in known.items():
            if metrics is not None and not self._engine.has_tried(codes):
                self._finish(Record(self._next_number, codes, "complete", metrics, given=True))
        self._queue = [codes for codes in reversed(known) if not self._engine.has_tried(codes)]

    def __getstate__(self) -> dict[str, Any]:
        return {
            "version": 1,
            "space": dict(zip(self._space.names, self._space.parameters, strict=True)),
            **self._goals.describe(),
            "seed": self.seed,
            "log_dir": self.log_dir,
            "reference_point": self._reference_point,
            "records": [record._asdict() for record in self._records],
            "running": self._running,
            "queue": self._queue,
            "next_number": self._next_number,
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        """The folder is not touched until a trial is told."""
        state = self._unversioned(state) if "version" in state else migrated_study(state)
        self._space, self._goals = Space(state["space"]), Goals(state["objectives"], state["limits"])
        self.log_dir, self._reference_point = state["log_dir"], state["reference_point"]
        self._replay(state["seed"], [Record(**record) for record in state["records"]])
        self._running, self._queue = dict(state["running"]), list(state["queue"])
        self._next_number = state["next_number"]

    def __repr__(self) -> str:
        failed = sum(trial.state == "failed" for trial in self._trials)
        return f"<Study: {len(self._trials)} trials, {failed} failed, {len(self.front)} on the front>"

    @property
    def trials(self) -> list[Trial]:
        """Every finished trial, failed ones included, by number."""
        return sorted(self._trials, key=lambda trial: trial.number)

    @property
    def front(self) -> list[Trial]:
        """The non-dominated trials among all that met the limits, best first by the first objective.

        While none has met them, it holds those that come closest, and their `feasible` is False.
        """
        complete = [trial for trial in self.trials if trial.state == "complete"]
        if not complete:
            return []
        f = as_tensor([self._goals.minimized(trial.metrics) for trial in complete])
        g = as_tensor([self._goals.excess(trial.metrics) for trial in complete])
        best = [trial for trial, kept in zip(complete, best_rows(f, violation_of(f, g)).tolist(), strict=True) if kept]
        return sorted(best, key=lambda trial: self._goals.minimized(trial.metrics))

    def ask(self) -> Trial | None:
        """A new trial, or None if every configuration is finished or running. Many may be running at once."""
        while True:
            running = [codes for _, codes, _ in self._running.values()]
            codes = self._queue.pop() if self._queue else self._engine.propose(self._next_number, running)
            if codes is None:
                return None
            if self._times_lost[codes] < 2:
                break
            # Otherwise a configuration that kills its worker would end every resumed run.
            self._finish(Record(self._next_number, codes, "failed", {}, "the worker pool broke twice while it ran"))
        trial = Trial(self._next_number, self._space.decode(codes))
        self._running[trial.number] = (trial, codes, time.monotonic())
        self._next_number += 1
        return trial

    def tell(self, trial: Trial | int, metrics: Any = None, *, error: BaseException | str | None = None) -> Trial:
        """Finish a running trial, or the one with this number, with its metrics or its error. Returns it, finished.

        Metrics that lack an objective or a limited metric, or hold NaN there, make a failed trial.
        """
        number = trial.number if isinstance(trial, Trial) else trial
        if not isinstance(number, Integral) or number not in self._running:
            running = list(self._running)
            raise ValueError(f"trial must come from ask() and be told once; {running} are running, got {number!r}")
        _, codes, started = self._running[number]
        metrics, fault = self._read_metrics(metrics)
        fault = fault if error is None else describe_error(error)
        state = "complete" if fault is None else "failed"
        return self._finish(Record(int(number), codes, state, metrics, fault, time.monotonic() - started))

    def abandon(self, trial: Trial, *, lost: bool = False) -> None:
        """Forget a running trial, so that it may be proposed again. One that is `lost` with its worker twice fails."""
        if lost:
            self._finish(Record(trial.number, self._running[trial.number][1], "lost", {}))
        self._running.pop(trial.number, None)

    def close(self) -> None:
        """Bring TensorBoard up to date. The study may still be used."""
        if self._files is not None:
            self._files[1].finish()

    def pick(self, weights: PerObjective | None = None) -> Trial:
        """The knee of the front, or its best trial for these weights: a list, or a dict by objective."""
        front = self.front
        if not front:
            raise ValueError("there is no trial to pick, because none has succeeded")
        if weights is not None:
            weights = self._goals.per_objective("weights", weights, 0.0)
        return front[pick_row(as_tensor([self._goals.minimized(trial.metrics) for trial in front]), weights)]

    def plot(self) -> "Figure":
        """The front, as a matplotlib figure."""
        from torchmocsop.monitoring.plots import plot_front

        names = self._goals.names
        f = as_tensor([[float(trial.metrics[name]) for name in names] for trial in self.front])
        return plot_front(f.reshape(-1, len(names)), names=names, maximize=self._goals.maximize)

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write one row per trial, with its parameters and metrics. The column `front` marks the front."""
        front = {id(trial) for trial in self.front}
        metrics = list(dict.fromkeys([*self._goals.names, *(name for t in self._trials for name in t.metrics)]))
        own = ["number", "state", "front", "feasible", "seconds", "error"]
        # A name is prefixed only where it would head two columns.
        uses = Counter([*own, *self._space.names, *metrics])
        groups = (("params", self._space.names), ("metrics", metrics))
        header = own + [f"{kind}.{name}" if uses[name] > 1 else name for kind, names in groups for name in names]
        with Path(path).expanduser().open("w", newline="", encoding="utf-8", errors="backslashreplace") as file:
            writer = csv.writer(file)
            writer.writerow(map(csv_cell, header))
            for t in self.trials:
                row = [t.number, t.state, id(t) in front, t.feasible, t.seconds, t.error]
                row += [shown(t.params[name]) if name in t.params else None for name in self._space.names]
                row += [t.metrics.get(name) for name in metrics]
                writer.writerow("" if cell is None else csv_cell(cell) for cell in row)

    def _read_metrics(self, returned: Any) -> tuple[dict[str, Any], str | None]:
        """Plain metrics, and the reason if they make a failed trial."""
        returned = plain(returned)
        if isinstance(returned, int | float) and len(self._goals.names) == 1:
            returned = {self._goals.names[0]: returned}
        if not isinstance(returned, dict):
            return {}, f"expected a dict with the metrics {list(self._goals.names)}, got {reprlib.repr(returned)}"
        return returned, self._goals.fault(returned)

    def _check_initial(self, initial: Iterable[Known] | None) -> dict[Codes, dict[str, Any] | None]:
        if isinstance(initial, Mapping):
            initial = [initial]
        known: dict[Codes, dict[str, Any] | None] = {}
        for index, entry in enumerate(() if initial is None else initial):
            if isinstance(entry, tuple | list) and len(entry) == 2:
                metrics, fault = self._read_metrics(entry[1])
                if fault is not None:
                    raise ValueError(f"initial[{index}]: {fault}")
                known[self._space.encode(entry[0], f"initial[{index}]")] = metrics
            else:
                known.setdefault(self._space.encode(entry, f"initial[{index}]"), None)
        return known

    def _replay(self, seed: int, records: Iterable[Record]) -> None:
        self.seed = seed
        self._engine = Engine(self._space, len(self._goals.names), self._goals.n_constraints, seed)
        self._records: list[Record] = []
        self._trials: list[Trial] = []
        self._running: dict[int, tuple[Trial, Codes, float]] = {}
        self._times_lost: Counter[Codes] = Counter()
        self._next_number = self.n_trials = 0
        self._files: tuple[TrialLog, Board] | None = None
        for record in records:
            if record.state == "complete" and (fault := self._goals.fault(record.metrics)):
                raise ValueError(f"{self.log_dir}: trial {record.number} is damaged ({fault}); mend or delete its line")
            self._absorb(record)

    def _attach(self, log: TrialLog) -> None:
        from torchmocsop.tuning.board import Board

        if len(log.records) != len(self._records):
            raise RuntimeError(f"{log.path} was changed by someone else; a log_dir serves one study at a time")
        log.start(self.seed)
        self._files = log, Board(log.path.parent, self._goals, self._trials, self._reference_point)

    def _finish(self, record: Record) -> Trial:
        if self._files is None and self.log_dir is not None:
            self._attach(TrialLog(self.log_dir, self._space, self._goals.describe(), self.seed))
        if self._files is not None:
            self._files[0].append(record)  # If this raises, the trial is still running and can be told again.
        self._running.pop(record.number, None)
        trial = self._absorb(record)
        if self._files is not None and record.state != "lost":
            self._files[1].add(trial)
        return trial

    def _absorb(self, record: Record) -> Trial:
        self._records.append(record)
        self._next_number = max(self._next_number, record.number + 1)
        params = self._space.decode(record.codes)
        trial = Trial(record.number, params, record.metrics, "failed", record.error, seconds=record.seconds)
        if record.state == "lost":
            self._times_lost[record.codes] += 1
            return trial
        if record.state == "complete":
            excess = self._goals.excess(record.metrics)
            self._engine.observe(record.codes, self._goals.minimized(record.metrics), excess)
            trial = dataclasses.replace(trial, state="complete", feasible=all(value <= 0 for value in excess))
        else:
            self._engine.observe(record.codes, None)
        self.n_trials += not record.given
        self._trials.append(trial)
        return trial
