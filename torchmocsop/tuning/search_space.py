"""A study's space: between the params of its trials, the engine's codes and the records of its log."""

import ast
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from torchmocsop.space.space import INACTIVE, Codes, Space
from torchmocsop.space.variables import Choice, Variable, is_number, label, shape_of
from torchmocsop.storage.trial_log import Header, Record, described_variables
from torchmocsop.tuning.nesting import KeyPath, dotted, flattened

# Constants may be whole data sets.
_LONGEST_LABEL = 1000
DROPPED_CHOICE = -1.0


class Placement(NamedTuple):
    """A stored trial in today's space."""

    codes: Codes  # a value that the space no longer has gets a code that is never proposed; an unknown one, NaN
    values: dict[str, Any]  # by scalar variable and constant
    repeatable: bool  # whether `codes` would run the same training today


class SearchSpace:
    """`columns` is the space of scalar variables that the engine searches. `described` goes into the log's header."""

    def __init__(self, columns: Space, constants: Mapping[str, Any], described: Mapping[str, Any]) -> None:
        self.columns, self.constants = columns, constants
        self.leaves: dict[KeyPath, Any] | None = None  # the user's variables and constants, if the code is at hand
        self.described = {key: described[key] for key in ("space", "layout")}
        self._variables = dict(zip(columns.names, columns.parameters, strict=True))
        self._labels = _constant_labels(described)
        # Without the code, the engine chooses among indexes, and these are the values that they stand for.
        self._choices: dict[str, Sequence[Any]] = {
            name: variable.choices for name, variable in self._variables.items() if isinstance(variable, Choice)
        }

    @classmethod
    def defined(cls, leaves: dict[KeyPath, Any]) -> Self:
        columns = Space({dotted(path): leaf for path, leaf in leaves.items() if isinstance(leaf, Variable)})
        layout: list[dict[str, Any]] = []
        for path, leaf in leaves.items():
            layout.append({"path": list(path)})
            if not isinstance(leaf, Variable):
                layout[-1]["constant"] = _constant_label(leaf)
            elif shape := shape_of(leaf):
                layout[-1]["size"] = list(shape)
        constants = {dotted(path): leaf for path, leaf in leaves.items() if not isinstance(leaf, Variable)}
        space = cls(columns, constants, {"space": columns.describe(), "layout": layout})
        space.leaves = leaves
        return space

    @classmethod
    def stored(cls, header: Header) -> Self:
        """The space of a log, without the code that defined it."""
        constants = {name: _from_label(text) for name, text in _constant_labels(header).items()}
        space = cls(Space(described_variables(header["space"])), constants, header)
        space._choices = {name: list(map(_from_label, header["space"][name]["choices"])) for name in space._choices}
        return space

    def encode(self, params: Mapping[str, Any], where: str) -> Codes:
        """The codes of a user's configuration, which may leave out the constants."""
        if isinstance(params, Mapping):
            params = flattened(params, {dotted(item["path"]) for item in self.described["layout"]})
            for name, text in self._labels.items():
                if name in params and _constant_label(value := params.pop(name)) != text:
                    raise ValueError(f"{where}: {name!r} is the constant {text}, got {value!r}")
        return self.columns.encode(params, where)

    def to_store(self, codes: Codes) -> dict[str, Any]:
        """The `params` of a record."""
        return {
            name: int(code) if name in self._choices else variable._value(code)
            for (name, variable), code in zip(self._variables.items(), codes, strict=True)
            if code != INACTIVE
        }

    def params(self, codes: Codes, hand_over: Callable[[Any], Any] = lambda value: value) -> dict[str, Any]:
        """What the objective gets. Each choice and constant passes through `hand_over`."""
        stored = self.to_store(codes).items()
        values = {name: hand_over(self._choices[name][v]) if name in self._choices else v for name, v in stored}
        return nested(self.described, values | {name: hand_over(value) for name, value in self.constants.items()})

    def place(self, record: Record) -> Placement:
        """Where a record lies, also one from an earlier form of the space."""
        values, known = {}, {}
        for name, value in record.params.items():
            labels = record.header["space"][name].get("choices")
            index = None if labels is None else self._index_today(name, labels, value)
            if index is not None:
                values[name], known[name] = self._choices[name][index], float(index)
            else:
                values[name] = value if labels is None else self._labelled(name, labels[value])
        values |= {name: self._labelled(name, text) for name, text in _constant_labels(record.header).items()}

        codes = [INACTIVE] * len(self._variables)
        for column in self.columns.parents_first:
            name = self.columns.names[column]
            parent_unknown = any(not codes[parent] >= 0 for parent in self.columns.conditions[column])
            if self.columns.is_active(column, codes) or (parent_unknown and name in values):
                codes[column] = known[name] if name in known else self._lenient_code(name, values)
        active = {name for name, code in zip(self._variables, codes, strict=True) if code != INACTIVE}
        repeatable = all(
            value is self.constants[name] or _constant_label(value) == self._labels[name]
            if name in self.constants
            else name in active or name not in record.params
            for name, value in values.items()
        )
        return Placement(tuple(codes), values, repeatable)

    def contains(self, codes: Codes) -> bool:
        return all(
            code == INACTIVE or (math.isfinite(code) and _is_code(variable, code))
            for variable, code in zip(self.columns.parameters, codes, strict=True)
        )

    def _index_today(self, name: str, labels: list[str], index: int) -> int | None:
        """Choices are matched by label. Those that share one, such as lambdas, are matched in order."""
        today = self.described["space"].get(name, {}).get("choices", [])
        if today == labels:
            return index
        alike = [place for place, text in enumerate(today) if text == labels[index]]
        earlier = labels[:index].count(labels[index])
        return alike[earlier] if earlier < len(alike) else None

    def _labelled(self, name: str, text: str) -> Any:
        return self.constants[name] if self._labels.get(name) == text else _from_label(text)

    def _lenient_code(self, name: str, values: Mapping[str, Any]) -> float:
        if name not in values:
            return math.nan
        variable, value = self._variables[name], values[name]
        if isinstance(variable, Choice):
            texts = self.described["space"][name]["choices"]
            return next((float(texts.index(text)) for text in (label(value), value) if text in texts), DROPPED_CHOICE)
        return code_beyond(variable, value) if (code := variable._code(value)) is None else code


def code_beyond(variable: Any, value: Any) -> float:
    """The code of a value outside a `Float` or `Int`, or off its grid. NaN if it has no place on the scale."""
    if not is_number(value) or not math.isfinite(value) or (variable.log and value <= 0) or variable._levels == 1:
        return math.nan
    return float(value if variable.step is None else (value - variable.low) / variable.step)


def nested(described: Mapping[str, Any], values: Mapping[str, Any]) -> dict[str, Any]:
    """Values by scalar variable and constant, in the dicts and lists that a header's `layout` describes."""
    params: dict[str, Any] = {}
    for item in described["layout"]:
        branch, name = params, dotted(item["path"])
        for key in item["path"][:-1]:
            branch = branch.setdefault(key, {})
        if any(column in values for column in column_names(item)):
            branch[item["path"][-1]] = _block(values, name, item["size"]) if "size" in item else values[name]
    return params


def column_names(item: Mapping[str, Any]) -> list[str]:
    """The scalar variables of one entry of a `layout`."""
    name = dotted(item["path"])
    return [_entry_name(name, index) for index in np.ndindex(*item["size"])] if "size" in item else [name]


def _block(values: Mapping[str, Any], name: str, size: Sequence[int], index: tuple[int, ...] = ()) -> Any:
    if len(index) == len(size):
        return values.get(_entry_name(name, index))
    return [_block(values, name, size, (*index, place)) for place in range(size[len(index)])]


def _entry_name(name: str, index: tuple[int, ...]) -> str:
    return f"{name}[{','.join(map(str, index))}]"


def _is_code(variable: Any, code: float) -> bool:
    if variable._levels is None:
        return bool(variable.low <= code <= variable.high)
    return code.is_integer() and 0 <= code < variable._levels


def _constant_label(value: Any) -> str:
    return label(value)[:_LONGEST_LABEL]


def _constant_labels(described: Mapping[str, Any]) -> dict[str, str]:
    return {dotted(item["path"]): item["constant"] for item in described["layout"] if "constant" in item}


def _from_label(text: str) -> Any:
    """The value if it is a literal, such as a number, a string or a tuple, and else the label itself."""
    try:
        return ast.literal_eval(text) if len(text) < _LONGEST_LABEL else text
    except (MemoryError, RecursionError, SyntaxError, TypeError, ValueError):
        return text
