"""The engine and the stopping rule of `torchmocsop.tuning`, for Optuna studies."""

import math
import secrets
import threading
from collections.abc import Sequence
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

from torchmocsop import _checks
from torchmocsop._extras import needs_extra

with needs_extra("optuna"):
    from optuna import TrialPruned
    from optuna.distributions import BaseDistribution
    from optuna.samplers import BaseSampler
    from optuna.study import Study
    from optuna.trial import FrozenTrial, Trial, TrialState

    from torchmocsop.integrations._optuna_curves import Metrics, all_trials, store_report
    from torchmocsop.integrations._optuna_engine import StudyEngine
    from torchmocsop.integrations._optuna_space import InferredSpace, allows, distributions_of, same_kind

from torchmocsop.tuning.model.engine import Engine
from torchmocsop.tuning.stopping import Stopper

__all__ = ["MOCSOPSampler", "report"]

_STATE_VERSION = 1


class _Proposal(NamedTuple):
    distributions: dict[str, BaseDistribution]
    params: dict[str, Any]


class MOCSOPSampler(BaseSampler):
    """Proposes trials as `torchmocsop.tuning.tune` does, for any number of objectives.

    ```python
    study = optuna.create_study(directions=["maximize", "minimize"], sampler=MOCSOPSampler(seed=0))
    ```

    It learns everything from the study's trials and stores nothing in it. Random draws depend on `seed` and the
    trial's number, so workers that share a study may share a seed.

    It infers a condition where one discrete parameter decides whether another exists. Configurations repeat only when
    none is left, while a condition is still unknown, or, rarely, when several processes propose at once.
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
        self._engine: StudyEngine | None = None
        self._proposals: dict[object, _Proposal] = {}  # of the running trials

    def infer_relative_search_space(self, study: Study, trial: FrozenTrial) -> dict[str, BaseDistribution]:
        """Empty: Optuna would fail a trial whose parameter differs in kind or choices from the one inferred here."""
        return {}

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        return {name: self.sample_independent(study, trial, name, each) for name, each in search_space.items()}

    def sample_independent(
        self, study: Study, trial: FrozenTrial, param_name: str, param_distribution: BaseDistribution
    ) -> Any:
        """One value of a whole configuration, which is proposed at the trial's first call.

        A parameter that no earlier trial had, or a value outside the present range, is drawn at random.
        """
        with self._lock:
            proposal = self._proposals.get(_key(study, trial))
            expected = proposal and proposal.distributions.get(param_name)
            if proposal is None or (expected and not same_kind(expected, param_distribution)):
                proposal = self._propose(study, trial, {param_name: param_distribution})
                self._proposals[_key(study, trial)] = proposal
        if param_name in proposal.params:
            value = proposal.params[param_name]
            if proposal.distributions[param_name] == param_distribution or allows(param_distribution, value):
                return value
        inferred = InferredSpace({param_name: param_distribution}, [])
        codes = Engine(inferred.space, 1, 0, self._seed).draw(param_name, trial.number)
        return inferred.decode(codes)[param_name]

    def after_trial(self, study: Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None) -> None:
        with self._lock:
            self._proposals.pop(_key(study, trial), None)

    def _propose(self, study: Study, trial: FrozenTrial, asked: dict[str, BaseDistribution]) -> _Proposal:
        trials = all_trials(study)
        earlier = [other.distributions for other in trials if other.number != trial.number]
        distributions = distributions_of([*earlier, trial.distributions | asked])
        if not distributions:
            return _Proposal({}, {})
        if self._engine is None or not self._engine.update(study, distributions, trials):
            self._engine = StudyEngine(study, distributions, trials, self._seed)
        return _Proposal(distributions, self._engine.propose(trial.number, trials))


def _key(study: Study, trial: FrozenTrial) -> object:
    return study.study_name, trial.number, trial.datetime_start


def report(trial: Trial, values: Sequence[float] | float, *, max_steps: int | None = None) -> None:
    """Record one step of a training, and raise `optuna.TrialPruned` if it is not worth going on.

    `values` are the objectives so far, in the order of the study's directions. The rule is that of `tuning.report`, and
    works with any sampler, and across the processes that share a storage. Without `max_steps`, the longest complete
    trial stands for a whole training. The reports are kept in the trial's user attribute "torchmocsop:curve".
    """
    if not isinstance(trial, Trial):  # As in `objective(study.best_trial)`, there is nothing to stop.
        if hasattr(trial, "suggest_float"):
            return
        raise TypeError(f"trial must be an Optuna trial, got {_checks.shown(trial)}")
    max_steps = None if max_steps is None else _checks.integer(max_steps, "max_steps", 1)
    study = trial.study
    reports = store_report(trial, _numbers(values, len(study.directions)))
    finished = [other for other in all_trials(study) if other.state in (TrialState.COMPLETE, TrialState.PRUNED)]
    with _stoppers_lock:
        stopper = _stoppers.get(study)
        if stopper is None or stopper.max_steps != max_steps or not stopper.update(finished):
            stopper = _stoppers[study] = _StudyStopper(study, finished, max_steps)
        rule = stopper.stopper.rule()
    if rule.stops(stopper.metrics.rows(reports, trial.constraints)):
        raise TrialPruned(f"Stopped at step {len(reports)}: it is unlikely to reach the front.")


def _numbers(values: Any, n_obj: int) -> list[float]:
    try:
        listed = values.tolist() if hasattr(values, "tolist") else values
        items = listed if isinstance(listed, list | tuple) else [listed]
        numbers = [float(item.item() if hasattr(item, "item") else item) for item in items]
    except (TypeError, ValueError, RuntimeError):
        numbers = []
    if len(numbers) != n_obj:
        raise ValueError(f"values must be {n_obj} numbers, one per direction of the study, got {_checks.shown(values)}")
    return numbers


class _StudyStopper:
    """A stopper that has been told a study's complete and pruned trials."""

    def __init__(self, study: Study, finished: Sequence[FrozenTrial], max_steps: int | None) -> None:
        self.metrics, self.max_steps = Metrics(study, finished), max_steps
        self.stopper = Stopper(len(self.metrics.signs), max_steps)
        self._told: set[int] = set()
        self.update(finished)

    def update(self, finished: Sequence[FrozenTrial]) -> bool:
        """Take in the new ones. False if one has a new constraint, which needs another stopper."""
        for trial in finished:
            if trial.number not in self._told:
                if not self.metrics.covers(trial):
                    return False
                self.stopper.add(self.metrics.curve(trial), self.metrics.final(trial))
                self._told.add(trial.number)
        return True


_stoppers: WeakKeyDictionary[Study, _StudyStopper] = WeakKeyDictionary()
_stoppers_lock = threading.Lock()
