"""What a study knows. All of it follows from its records in order, so a resumed study carries on exactly."""

import copy
from collections import Counter
from collections.abc import Callable, Collection, Iterable
from pathlib import Path
from typing import Any, NamedTuple

from torchmocsop.space.space import Codes
from torchmocsop.storage.trial_log import Record
from torchmocsop.tuning.goals import Goals
from torchmocsop.tuning.model.engine import Engine
from torchmocsop.tuning.search_space import Placement, SearchSpace, nested
from torchmocsop.tuning.stopping import Stopper
from torchmocsop.tuning.trial import Trial

Allowed = Callable[[dict[str, Any]], Any]


class Settings(NamedTuple):
    space: SearchSpace
    goals: Goals
    seed: int
    max_steps: int | None
    allowed: Allowed | None
    trials_folder: Path

    def permits(self, codes: Codes) -> bool:
        return self.allowed is None or bool(self.allowed(self.space.params(codes)))

    def folder_of(self, number: int) -> Path:
        return self.trials_folder / f"{number:04d}"


class Spent(NamedTuple):
    trials: int = 0
    steps: int = 0
    longest: int = 0  # the most steps of one trial


class Finished(NamedTuple):
    trial: Trial
    placement: Placement


class StudyState:
    """Trials numbered in `retry` cost no budget and teach nothing, and are listed only until they have run again."""

    def __init__(self, settings: Settings, records: Iterable[Record], retry: Collection[int]) -> None:
        self._settings, self.retry = settings, set(retry)
        goals, permits = settings.goals, None if settings.allowed is None else settings.permits
        self.engine = Engine(settings.space.columns, len(goals.names), goals.n_constraints, settings.seed, permits)
        self.stopper = Stopper(len(goals.names), settings.max_steps)
        self.records: list[Record] = []
        self.finished: dict[int, Finished] = {}  # by place in `records`
        self.times_lost: Counter[Codes] = Counter()
        self.to_retry: dict[Codes, int] = {}  # to its place in `records`
        self.retried: set[Codes] = set()
        self.spent, self.next_number = Spent(), 0
        for record in records:
            self.add(record)

    @property
    def trials(self) -> list[Trial]:
        """In the order in which they finished."""
        return [finished.trial for finished in self.finished.values()]

    def add(self, record: Record) -> Trial:
        placement = self._settings.space.place(record)
        codes, place, trial = placement.codes, len(self.records), self._as_trial(record, placement)
        self.records.append(record)
        self.next_number = max(self.next_number, record.number + 1)
        if record.state == "lost":
            self.times_lost[codes] += 1
            return trial
        self.finished[place] = Finished(trial, placement)
        if codes in self.to_retry:
            del self.finished[self.to_retry.pop(codes)]
            self.retried.add(codes)
        if record.state == "failed" and record.number in self.retry:
            self.to_retry[codes] = place
            return trial
        self._learn(record, placement)
        if not record.given:
            # A trial without reports still costs steps, or a budget of steps alone might never end.
            steps = len(record.curve) or (record.state == "complete" and record.header["max_steps"]) or 1
            self.spent = Spent(self.spent.trials + 1, self.spent.steps + steps, max(self.spent.longest, steps))
        return trial

    def _as_trial(self, record: Record, placement: Placement) -> Trial:
        goals, complete = self._settings.goals, record.state == "complete"
        if complete and (fault := goals.fault(record.metrics)):
            where = self._settings.trials_folder.parent
            raise ValueError(f"{where}: trial {record.number} is damaged ({fault}); mend or delete its line")
        return Trial(
            record.number,
            nested(record.header, placement.values),
            copy.deepcopy(record.metrics),
            "complete" if complete else "stopped" if record.state == "stopped" else "failed",
            record.error,
            complete and all(value <= 0 for value in goals.excess(record.metrics)),
            record.seconds,
            [dict(report) for report in record.curve],
            self._settings.folder_of(record.number),
        )

    def _learn(self, record: Record, placement: Placement) -> None:
        goals, f, g, curve = self._settings.goals, None, None, None
        if record.state == "complete":
            f, g = goals.minimized(record.metrics), goals.excess(record.metrics)
        if record.state == "stopped" or (record.state == "complete" and record.curve):
            curve = {step: goals.curve_row(report) for step, report in enumerate(record.curve, 1)}
            self.stopper.add(curve, None if f is None or g is None else [*f, *g])
        self.engine.observe(placement.codes, f, g, curve, tried=placement.repeatable)
