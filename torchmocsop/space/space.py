"""A checked search space, and its configurations as dicts and as tuples of codes."""

import graphlib
import itertools
import math
import reprlib
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence, Set
from typing import Any

from torchmocsop.space.variables import (
    MAX_CHOICES,
    MAX_VARIABLES,
    Choice,
    Float,
    Parameter,
    Variable,
    entry_of,
    label,
    shape_of,
)

# One code per column, in the order of the space. Equal configurations are equal tuples.
Codes = tuple[float, ...]
INACTIVE = float("inf")


class Space:
    """Named variables and the conditions between them. A block is as many columns as it has entries, row by row.

    Attributes:
        variables: As given.
        spans: Each variable's columns.
        requirements: For each variable, the codes that each of its parents must have.
        order: The variables' names, parents first.
        names: Of the columns, such as "lr" and "width[0]".
        parameters: What each column is.
        conditions: For each column, the codes that each of its parent columns must have.
    """

    def __init__(self, variables: Mapping[str, Variable], argument: str = "space") -> None:
        _check_variables(variables, argument)
        self.variables = dict(variables)
        self.spans: dict[str, range] = {}
        names: list[str] = []
        parameters: list[Parameter] = []
        for name, variable in variables.items():
            own = _column_names(name, shape_of(variable))
            self.spans[name] = range(len(names), len(names) + len(own))
            names += own
            parameters += [entry_of(variable)] * len(own)
        self.names, self.parameters = tuple(names), tuple(parameters)
        if len(set(names)) < len(names):
            raise ValueError(f"{argument}: names must differ, got {Counter(names).most_common(1)[0][0]!r} twice")
        self.requirements = {name: self._parse_when(name, f"{argument}[{name!r}]: when") for name in variables}
        self.conditions = [condition for name in variables for condition in self._column_conditions(name)]
        try:
            self.order = tuple(graphlib.TopologicalSorter(self.requirements).static_order())
        except graphlib.CycleError as error:
            cycle = " -> ".join(map(repr, error.args[1]))
            raise ValueError(f"{argument}: conditions must not form a cycle, got {cycle}") from None
        self.parents_first = tuple(column for name in self.order for column in self.spans[name])

    def _parse_when(self, name: str, where: str) -> dict[str, frozenset[float]]:
        when, shape = self.variables[name].when, shape_of(self.variables[name])
        if when is None:
            return {}
        if not isinstance(when, Mapping):
            raise TypeError(f"{where} must be a dict such as {{'opt': 'sgd'}}, got {when!r}")
        requirement = {}
        for parent_name, wanted in when.items():
            if parent_name not in self.variables:
                raise ValueError(f"{where} must name one of {list(self.variables)}, got {parent_name!r}")
            column, parent_shape = self.spans[parent_name][0], shape_of(self.variables[parent_name])
            parent = self.parameters[column]
            if parent._levels is None:
                kinds = "a Choice, a Binary, an Int or a Float with a step"
                raise ValueError(f"{where} must name {kinds}, got {parent_name!r}")
            if shape[: len(parent_shape)] != parent_shape:
                raise ValueError(
                    f"{where} names the block {parent_name!r}, so size must begin with {parent_shape}, got {shape}"
                )
            # A tuple may itself be a choice, which goes before reading it as several.
            several = parent._code(wanted) is None and isinstance(wanted, list | tuple | range | Set)
            values = wanted if several else [wanted]
            if not 0 < len(values) <= MAX_CHOICES:
                raise ValueError(f"{where} must list 1 to {MAX_CHOICES} values of {parent_name!r}, got {len(values)}")
            requirement[parent_name] = frozenset(self._code(column, value, where) for value in values)
        return requirement

    def _column_conditions(self, name: str) -> list[dict[int, frozenset[float]]]:
        count, parents = len(self.spans[name]), [(self.spans[p], codes) for p, codes in self.requirements[name].items()]
        if not parents:
            return [{}] * count
        return [{span[entry * len(span) // count]: codes for span, codes in parents} for entry in range(count)]

    def _code(self, column: int, value: Any, where: str) -> float:
        code = self.parameters[column]._code(value)
        if code is None:
            expected = f"a value of {self.parameters[column]!r}"
            raise ValueError(f"{where}: {self.names[column]!r} must be {expected}, got {value!r}")
        return code

    def is_active(self, column: int, codes: Codes | list[float]) -> bool:
        return all(codes[parent] in allowed for parent, allowed in self.conditions[column].items())

    def flat(self, codes: Codes) -> dict[str, Any]:
        """The value of each active column, by its name."""
        columns = zip(self.names, self.parameters, codes, strict=True)
        return {name: parameter._value(code) for name, parameter, code in columns if code != INACTIVE}

    def decode(self, codes: Codes) -> dict[str, Any]:
        """The value of each active variable. A block is nested lists, with None for an inactive entry."""
        params = {}
        for name, span in self.spans.items():
            own, parameter = codes[span.start : span.stop], self.parameters[span.start]
            if any(code != INACTIVE for code in own):
                values = [None if code == INACTIVE else parameter._value(code) for code in own]
                for length in reversed(shape_of(self.variables[name])):
                    values = [values[start : start + length] for start in range(0, len(values), length)]
                params[name] = values[0]
        return params

    def encode(self, params: Mapping[str, Any], where: str) -> Codes:
        """The inverse of `decode`, and of `flat`. Inactive values are ignored. `where` begins any error."""
        if not isinstance(params, Mapping):
            raise TypeError(f"{where} must be a dict of parameters, got {params!r}")
        given: dict[str, Any] = {}
        known = set(self.names)
        for name, value in params.items():
            if name in self.variables:
                entries = _entries(value, shape_of(self.variables[name]), f"{where}: {name!r}")
                given.update(zip((self.names[column] for column in self.spans[name]), entries, strict=True))
            elif name in known:
                given[name] = value
            else:
                raise ValueError(f"{where}: parameters must be among {list(self.variables)}, got {name!r}")
        codes = [INACTIVE] * len(self.names)
        for column in self.parents_first:
            if self.is_active(column, codes):
                if self.names[column] not in given:
                    raise ValueError(f"{where} must give a value for {self.names[column]!r}, got {dict(params)!r}")
                codes[column] = self._code(column, given[self.names[column]], where)
        return tuple(codes)

    def configurations(self) -> Iterator[Codes]:
        """Every configuration, lazily. A continuous parameter takes only its two ends."""
        codes = [INACTIVE] * len(self.names)
        branches = [self._options(self.parents_first[0], codes)]
        while branches:
            code = next(branches[-1], None)
            if code is None:
                branches.pop()
                continue
            codes[self.parents_first[len(branches) - 1]] = code
            if len(branches) == len(codes):
                yield tuple(codes)
            else:
                branches.append(self._options(self.parents_first[len(branches)], codes))

    def _options(self, column: int, codes: list[float]) -> Iterator[float]:
        parameter = self.parameters[column]
        if not self.is_active(column, codes):
            return iter([INACTIVE])
        if isinstance(parameter, Float) and parameter._levels is None:
            return iter([parameter.low, parameter.high])
        return map(float, range(parameter._levels or 0))

    def describe(self) -> dict[str, Any]:
        """The space as JSON data, by which a trial log is matched with a call."""
        described: dict[str, Any] = {}
        for name, parameter, condition in zip(self.names, self.parameters, self.conditions, strict=True):
            entry: dict[str, Any] = {"type": type(parameter).__name__}
            if isinstance(parameter, Choice):
                entry["choices"] = [label(choice) for choice in parameter.choices]
            else:
                entry.update(low=parameter.low, high=parameter.high, log=bool(parameter.log), step=parameter.step)
            if condition:
                entry["when"] = {self.names[parent]: sorted(map(int, codes)) for parent, codes in condition.items()}
            described[name] = entry
        return described


def _check_variables(variables: Any, argument: str) -> None:
    kinds = "Float, Int, Choice or Binary"
    if not isinstance(variables, Mapping) or not variables:
        raise ValueError(f"{argument} must be a dict of at least one {kinds} by name, got {variables!r}")
    for name, variable in variables.items():
        if not isinstance(name, str):
            raise TypeError(f"{argument}: names must be strings, got {name!r}")
        if not isinstance(variable, Variable):
            raise TypeError(f"{argument}[{name!r}] must be a {kinds}, got {variable!r}")
    if (count := sum(math.prod(shape_of(variable)) for variable in variables.values())) > MAX_VARIABLES:
        raise ValueError(f"{argument} must have at most {MAX_VARIABLES:,} entries in all, got {count:,}")


def _column_names(name: str, shape: tuple[int, ...]) -> list[str]:
    indices = itertools.product(*(map(str, range(length)) for length in shape))
    return [f"{name}[{','.join(index)}]" for index in indices] if shape else [name]


def _entries(value: Any, shape: tuple[int, ...], where: str) -> list[Any]:
    """The entries of a block of nested sequences, an array or a tensor, row by row."""
    entries = [value]
    for length in shape:
        rows = [[None] * length if row is None else row.tolist() if hasattr(row, "tolist") else row for row in entries]
        if not all(isinstance(row, Sequence) and not isinstance(row, str) and len(row) == length for row in rows):
            raise ValueError(f"{where} must have shape {shape}, got {reprlib.repr(value)}")
        entries = [entry for row in rows for entry in row]
    return entries
