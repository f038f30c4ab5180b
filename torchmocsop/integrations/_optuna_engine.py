"""The engine of `torchmocsop.tuning`, kept up to date with an Optuna study."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from optuna.distributions import BaseDistribution
from optuna.study import Study
from optuna.trial import FrozenTrial, TrialState

from torchmocsop.integrations._optuna_curves import Metrics, signs_of
from torchmocsop.integrations._optuna_space import InferredSpace
from torchmocsop.space.space import INACTIVE, Codes
from torchmocsop.tuning.model.engine import Engine

# How many of the trials just before a proposal may cost one of their own, to foresee their parameters.
_MOST_FORESEEN = 4


class StudyEngine:
    """An engine that has been told a study's finished trials."""

    def __init__(
        self, study: Study, distributions: Mapping[str, BaseDistribution], trials: Sequence[FrozenTrial], seed: int
    ) -> None:
        finished = [trial for trial in trials if trial.state.is_finished()]
        self._inferred, self._metrics = InferredSpace(distributions, finished), Metrics(study, finished)
        self._engine = Engine(self._inferred.space, len(self._metrics.signs), len(self._metrics.constraints), seed)
        self._random = Engine(self._inferred.unconditional, 1, 0, seed)
        self._told: dict[int, FrozenTrial] = {}
        # The storage learns a trial's parameters only one by one, as they are suggested.
        self._proposed: dict[int, Codes] = {}
        for trial in finished:
            self._tell(trial)

    def update(
        self, study: Study, distributions: Mapping[str, BaseDistribution], trials: Sequence[FrozenTrial]
    ) -> bool:
        """Take in the newly finished trials. False if they need another engine, or belong to another study."""
        if distributions != self._inferred.distributions or signs_of(study) != self._metrics.signs:
            return False
        known = [trial for trial in trials if trial.number in self._told]
        if len(known) != len(self._told) or (known and not _is_same(known[-1], self._told[known[-1].number])):
            return False
        for trial in trials:
            if trial.number not in self._told and trial.state.is_finished():
                if not (self._inferred.conditions_hold(trial) and self._metrics.covers(trial)):
                    return False
                self._tell(trial)
        return True

    def propose(self, number: int, trials: Sequence[FrozenTrial]) -> dict[str, Any]:
        running: list[Codes] = []
        for trial in trials:
            if trial.state == TrialState.RUNNING and trial.number != number:
                running += filter(None, [self._pending(trial, number, running)])
        # Optuna asks for a trial even when every configuration has been tried.
        self._proposed[number] = self._engine.propose(number, running) or self._engine.draw("repeat", number)
        return self._inferred.decode(self._proposed[number])

    def _pending(self, trial: FrozenTrial, number: int, running: list[Codes]) -> Codes | None:
        """What the running `trial` is expected to try."""
        if trial.number in self._proposed:
            return self._proposed[trial.number]
        if number - _MOST_FORESEEN <= trial.number < number and INACTIVE in self._inferred.encode(trial):
            # Its process may still be proposing. With the same trials in view, it will find what this one would.
            codes = self._engine.propose(trial.number, running)
            if codes and trial.params.items() <= self._inferred.decode(codes).items():
                return codes
        return self._codes(trial) if trial.params and self._inferred.contains(trial) else None

    def _codes(self, trial: FrozenTrial) -> Codes:
        codes = self._inferred.encode(trial)
        if INACTIVE not in codes:
            return codes
        if trial.state == TrialState.COMPLETE:
            return self._inferred.filled(codes, (math.nan,) * len(codes))
        # A trial that failed before it asked for a parameter would have failed with any value of it.
        return self._inferred.filled(codes, self._random.draw("not asked for", trial.number))

    def _tell(self, trial: FrozenTrial) -> None:
        self._told[trial.number] = trial
        codes, n_obj = self._codes(trial), len(self._metrics.signs)
        if (final := self._metrics.final(trial)) is not None:
            self._engine.observe(codes, final[:n_obj], final[n_obj:], self._metrics.curve(trial) or None)
        elif trial.state == TrialState.PRUNED:
            # Without a report, pruning is how an objective refuses a configuration.
            self._engine.observe(codes, None, curve=self._metrics.curve(trial) or None)
        else:
            self._engine.observe(codes, None)
        if (proposed := self._proposed.pop(trial.number, None)) is not None:
            # What ran may differ, through fixed parameters or an unknown condition, and would again.
            self._engine.exclude(proposed)


def _is_same(first: FrozenTrial, second: FrozenTrial) -> bool:
    """Not `==`, which a NaN among the reports would spoil."""
    return first is second or all(
        getattr(first, field) == getattr(second, field) for field in ("datetime_complete", "state", "values")
    )
