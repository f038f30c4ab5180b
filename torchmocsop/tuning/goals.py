"""Objectives and limits by name, and the engine's minimised vectors for a dict of metrics."""

import math
import reprlib
import sys
from collections.abc import Mapping, Sequence
from typing import Any

from torchmocsop.space.variables import is_number

Limits = Mapping[str, tuple[float | None, float | None]]
_MAXIMIZES = {"min": False, "minimize": False, "max": True, "maximize": True}


class Goals:
    """What a study wants from the metrics."""

    def __init__(self, objectives: Mapping[str, str], limits: Limits | None) -> None:
        if not isinstance(objectives, Mapping) or not objectives or not all(isinstance(n, str) for n in objectives):
            raise ValueError(f"objectives must be a dict such as {{'accuracy': 'max'}}, got {objectives!r}")
        for name, direction in objectives.items():
            if not isinstance(direction, str) or direction not in _MAXIMIZES:
                raise ValueError(f"objectives[{name!r}] must be 'min' or 'max', got {direction!r}")
        self.names = tuple(objectives)
        self.maximize = tuple(_MAXIMIZES[direction] for direction in objectives.values())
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

    def fault(self, metrics: Mapping[str, Any]) -> str | None:
        """Why these plain metrics make a failed trial, if they do."""
        for name in (*self.names, *self.limits):
            if name not in metrics:
                return f"the metric {name!r} is missing; got {list(metrics)}"
            value = metrics[name]
            if not isinstance(value, int | float) or (isinstance(value, int) and abs(value) > sys.float_info.max):
                return f"the metric {name!r} must be one number, got {reprlib.repr(value)}"
            if math.isnan(value):
                return f"the metric {name!r} is NaN"
        return None

    def minimized(self, metrics: Mapping[str, Any]) -> list[float]:
        directions = zip(self.names, self.maximize, strict=True)
        return [-float(metrics[name]) if maximize else float(metrics[name]) for name, maximize in directions]

    def excess(self, metrics: Mapping[str, Any]) -> list[float]:
        """By how much each limit is exceeded; zero or less where it is met."""
        return [sign * (metrics[name] - bound) for name, sign, bound in self._constraints]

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


def _checked_limit(name: str, limit: Any) -> tuple[float | None, float | None]:
    if isinstance(limit, tuple | list) and len(limit) == 2 and all(end is None or is_number(end) for end in limit):
        low = -math.inf if limit[0] is None else float(limit[0])
        high = math.inf if limit[1] is None else float(limit[1])
        if low <= high and (math.isfinite(low) or math.isfinite(high)):
            return (low if math.isfinite(low) else None, high if math.isfinite(high) else None)
    expected = "(low, high) with low <= high and None for an open end, such as (None, 5)"
    raise ValueError(f"limits[{name!r}] must be {expected}, got {limit!r}")
