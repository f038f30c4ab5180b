"""The kinds of variable in a search space.

Each maps its values to and from a *code*, one float64: the index of a choice, the number of steps above `low`, or
the value itself where there is no step.
"""

import math
import re
from collections.abc import Iterable, Mapping, Set
from dataclasses import KW_ONLY, dataclass, replace
from fractions import Fraction
from numbers import Real
from typing import Any

from torchmocsop._versioned import Versioned

# Codes are float64, which counts exactly up to here.
MAX_LEVELS = 2**53
MAX_CHOICES = 10_000
# In a whole space, with every entry of a block counted.
MAX_VARIABLES = 10**6

Size = int | tuple[int, ...] | None


@dataclass(frozen=True)
class Float(Versioned):
    """A real number from `low` to `high`, both included.

    `log` searches evenly across orders of magnitude. `step` allows only `low + k * step`. With `when={"opt": "sgd"}`
    the parameter exists only in trials where each named parameter has that value, or one of a list of values.
    `size`, a number or a shape, makes a block of like variables. Where `when` names a block, whose shape must begin
    this one's, it holds entry by entry.
    """

    low: float
    high: float
    _: KW_ONLY
    log: bool = False
    step: float | None = None
    when: Mapping[str, Any] | None = None
    size: Size = None

    def __post_init__(self) -> None:
        _check_size(self)
        for field in ("low", "high") if self.step is None else ("low", "high", "step"):
            value = getattr(self, field)
            if not is_number(value) or not math.isfinite(value):
                raise ValueError(f"Float: {field} must be a finite number, got {value!r}")
            object.__setattr__(self, field, float(value))
        if not math.isfinite(self.high - self.low):
            raise ValueError(f"Float: high - low must be finite, got low={self.low!r} and high={self.high!r}")
        _check_range(self)

    @property
    def _levels(self) -> int | None:
        """How many values there are; None for a continuum."""
        if self.step is None:
            return 1 if self.low == self.high else None
        # The slack keeps `high` when a step such as 1 / 3 was rounded up.
        return math.floor((_as_typed(self.high) - _as_typed(self.low)) / _as_typed(self.step) + Fraction(1, 10**9)) + 1

    def _value(self, code: float) -> float:
        if self.step is None:
            return self.low if self.low == self.high else code
        return min(float(_as_typed(self.low) + int(code) * _as_typed(self.step)), self.high)

    def _code(self, value: Any) -> float | None:
        if not is_number(value) or not math.isfinite(value):
            return None
        if self.step is None:
            if not self.low <= value <= self.high:
                return None
            return 0.0 if self.low == self.high else float(value)
        level = round((_as_typed(float(value)) - _as_typed(self.low)) / _as_typed(self.step))
        on_grid = 0 <= level < (self._levels or 0) and abs(self._value(level) - value) <= 1e-6 * self.step
        return float(level) if on_grid else None


@dataclass(frozen=True)
class Int(Versioned):
    """An integer from `low` to `high`, both included. `log`, `step`, `when` and `size` are as for `Float`."""

    low: int
    high: int
    _: KW_ONLY
    log: bool = False
    step: int = 1
    when: Mapping[str, Any] | None = None
    size: Size = None

    def __post_init__(self) -> None:
        _check_size(self)
        for field in ("low", "high", "step"):
            value = getattr(self, field)
            if not _is_whole(value):
                raise ValueError(f"Int: {field} must be a whole number, got {value!r}")
            object.__setattr__(self, field, int(value))
        _check_range(self)

    @property
    def _levels(self) -> int:
        return (self.high - self.low) // self.step + 1

    def _value(self, code: float) -> int:
        return self.low + int(code) * self.step

    def _code(self, value: Any) -> float | None:
        if not _is_whole(value) or not self.low <= value <= self.high:
            return None
        level, remainder = divmod(int(value) - self.low, self.step)
        return None if remainder else float(level)


@dataclass(frozen=True, init=False)
class Choice(Versioned):
    """One of some objects, which have no order and come back as they are. `when` and `size` are as for `Float`."""

    choices: tuple[Any, ...]
    when: Mapping[str, Any] | None
    size: Size = None

    def __init__(self, choices: Iterable[Any], *, when: Mapping[str, Any] | None = None, size: Size = None) -> None:
        # A set's order changes between processes, which would break seeding and resuming.
        if isinstance(choices, str | bytes | Set) or not isinstance(choices, Iterable):
            raise TypeError(f"Choice: choices must be a list or tuple, got {choices!r}")
        kept: list[Any] = []
        for choice in choices:
            kept.append(choice)
            if len(kept) > MAX_CHOICES:
                raise ValueError(f"Choice: choices must hold at most {MAX_CHOICES} values; use Int for a range")
        if not kept:
            raise ValueError("Choice: choices must hold at least one value, got none")
        by_label: dict[str, list[Any]] = {}
        for choice in kept:
            alike = by_label.setdefault(label(choice), [])
            if any(other is choice or _equal(other, choice) for other in alike):
                raise ValueError(f"Choice: choices must differ, got {choice!r} twice")
            alike.append(choice)
        object.__setattr__(self, "choices", tuple(kept))
        object.__setattr__(self, "when", when)
        object.__setattr__(self, "size", size)
        _check_size(self)

    @property
    def _levels(self) -> int:
        return len(self.choices)

    def _value(self, code: float) -> Any:
        return self.choices[int(code)]

    def _code(self, value: Any) -> float | None:
        for index, choice in enumerate(self.choices):
            if choice is value:
                return float(index)
        equal = [index for index, choice in enumerate(self.choices) if _equal(choice, value)]
        # 1, 1.0 and True are equal, and may be three choices.
        same_type = [index for index in equal if type(self.choices[index]) is type(value)]
        return float((same_type or equal)[0]) if equal else None


@dataclass(frozen=True, kw_only=True)
class Binary(Versioned):
    """False or True; with `size`, a mask. `when` and `size` are as for `Float`."""

    when: Mapping[str, Any] | None = None
    size: Size = None

    def __post_init__(self) -> None:
        _check_size(self)


Variable = Float | Int | Choice | Binary
# What a single column of a space is.
Parameter = Float | Int | Choice


def shape_of(variable: Variable) -> tuple[int, ...]:
    size = variable.size
    return () if size is None else (size,) if isinstance(size, int) else size


def entry_of(variable: Variable) -> Parameter:
    """What each entry of a variable is."""
    if isinstance(variable, Binary):
        return Choice([False, True], when=variable.when)
    return variable if variable.size is None else replace(variable, size=None)


def label(value: Any) -> str:
    """Text for a choice that is the same in every process."""
    if isinstance(value, str):
        return repr(value)
    if isinstance(value, Set):
        return "{" + ", ".join(sorted(map(label, value))) + "}"
    if callable(value) and isinstance(name := getattr(value, "__name__", None), str):
        return name
    return re.sub(r" at 0x[0-9a-fA-F]+", "", repr(value))


def shown(value: Any) -> str | int | float:
    """A parameter's value for a table."""
    return value if isinstance(value, str | int | float) else label(value)


def is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def _is_whole(value: Any) -> bool:
    return is_number(value) and math.isfinite(value) and value == int(value)


def _as_typed(value: float) -> Fraction:
    """The decimal that the user wrote, so that three steps of 0.1 make 0.3."""
    return Fraction(repr(value))


def _equal(first: Any, second: Any) -> bool:
    try:
        return bool(first == second) or (isinstance(first, float) and first != first and second != second)
    except (RuntimeError, TypeError, ValueError):  # Arrays have no single truth value.
        return False


def _check_size(variable: Variable) -> None:
    size: Any = variable.size
    if size is None:
        return
    is_shape = isinstance(size, tuple | list)
    shape = size if is_shape else [size]
    if not all(_is_whole(length) and length >= 1 for length in shape):
        raise ValueError(f"{type(variable).__name__}: size must be a number or a shape of at least 1, got {size!r}")
    if math.prod(map(int, shape)) > MAX_VARIABLES:
        raise ValueError(f"{type(variable).__name__}: size must make at most {MAX_VARIABLES:,} entries, got {size!r}")
    object.__setattr__(variable, "size", tuple(map(int, shape)) if is_shape else int(size))


def _check_range(parameter: Float | Int) -> None:
    kind, low, high, step = type(parameter).__name__, parameter.low, parameter.high, parameter.step
    if low > high:
        raise ValueError(f"{kind}: low must be at most high, got low={low!r} and high={high!r}")
    if parameter.log and low <= 0:
        raise ValueError(f"{kind}: low must be positive with log=True, got {low!r}")
    if step is not None and step <= 0:
        raise ValueError(f"{kind}: step must be positive, got {step!r}")
    if (parameter._levels or 0) > MAX_LEVELS:
        raise ValueError(f"{kind}: at most 2**53 values are supported, got {low!r} to {high!r} in steps of {step!r}")


# Pickles then name a public module, so that this one is free to move.
for _kind in (Float, Int, Choice, Binary):
    _kind.__module__ = "torchmocsop.tuning"
