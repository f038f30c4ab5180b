"""Early stopping under several objectives for Ray Tune, and a searcher that knows which trials were stopped.

Both run in the driver, so on a cluster only the head needs torchmocsop.
"""

import json
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from torchmocsop import _checks
from torchmocsop._extras import needs_extra

with needs_extra("ray"):
    from optuna.trial import TrialState
    from ray.tune.experiment import Trial
    from ray.tune.schedulers import FIFOScheduler
    from ray.tune.search.optuna import OptunaSearch

from torchmocsop._warn import warn
from torchmocsop.integrations._optuna_curves import store_report
from torchmocsop.integrations.optuna import MOCSOPSampler
from torchmocsop.tuning.stopping import Stopper

__all__ = ["MOCSOPSearch", "ParetoScheduler"]

_STEP, _STOPPED = "training_iteration", "stopped_early"
_SIGNS = {"min": 1, "max": -1}
_STATE_VERSION = 1


class ParetoScheduler(FIFOScheduler):
    """Stops a trial when others were better in every objective at its step, and it is unlikely to catch up.

    `metric` and `mode` ("min" or "max") have an entry per objective, and do not go in `TuneConfig`. A trial ends
    after `max_steps`, counted by the result's `time_attr`. Its `Result.metrics` get the entry `"stopped_early"`, which
    `get_dataframe()` lacks: that reads what was logged before the decision.
    """

    def __init__(
        self, metric: str | Sequence[str], mode: str | Sequence[str], max_steps: int, *, time_attr: str = _STEP
    ) -> None:
        super().__init__()  # type: ignore[no-untyped-call]
        # Tune looks `self.metric` up in each result, so that cannot be a list.
        self._names, modes = _objectives(metric, mode)
        self._signs = [_SIGNS[each] for each in modes]
        self._max_steps, self._time_attr = _checks.integer(max_steps, "max_steps", 1), time_attr
        self._stopper = Stopper(len(self._names), self._max_steps)
        self._curves: dict[str, dict[int, list[float]]] = {}  # of the running trials
        self._stopped: set[str] = set()
        self._finished: list[tuple[Any, list[float] | None]] = []
        self._warned = False

    def on_trial_result(self, tune_controller: Any, trial: Trial, result: dict[str, Any]) -> str:
        step = self._record(trial, result)
        if step >= self._max_steps:
            return self.STOP
        if step and self._stopper.rule().stops(self._curves[trial.trial_id]):
            self._stopped.add(trial.trial_id)
            return self.STOP
        return self.CONTINUE

    def on_trial_complete(self, tune_controller: Any, trial: Trial, result: dict[str, Any]) -> None:
        self._record(trial, result)  # Tune shows `on_trial_result` no result that ends a trial.
        curve, stopped = self._curves.pop(trial.trial_id, {}), trial.trial_id in self._stopped
        self._stopped.discard(trial.trial_id)
        if curve:
            self._add(curve, None if stopped else curve[max(curve)])
        # Tune hands this very dict to the searcher next, and later to the user.
        if last_result := getattr(trial, "last_result", None):
            last_result[_STOPPED] = stopped

    def on_trial_error(self, tune_controller: Any, trial: Trial) -> None:
        self._curves.pop(trial.trial_id, None)
        self._stopped.discard(trial.trial_id)

    on_trial_remove = on_trial_error

    def debug_string(self) -> str:
        n_stopped = sum(final is None for _, final in self._finished)
        return f"Using ParetoScheduler: {n_stopped} of {len(self._finished)} finished trials were stopped early."

    def save(self, checkpoint_path: str) -> None:
        """Store the finished trials' curves, as JSON."""
        state = {"version": _STATE_VERSION, "objectives": [self._names, self._signs], "finished": self._finished}
        Path(checkpoint_path).write_text(json.dumps(state), encoding="utf-8")

    def restore(self, checkpoint_path: str) -> None:
        state = json.loads(Path(checkpoint_path).read_text(encoding="utf-8"))
        if state["version"] > _STATE_VERSION:
            raise ValueError(f"{checkpoint_path} has version {state['version']}: upgrade torchmocsop to load it")
        if state["objectives"] != [self._names, self._signs]:
            raise ValueError(f"{checkpoint_path} was saved with another metric or mode, for {state['objectives'][0]}")
        self._stopper, self._finished = Stopper(len(self._names), self._max_steps), []
        for reports, final in state["finished"]:
            self._add(dict(reports), final)

    def _add(self, curve: dict[int, list[float]], final: list[float] | None) -> None:
        self._stopper.add(curve, final)
        self._finished.append((list(curve.items()), final))

    def _record(self, trial: Trial, result: Mapping[str, Any]) -> int:
        """Add the result to the trial's curve. Returns its step, or 0 if it has none."""
        values = _values(result, self._names)
        if (values is None or self._time_attr not in result) and not self._warned:
            self._warned, wanted = True, [*self._names, self._time_attr]
            warn(f"ParetoScheduler ignores results that lack a number for each of {wanted}, got {list(result)}")
        step = int(result.get(self._time_attr, 0))
        if values is None or step < 1:
            return step if step >= self._max_steps else 0
        row = [math.inf if math.isnan(value) else sign * value for sign, value in zip(self._signs, values, strict=True)]
        self._curves.setdefault(trial.trial_id, {})[step] = row
        return step


class MOCSOPSearch(OptunaSearch):
    """Ray's `OptunaSearch` with `MOCSOPSampler`, which here also learns from the trials' intermediate results.

    `OptunaSearch` would take the last result of a stopped trial for a final one, and leave a trial that reports NaN
    running. `options` are its other arguments.
    """

    _ot_study: Any

    def __init__(
        self, metric: str | Sequence[str], mode: str | Sequence[str], *, seed: int | None = None, **options: Any
    ) -> None:
        self._names, modes = _objectives(metric, mode)
        goals: Any = (self._names, modes) if len(modes) > 1 else (self._names[0], modes[0])
        super().__init__(metric=goals[0], mode=goals[1], sampler=MOCSOPSampler(seed=seed), **options)

    def on_trial_result(self, trial_id: str, result: dict[str, Any]) -> None:
        if trial_id not in self._completed_trials and (values := _values(result, self._names)) is not None:
            store_report(self._ot_trials[trial_id], values, result.get(_STEP))

    def on_trial_complete(self, trial_id: str, result: dict[str, Any] | None = None, error: bool = False) -> None:
        if trial_id in self._completed_trials:
            return
        trial, result = self._ot_trials[trial_id], result or {}
        self.on_trial_result(trial_id, result)
        values = _values(result, self._names)
        if error or values is None or any(map(math.isnan, values)):
            self._ot_study.tell(trial, state=TrialState.FAIL)
        elif result.get(_STOPPED):
            self._ot_study.tell(trial, state=TrialState.PRUNED)
        else:
            self._ot_study.tell(trial, values)
        self._completed_trials.add(trial_id)


def _objectives(metric: Any, mode: Any) -> tuple[list[str], list[str]]:
    names, modes = (list(given) if isinstance(given, list | tuple) else [given] for given in (metric, mode))
    if not names or not all(isinstance(name, str) for name in names) or len(set(names)) < len(names):
        raise ValueError(f"metric must be a list of different names, such as ['accuracy', 'size'], got {metric!r}")
    modes = [each.lower() if isinstance(each, str) else "" for each in modes]
    if len(modes) != len(names) or not set(modes) <= set(_SIGNS):
        raise ValueError(f"mode must be 'min' or 'max' for each of {names}, got {mode!r}")
    return names, modes


def _values(result: Mapping[str, Any], names: Sequence[str]) -> list[float] | None:
    try:
        return [float(result[name]) for name in names]
    except (KeyError, TypeError, ValueError):
        return None
