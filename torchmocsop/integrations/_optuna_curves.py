"""Learning curves of Optuna trials, in the form that the engine and the stopping rule take."""

import json
import math
from collections.abc import Mapping, Sequence
from typing import Any

from optuna.study import Study, StudyDirection
from optuna.trial import FrozenTrial, Trial, TrialState

from torchmocsop.tuning.stopping import Curve

# A user attribute is the only public place in a trial for reports of several values. It holds JSON text, since Optuna
# deep-copies attributes at every turn.
CURVE_KEY = "torchmocsop:curve"
_VERSION = 1

Reports = dict[int, list[float]]
"""The objectives in the user's signs, by step from 1."""


def all_trials(study: Study) -> list[FrozenTrial]:
    """Under `HyperbandPruner` a sampler gets a subclass whose `get_trials` shows one bracket only."""
    return Study.get_trials(study, deepcopy=False)


def store_report(trial: Trial, values: Sequence[float], step: int | None = None) -> Reports:
    """Add the values at `step`, by default the next one. Returns all of the trial's reports."""
    record = _record(trial.user_attrs)
    # A retried trial inherits its forerunner's attributes.
    reports = dict(record["reports"]) if record and record["trial"] == trial.number else {}
    reports[max(reports, default=0) + 1 if step is None else step] = list(values)
    record = {"version": _VERSION, "trial": trial.number, "reports": list(reports.items())}
    trial.set_user_attr(CURVE_KEY, json.dumps(record))
    return reports


def _record(attributes: Mapping[str, Any]) -> Any:
    record = json.loads(attributes.get(CURVE_KEY, "null"))
    if record and record["version"] > _VERSION:
        raise ValueError(f"this study's {CURVE_KEY!r} has version {record['version']}: upgrade torchmocsop to read it")
    return record


class Metrics:
    """Makes rows of a study's values: the minimised objectives, then the constraints that any of `trials` has."""

    def __init__(self, study: Study, trials: Sequence[FrozenTrial]) -> None:
        self.signs = signs_of(study)
        self.constraints = sorted({key for trial in trials for key in trial.constraints})

    def covers(self, trial: FrozenTrial) -> bool:
        return set(trial.constraints) <= set(self.constraints)

    def final(self, trial: FrozenTrial) -> list[float] | None:
        """None unless the trial ran to its end."""
        if trial.state != TrialState.COMPLETE:
            return None
        return self._minimized(trial.values) + [trial.constraints.get(key, 0.0) for key in self.constraints]

    def curve(self, trial: FrozenTrial) -> Curve:
        """What the trial told our `report`, or else Optuna's own, whose steps start at 0."""
        record = _record(trial.user_attrs)
        own = {step + 1: [value] for step, value in trial.intermediate_values.items() if len(self.signs) == 1}
        return self.rows(dict(record["reports"]) if record else own, trial.constraints)

    def rows(self, reports: Reports, constraints: Mapping[str, float]) -> Curve:
        excess = [constraints.get(key, math.nan) for key in self.constraints]
        return {step: self._minimized(values) + excess for step, values in reports.items()}

    def _minimized(self, values: Sequence[float]) -> list[float]:
        """A training that reports NaN has diverged."""
        return [math.inf if math.isnan(value) else sign * value for sign, value in zip(self.signs, values, strict=True)]


def signs_of(study: Study) -> list[int]:
    return [-1 if direction == StudyDirection.MAXIMIZE else 1 for direction in study.directions]
