"""A checked search space, and its configurations as dicts and as tuples of codes."""

import graphlib
from collections.abc import Iterator, Mapping, Set
from typing import Any

from torchmocsop.space.variables import MAX_CHOICES, Choice, Float, Int, Parameter, label

# One code per parameter, in the order of the space. Equal configurations are equal tuples.
Codes = tuple[float, ...]
INACTIVE = float("inf")


class Space:
    """Named parameters and the conditions between them."""

    def __init__(self, parameters: Mapping[str, Parameter]) -> None:
        if not isinstance(parameters, Mapping) or not parameters:
            raise ValueError(f"space must be a dict of at least one Float, Int or Choice by name, got {parameters!r}")
        for name, parameter in parameters.items():
            if not isinstance(name, str):
                raise TypeError(f"space: names must be strings, got {name!r}")
            if not isinstance(parameter, Float | Int | Choice):
                raise TypeError(f"space[{name!r}] must be a Float, Int or Choice, got {parameter!r}")
        self.names = tuple(parameters)
        self.parameters = tuple(parameters.values())
        # For each column, the codes that each of its parent columns must have.
        self.conditions = [self._parse_when(name, parameter.when) for name, parameter in parameters.items()]
        try:
            self.parents_first = tuple(graphlib.TopologicalSorter(dict(enumerate(self.conditions))).static_order())
        except graphlib.CycleError as error:
            cycle = " -> ".join(repr(self.names[column]) for column in error.args[1])
            raise ValueError(f"space: conditions must not form a cycle, got {cycle}") from None

    def _parse_when(self, name: str, when: Mapping[str, Any] | None) -> dict[int, frozenset[float]]:
        if when is None:
            return {}
        where = f"space[{name!r}]: when"
        if not isinstance(when, Mapping):
            raise TypeError(f"{where} must be a dict such as {{'opt': 'sgd'}}, got {when!r}")
        condition = {}
        for parent_name, wanted in when.items():
            if parent_name not in self.names:
                raise ValueError(f"{where} must name one of {list(self.names)}, got {parent_name!r}")
            column = self.names.index(parent_name)
            parent = self.parameters[column]
            if parent._levels is None:
                raise ValueError(f"{where} must name a Choice, an Int or a Float with a step, got {parent_name!r}")
            # A tuple may itself be a choice, which goes before reading it as several.
            several = parent._code(wanted) is None and isinstance(wanted, list | tuple | range | Set)
            values = wanted if several else [wanted]
            if not 0 < len(values) <= MAX_CHOICES:
                raise ValueError(f"{where} must list 1 to {MAX_CHOICES} values of {parent_name!r}, got {len(values)}")
            condition[column] = frozenset(self._code(column, value, where) for value in values)
        return condition

    def _code(self, column: int, value: Any, where: str) -> float:
        code = self.parameters[column]._code(value)
        if code is None:
            expected = f"a value of {self.parameters[column]!r}"
            raise ValueError(f"{where}: {self.names[column]!r} must be {expected}, got {value!r}")
        return code

    def is_active(self, column: int, codes: Codes | list[float]) -> bool:
        return all(codes[parent] in allowed for parent, allowed in self.conditions[column].items())

    def decode(self, codes: Codes) -> dict[str, Any]:
        columns = zip(self.names, self.parameters, codes, strict=True)
        return {name: parameter._value(code) for name, parameter, code in columns if code != INACTIVE}

    def encode(self, params: Mapping[str, Any], where: str) -> Codes:
        """The codes of a full configuration, without its inactive parameters. `where` begins any error."""
        if not isinstance(params, Mapping):
            raise TypeError(f"{where} must be a dict of parameters, got {params!r}")
        if unknown := [name for name in params if name not in self.names]:
            raise ValueError(f"{where}: parameters must be among {list(self.names)}, got {unknown[0]!r}")
        codes = [INACTIVE] * len(self.names)
        for column in self.parents_first:
            if self.is_active(column, codes):
                if self.names[column] not in params:
                    raise ValueError(f"{where} must give a value for {self.names[column]!r}, got {dict(params)!r}")
                codes[column] = self._code(column, params[self.names[column]], where)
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
