"""The search space inferred from an Optuna study's trials, conditions included."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution, IntDistribution
from optuna.trial import FrozenTrial, TrialState

from torchmocsop.space.space import INACTIVE, Codes, Space
from torchmocsop.space.variables import Choice, Float, Int, Parameter

# A parameter with more values than this could explain any absence by coincidence.
_MOST_PARENT_LEVELS = 64
_RECENT_TRIALS = 30


def distributions_of(trials: Sequence[FrozenTrial]) -> dict[str, BaseDistribution]:
    """Each parameter's latest distribution, widened to the recent ones: a range may depend on other parameters."""
    latest: dict[str, BaseDistribution] = {}
    for trial in trials:
        latest.update(trial.distributions)
    for trial in trials[-_RECENT_TRIALS:]:
        for name, distribution in trial.distributions.items():
            latest[name] = _widened(latest[name], distribution)
    return {name: distribution for name, distribution in latest.items() if not distribution.single()}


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
        self.space = Space({name: _parameter(distributions[name], None) for name in names})
        rows = [self._codes(trial) for trial in trials if trial.state == TrialState.COMPLETE]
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

    def encode(self, trial: FrozenTrial) -> Codes | None:
        """None if the trial has a value that the present ranges exclude."""
        codes = self._codes(trial)
        excluded = any(code == INACTIVE and name in trial.params for name, code in self._named(codes))
        return None if excluded else codes

    def decode(self, codes: Codes) -> dict[str, Any]:
        return {
            name: distribution.choices[value] if isinstance(distribution, CategoricalDistribution) else value
            for name, value in self.space.decode(codes).items()
            for distribution in [self.distributions[name]]
        }

    def conditions_hold(self, trial: FrozenTrial) -> bool:
        """Whether the inferred conditions agree with the parameters that this trial has."""
        codes = self.encode(trial)
        if codes is None or trial.state != TrialState.COMPLETE:
            return True
        columns = (column for column in range(len(codes)) if column not in self._unexplained)
        return all(self.space.is_active(column, codes) == (codes[column] != INACTIVE) for column in columns)

    def _named(self, codes: Codes) -> Iterable[tuple[str, float]]:
        return zip(self.space.names, codes, strict=True)

    def _codes(self, trial: FrozenTrial) -> Codes:
        codes = []
        for name, parameter in zip(self.space.names, self.space.parameters, strict=True):
            code = None
            if name in trial.params:
                value, distribution = trial.params[name], self.distributions[name]
                if not isinstance(distribution, CategoricalDistribution):
                    code = parameter._code(value)
                elif trial.distributions[name] == distribution or value in distribution.choices:
                    code = float(distribution.to_internal_repr(value))
            codes.append(INACTIVE if code is None else code)
        return tuple(codes)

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
        return Choice(range(len(distribution.choices)), when=when)
    if isinstance(distribution, IntDistribution):
        return Int(distribution.low, distribution.high, log=distribution.log, step=distribution.step, when=when)
    if isinstance(distribution, FloatDistribution):
        return Float(distribution.low, distribution.high, log=distribution.log, step=distribution.step, when=when)
    raise TypeError(f"MOCSOPSampler needs float, int or categorical distributions, got {distribution!r}")
