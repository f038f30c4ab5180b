"""The variables of a space as JSON data, so that a run folder opens without the code that made it."""

import ast
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from torchmocsop.space.space import Space
from torchmocsop.space.variables import Binary, Choice, Float, Int, Variable, entry_of, label, shape_of

_KINDS = {kind.__name__: kind for kind in (Float, Int, Choice, Binary)}


def describe_variables(space: Space) -> list[dict[str, Any]]:
    described = []
    for name, variable in space.variables.items():
        entry: dict[str, Any] = {"name": name, "type": type(variable).__name__, "size": list(shape_of(variable))}
        if isinstance(variable, Choice):
            entry["choices"] = [label(one.item() if isinstance(one, np.generic) else one) for one in variable.choices]
        elif not isinstance(variable, Binary):
            entry.update(low=variable.low, high=variable.high, log=bool(variable.log), step=variable.step)
        entry["when"] = {parent: sorted(map(int, codes)) for parent, codes in space.requirements[name].items()}
        described.append(entry)
    return described


def rebuild_variables(described: Sequence[Mapping[str, Any]]) -> dict[str, Variable]:
    """The inverse of `describe_variables`. A choice that is no Python literal comes back as its text."""
    variables: dict[str, Variable] = {}
    for entry in described:
        options = {key: value for key, value in entry.items() if key not in ("name", "type", "when")}
        if "choices" in options:
            labels = options["choices"]
            # Two objects, such as lambdas, may have the same text.
            alike = len(set(labels)) < len(labels)
            options["choices"] = [f"{text} #{i}" if alike else _literal(text) for i, text in enumerate(labels)]
        variables[entry["name"]] = _KINDS[entry["type"]](**options)
    for entry in described:
        when = {name: [*map(entry_of(variables[name])._value, codes)] for name, codes in entry["when"].items()}
        variables[entry["name"]] = replace(variables[entry["name"]], when=when or None)
    return variables


def _literal(text: str) -> Any:
    try:
        return ast.literal_eval(text)
    except (ValueError, TypeError, SyntaxError, MemoryError, RecursionError):
        return text
