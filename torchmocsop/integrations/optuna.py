"""An Optuna sampler over the engine of `torchmocsop.tuning`. Ray Tune takes it through `OptunaSearch`."""

import math
import secrets
import threading
from collections.abc import Mapping, Sequence
from typing import Any

from torchmocsop import _checks
from torchmocsop._extras import needs_extra

with needs_extra("optuna"):
    from optuna.distributions import BaseDistribution
    from optuna.samplers import BaseSampler
    from optuna.study import Study, StudyDirection
    from optuna.trial import FrozenTrial, TrialState

    from torchmocsop.integrations._optuna_space import InferredSpace, distributions_of

from torchmocsop.space.space import Codes
from torchmocsop.tuning.model.engine import Engine

__all__ = ["MOCSOPSampler"]

_STATE_VERSION = 1


class MOCSOPSampler(BaseSampler):
    """Proposes trials as `torchmocsop.tuning.tune` does, for any number of objectives.

    ```python
    study = optuna.create_study(directions=["maximize", "minimize"], sampler=MOCSOPSampler(seed=0))
    ```

    It learns everything from the study's trials and stores nothing in it. Random draws depend on `seed` and the
    trial's number, so workers that share a study may share a seed.
    """

    def __init__(self, *, seed: int | None = None) -> None:
        seed = secrets.randbits(32) if seed is None else _checks.integer(seed, "seed", -math.inf)
        self.__setstate__({"seed": seed})

    def __getstate__(self) -> dict[str, Any]:
        return {"version": _STATE_VERSION, "seed": self._seed}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state.get("version", 1) > _STATE_VERSION:  # The first release wrote version 1 without saying so.
            raise ValueError(f"this sampler's state has version {state['version']}: upgrade torchmocsop to load it")
        self._seed: int = state["seed"]
        self._lock = threading.Lock()
        self._engine: _StudyEngine | None = None

    def infer_relative_search_space(self, study: Study, trial: FrozenTrial) -> dict[str, BaseDistribution]:
        """Every parameter met so far, conditional ones too, each with the range that recent trials cover."""
        return distributions_of(study.get_trials(deepcopy=False))

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        if not search_space:
            return {}
        with self._lock:
            trials = study.get_trials(deepcopy=False)
            if self._engine is None or not self._engine.update(study, search_space, trials):
                self._engine = _StudyEngine(study, search_space, trials, self._seed)
            return self._engine.propose(trial.number, trials)

    def sample_independent(
        self, study: Study, trial: FrozenTrial, param_name: str, param_distribution: BaseDistribution
    ) -> Any:
        """A random value, for a parameter or a range that no earlier trial had."""
        inferred = InferredSpace({param_name: param_distribution}, [])
        codes = Engine(inferred.space, 1, 0, self._seed).draw(param_name, trial.number)
        return inferred.decode(codes)[param_name]


class _StudyEngine:
    """An engine that has been told a study's finished trials."""

    def __init__(
        self, study: Study, distributions: Mapping[str, BaseDistribution], trials: Sequence[FrozenTrial], seed: int
    ) -> None:
        self._signs = _signs(study)
        finished = [trial for trial in trials if trial.state.is_finished()]
        self._inferred = InferredSpace(distributions, finished)
        self._constraints = sorted({key for trial in finished for key in trial.constraints})
        self._engine = Engine(self._inferred.space, len(self._signs), len(self._constraints), seed)
        self._told: dict[int, FrozenTrial] = {}
        # The storage learns a trial's parameters only one by one, as they are suggested.
        self._proposed: dict[int, Codes] = {}
        for trial in finished:
            self._tell(trial)

    def update(
        self, study: Study, distributions: Mapping[str, BaseDistribution], trials: Sequence[FrozenTrial]
    ) -> bool:
        """Take in the newly finished trials. False if they need another engine, or belong to another study."""
        if distributions != self._inferred.distributions or _signs(study) != self._signs:
            return False
        known = [trial for trial in trials if trial.number in self._told]
        if len(known) != len(self._told) or (known and known[-1] != self._told[known[-1].number]):
            return False
        for trial in trials:
            if trial.number not in self._told and trial.state.is_finished():
                if not (self._inferred.conditions_hold(trial) and set(trial.constraints) <= set(self._constraints)):
                    return False
                self._tell(trial)
        return True

    def propose(self, number: int, trials: Sequence[FrozenTrial]) -> dict[str, Any]:
        running = [
            self._proposed.get(trial.number) or self._inferred.encode(trial)
            for trial in trials
            if trial.state == TrialState.RUNNING and trial.number != number
            if trial.params or trial.number in self._proposed
        ]
        codes = self._engine.propose(number, [codes for codes in running if codes is not None])
        # Optuna asks for a trial even when every configuration has been tried.
        self._proposed[number] = codes or self._engine.draw("repeat", number)
        return self._inferred.decode(self._proposed[number])

    def _tell(self, trial: FrozenTrial) -> None:
        self._told[trial.number] = trial
        proposed, codes = self._proposed.pop(trial.number, None), self._inferred.encode(trial)
        if codes is None:
            return
        if trial.state == TrialState.COMPLETE:
            f = [sign * value for sign, value in zip(self._signs, trial.values, strict=True)]
            constraints = trial.constraints
            self._engine.observe(codes, f, [constraints.get(key, 0.0) for key in self._constraints])
        else:
            self._engine.observe(codes, None)  # A pruned trial's last value is not comparable with final ones.
        if proposed is not None:
            # What ran may differ, through fixed parameters or an unknown condition, and would again.
            self._engine.exclude(proposed)


def _signs(study: Study) -> list[int]:
    return [-1 if direction == StudyDirection.MAXIMIZE else 1 for direction in study.directions]
