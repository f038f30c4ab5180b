"""The search space inferred from an Optuna study's trials, conditions included."""

import functools
import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution, IntDistribution
from optuna.trial import FrozenTrial, TrialState

from torchmocsop.space.space import INACTIVE, Codes, Space
from torchmocsop.space.variables import MAX_CHOICES, MAX_LEVELS, Choice, Float, Int, Parameter
from torchmocsop.tuning.search_space import DROPPED_CHOICE, code_beyond

# A parameter with more values than this could explain any absence by coincidence.
_MOST_PARENT_LEVELS = 64
_RECENT_TRIALS = 30


def distributions_of(trials: Sequence[Mapping[str, BaseDistribution]]) -> dict[str, BaseDistribution]:
    """Each parameter's latest distribution among those of the trials.

    A range that changed once was changed by the user. One that keeps changing depends on other parameters, and is
    widened to the recent ones.
    """
    latest: dict[str, BaseDistribution] = {}
    for distributions in trials:
        latest.update(distributions)
    for name, distribution in latest.items():
        recent = (trial[name] for trial in trials[-_RECENT_TRIALS:] if name in trial)
        changes = [other for other, _ in itertools.groupby(recent) if same_kind(other, distribution)]
        if len(changes) > 2:
            latest[name] = functools.reduce(_widened, changes, distribution)
    return {name: distribution for name, distribution in latest.items() if not distribution.single()}


def same_kind(first: BaseDistribution, second: BaseDistribution) -> bool:
    """Whether they differ at most in their ranges."""
    if isinstance(first, IntDistribution | FloatDistribution) and type(first) is type(second):
        return first.log == getattr(second, "log", None)
    return first == second


def allows(distribution: BaseDistribution, value: Any) -> bool:
    return _code(distribution, _parameter(distribution, None), value) is not None


def _widened(latest: BaseDistribution, other: BaseDistribution) -> BaseDistribution:
    ranges = IntDistribution | FloatDistribution
    if latest == other or not (isinstance(latest, ranges) and isinstance(other, ranges)):
        return latest
    low, high = min(latest.low, other.low), max(latest.high, other.high)
    if latest.log == other.log and latest.step is other.step is None:
        return FloatDistribution(low, high, log=latest.log)
    if latest.log == other.log and latest.step == other.step == 1 and type(latest) is type(other) is IntDistribution:
        return IntDistribution(int(low), int(high), log=latest.log)
    return latest


class InferredSpace:
    """`distributions` as a `Space`. Conditions are inferred from which parameters the complete `trials` have.

    A wrong guess costs little: a parameter wrongly held inactive is drawn at random, and that trial corrects the guess.
    """

    def __init__(self, distributions: Mapping[str, BaseDistribution], trials: Iterable[FrozenTrial]) -> None:
        self.distributions = dict(distributions)
        # Names in order, so that processes that met them in different orders agree.
        names = sorted(distributions)
        self.space = self.unconditional = Space({name: _parameter(distributions[name], None) for name in names})
        rows = [self.encode(trial) for trial in trials if trial.state == TrialState.COMPLETE]
        conditions: dict[str, dict[str, list[Any]] | None] = {}
        self._unexplained: set[int] = set()
        parents: dict[int, int] = {}
        for column, name in enumerate(names):
            conditions[name] = None
            if any(row[column] == INACTIVE for row in rows):
                if found := self._explain(column, rows, parents):
                    parents[column], values = found
                    conditions[name] = {names[parents[column]]: values}
                else:
                    self._unexplained.add(column)
        self.space = Space({name: _parameter(distributions[name], conditions[name]) for name in names})

    def encode(self, trial: FrozenTrial) -> Codes:
        """Values that the present distributions exclude get the codes that the engine takes for an earlier space."""
        codes = []
        for name, parameter in zip(self.space.names, self.space.parameters, strict=True):
            code = _code(self.distributions[name], parameter, trial.params[name]) if name in trial.params else INACTIVE
            codes.append(
                _excluded_code(self.distributions[name], parameter, trial.params[name]) if code is None else code
            )
        return tuple(codes)

    def filled(self, codes: Codes, others: Codes) -> Codes:
        """The codes, with those of `others` for the parameters that the conditions call for and that are missing."""
        filled = list(codes)
        for column in self.space.parents_first:
            if filled[column] == INACTIVE and self.space.is_active(column, filled):
                filled[column] = others[column]
        return tuple(filled)

    def contains(self, trial: FrozenTrial) -> bool:
        shared = trial.params.keys() & self.distributions.keys()
        return all(allows(self.distributions[name], trial.params[name]) for name in shared)

    def decode(self, codes: Codes) -> dict[str, Any]:
        return {name: _value(self.distributions[name], value) for name, value in self.space.decode(codes).items()}

    def conditions_hold(self, trial: FrozenTrial) -> bool:
        """Whether the inferred conditions agree with the parameters that this trial has."""
        if trial.state != TrialState.COMPLETE or not self.contains(trial):
            return True
        codes = self.encode(trial)
        columns = (column for column in range(len(codes)) if column not in self._unexplained)
        return all(self.space.is_active(column, codes) == (codes[column] != INACTIVE) for column in columns)

    def _explain(self, column: int, rows: Sequence[Codes], parents: Mapping[int, int]) -> tuple[int, list[Any]] | None:
        """The parameter with the fewest values that tells when `column` is absent, and the values that keep it."""
        sizes = {other: parameter._levels or 0 for other, parameter in enumerate(self.space.parameters)}
        for other in sorted(sizes, key=sizes.__getitem__):
            ancestor = other
            while ancestor != column and ancestor in parents:
                ancestor = parents[ancestor]
            if ancestor == column or not 0 < sizes[other] <= _MOST_PARENT_LEVELS:
                continue
            present = {row[other] for row in rows if row[column] != INACTIVE}
            absent = {row[other] for row in rows if row[column] == INACTIVE}
            if present and INACTIVE not in present and present.isdisjoint(absent):
                parent = self.space.parameters[other]
                return other, [parent._value(level) for level in range(sizes[other]) if level not in absent]
        return None


def _parameter(distribution: BaseDistribution, when: Mapping[str, Any] | None) -> Parameter:
    if isinstance(distribution, CategoricalDistribution):
        count = len(distribution.choices)
        return Choice(range(count), when=when) if count <= MAX_CHOICES else Int(0, count - 1, when=when)
    if not isinstance(distribution, IntDistribution | FloatDistribution):
        raise TypeError(f"MOCSOPSampler needs float, int or categorical distributions, got {distribution!r}")
    low, high, step = distribution.low, distribution.high, distribution.step
    if step is not None and (high - low) / step >= MAX_LEVELS - 1:  # A grid finer than floats, as for a seed.
        return Float(low, high, log=distribution.log, when=when)
    kind: Any = Int if isinstance(distribution, IntDistribution) else Float
    parameter: Parameter = kind(low, high, log=distribution.log, step=step, when=when)
    return parameter


def _value(distribution: BaseDistribution, value: Any) -> Any:
    """The distribution's value for that of its parameter."""
    if isinstance(distribution, CategoricalDistribution):
        return distribution.choices[value]
    if isinstance(distribution, IntDistribution) and isinstance(value, float):
        # Optuna stores floats, and the one nearest to an end such as 2**63 - 1 lies outside.
        if not distribution.low <= value <= distribution.high:
            value = math.nextafter(value, (distribution.low + distribution.high) / 2)
        return int(value) - (int(value) - distribution.low) % distribution.step
    return value


def _code(distribution: BaseDistribution, parameter: Parameter, value: Any) -> float | None:
    """None for a value that the distribution excludes."""
    if not isinstance(distribution, CategoricalDistribution):
        return parameter._code(value)
    try:
        return float(distribution.to_internal_repr(value))
    except ValueError:
        return None


def _excluded_code(distribution: BaseDistribution, parameter: Parameter, value: Any) -> float:
    return DROPPED_CHOICE if isinstance(distribution, CategoricalDistribution) else code_beyond(parameter, value)
