"""Objectives and limits by name, and the engine's minimised vectors for a dict of metrics."""

import math
import reprlib
import sys
from collections.abc import Mapping, Sequence
from typing import Any

from torchmocsop.algorithm.population import PENALTY
from torchmocsop.space.variables import is_number
from torchmocsop.tuning.trial import plain

Limits = Mapping[str, tuple[float | None, float | None]]
_MAXIMIZES = {"min": False, "minimize": False, "minimise": False, "max": True, "maximize": True, "maximise": True}


class Goals:
    """What a study wants from the metrics."""

    def __init__(self, objectives: Mapping[str, str], limits: Limits | None) -> None:
        if not isinstance(objectives, Mapping) or not objectives or not all(isinstance(n, str) for n in objectives):
            raise ValueError(f"objectives must be a dict such as {{'accuracy': 'max'}}, got {objectives!r}")
        for name, direction in objectives.items():
            if not isinstance(direction, str) or direction.lower() not in _MAXIMIZES:
                raise ValueError(f"objectives[{name!r}] must be 'min' or 'max', got {direction!r}")
        self.names = tuple(objectives)
        self.maximize = tuple(_MAXIMIZES[direction.lower()] for direction in objectives.values())
        if limits is not None and not (isinstance(limits, Mapping) and all(isinstance(n, str) for n in limits)):
            raise ValueError(f"limits must be a dict such as {{'latency_ms': (None, 5)}}, got {limits!r}")
        self.limits = {name: _checked_limit(name, limit) for name, limit in (limits or {}).items()}
        self._constraints = [
            (name, sign, bound)
            for name, limit in self.limits.items()
            for sign, bound in zip((-1, 1), limit, strict=True)
            if bound is not None
        ]
        self.n_constraints = len(self._constraints)

    def named(self, returned: Any) -> dict[str, Any] | None:
        """Plain metrics from a dict, or from values in the order of the objectives. None for anything else."""
        if isinstance(returned, tuple) and set(self.names) <= set(getattr(returned, "_fields", ())):
            returned = returned._asdict()  # type: ignore[attr-defined]
        returned = plain(returned)
        if isinstance(returned, int | float):
            returned = [returned]
        if isinstance(returned, list) and len(returned) == len(self.names):
            return dict(zip(self.names, returned, strict=True))
        return returned if isinstance(returned, dict) else None

    def read_report(self, reported: Any) -> dict[str, Any]:
        if (metrics := self.named(reported)) is None:
            raise TypeError(f"report: {self._expected(reported)}")
        return metrics

    def read_result(self, returned: Any, curve: Sequence[Mapping[str, Any]] = ()) -> tuple[dict[str, Any], str | None]:
        """A trial's metrics, and the reason if they make it fail. The last report supplies those that it lacks."""
        last = curve[-1] if curve else {}
        metrics = dict(last) if returned is None and curve else self.named(returned)
        if metrics is None:
            return {}, self._expected(returned)
        metrics |= {name: last[name] for name in (*self.names, *self.limits) if name in last and name not in metrics}
        return metrics, self.fault(metrics)

    def _expected(self, found: Any) -> str:
        return (
            f"expected a dict with the metrics {list(self.names)}, or their values in order, got {reprlib.repr(found)}"
        )

    def fault(self, metrics: Mapping[str, Any]) -> str | None:
        """Why these plain metrics make a failed trial, if they do."""
        for name in (*self.names, *self.limits):
            if name not in metrics:
                return f"the metric {name!r} is missing; got {list(metrics)}"
            value = metrics[name]
            if not _is_float(value):
                return f"the metric {name!r} must be one number, got {reprlib.repr(value)}"
            if math.isnan(value):
                return f"the metric {name!r} is NaN"
        return None

    def minimized(self, metrics: Mapping[str, Any]) -> list[float]:
        directions = zip(self.names, self.maximize, strict=True)
        return [-float(metrics[name]) if maximize else float(metrics[name]) for name, maximize in directions]

    def is_penalty(self, metrics: Mapping[str, Any]) -> bool:
        return any(abs(metrics[name]) >= PENALTY for name in self.names)

    def excess(self, metrics: Mapping[str, Any]) -> list[float]:
        """By how much each limit is exceeded; zero or less where it is met."""
        return [sign * (metrics[name] - bound) for name, sign, bound in self._constraints]

    def curve_row(self, report: Mapping[str, Any]) -> list[float]:
        """The minimised objectives and the excesses of a report: NaN where it has none, infinite where it diverged."""
        names = [*self.names, *(name for name, _, _ in self._constraints)]
        numbers = {name: report[name] if _is_float(report.get(name)) else math.nan for name in names}
        values = zip(names, [*self.minimized(numbers), *self.excess(numbers)], strict=True)
        return [math.inf if math.isnan(value) and _is_float(report.get(name)) else value for name, value in values]

    def per_objective(
        self, argument: str, values: Mapping[str, float] | Sequence[float], default: float
    ) -> list[float]:
        """Finite numbers in the objectives' order, from a list or a dict. A NaN `default` makes every name required."""
        ordered: list[Any] = []
        if isinstance(values, Mapping):
            if set(values) <= set(self.names):
                ordered = [values.get(name, default) for name in self.names]
        elif hasattr(values, "__iter__"):
            ordered = list(values.tolist() if hasattr(values, "tolist") else values)
        if len(ordered) != len(self.names) or not all(is_number(value) and math.isfinite(value) for value in ordered):
            raise ValueError(f"{argument} must give a finite number for each of {list(self.names)}, got {values!r}")
        return [float(value) for value in ordered]

    def describe(self) -> dict[str, Any]:
        directions = {name: "max" if flag else "min" for name, flag in zip(self.names, self.maximize, strict=True)}
        return {"objectives": directions, "limits": {name: list(limit) for name, limit in self.limits.items()}}


def _is_float(value: Any) -> bool:
    return isinstance(value, float) or (isinstance(value, int) and abs(value) <= sys.float_info.max)


def _checked_limit(name: str, limit: Any) -> tuple[float | None, float | None]:
    if isinstance(limit, tuple | list) and len(limit) == 2 and all(end is None or is_number(end) for end in limit):
        low = -math.inf if limit[0] is None else float(limit[0])
        high = math.inf if limit[1] is None else float(limit[1])
        if low <= high and (math.isfinite(low) or math.isfinite(high)):
            return (low if math.isfinite(low) else None, high if math.isfinite(high) else None)
    expected = "(low, high) with low <= high and None for an open end, such as (None, 5)"
    raise ValueError(f"limits[{name!r}] must be {expected}, got {limit!r}")
