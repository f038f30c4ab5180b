"""A space as users write it, with nested dicts and constants, taken apart into variables and constants by path."""

import copy
from collections.abc import Iterator, Mapping, Set
from typing import Any

from torchmocsop._checks import shown
from torchmocsop._warn import warn
from torchmocsop.space.variables import Variable

KeyPath = tuple[str, ...]
_FOREIGN_DISTRIBUTIONS = ("optuna.distributions", "ray.tune.search", "scipy.stats", "hyperopt", "skopt", "ConfigSpace")
_MAX_DEPTH = 16


def dotted(path: KeyPath | list[str]) -> str:
    return ".".join(path)


def leaves_of(space: Mapping[str, Any]) -> dict[KeyPath, Any]:
    """The variables and constants of a space. Conditions name variables in full, and none names a constant."""
    if not isinstance(space, Mapping) or not _holds_variable(space):
        expected = "a dict of at least one Float, Int, Choice or Binary by name"
        raise ValueError(f"space must be {expected}, got {shown(space)}")
    leaves = dict(_walk(space, ()))
    by_name: dict[str, Any] = {}
    for path, leaf in leaves.items():
        if dotted(path) in by_name:
            raise ValueError(f"space: two entries are both called {dotted(path)!r}")
        by_name[dotted(path)] = leaf
    conditions = {
        path: {_full_name(name, path, by_name): wanted for name, wanted in leaf.when.items()}
        for path, leaf in leaves.items()
        if isinstance(leaf, Variable) and isinstance(leaf.when, Mapping)
    }
    constants = {name: leaf for name, leaf in by_name.items() if not isinstance(leaf, Variable)}
    absent: set[str] = set()  # variables that a constant switches off, and those that depend on them
    while more := {
        dotted(path)
        for path, when in conditions.items()
        for name, wanted in when.items()
        if dotted(path) not in absent
        and (name in absent or (name in constants and not _meets(constants[name], wanted)))
    }:
        absent |= more
    for path, when in conditions.items():
        leaves[path] = copy.copy(leaves[path])
        object.__setattr__(leaves[path], "when", {name: value for name, value in when.items() if name not in constants})
    return {path: leaf for path, leaf in leaves.items() if dotted(path) not in absent}


def flattened(params: Mapping[str, Any], names: Set[str], prefix: str = "") -> dict[str, Any]:
    """Nested values by their dotted names. A dict that is itself the value of one of `names` stays whole."""
    flat: dict[str, Any] = {}
    for key, value in params.items():
        name = f"{prefix}{key}"
        if isinstance(value, Mapping) and name not in names and any(other.startswith(f"{name}.") for other in names):
            flat |= flattened(value, names, f"{name}.")
        else:
            flat[name] = value
    return flat


def _walk(space: Mapping[str, Any], path: KeyPath) -> Iterator[tuple[KeyPath, Any]]:
    for key, value in space.items():
        if not isinstance(key, str):
            raise TypeError(f"space: names must be strings, got {key!r}")
        if isinstance(value, Mapping) and _holds_variable(value):
            if len(path) == _MAX_DEPTH:
                raise ValueError(f"space: dicts may be nested at most {_MAX_DEPTH} deep")
            yield from _walk(value, (*path, key))
            continue
        if not isinstance(value, Variable):
            _check_constant(f"space[{dotted((*path, key))!r}]", value)
        yield (*path, key), value


def _holds_variable(value: Any) -> bool:
    pending, seen = [value], set()
    while pending:
        if isinstance(item := pending.pop(), Variable):
            return True
        if isinstance(item, Mapping | list | tuple) and id(item) not in seen:
            seen.add(id(item))
            pending.extend(item.values() if isinstance(item, Mapping) else item)
    return False


def _check_constant(where: str, value: Any) -> None:
    """Catch what was meant to be searched, and would silently stay fixed."""
    if _holds_variable(value):
        raise TypeError(f"{where} is a list of variables; put them in a dict, or give one variable size=")
    is_class = isinstance(value, type) and issubclass(value, Variable)
    if is_class or isinstance(value, range) or type(value).__module__.startswith(_FOREIGN_DISTRIBUTIONS):
        raise TypeError(f"{where} must be a Float, Int, Choice or Binary, or a constant, got {shown(value)}")
    if isinstance(value, list) and 1 < len(value) <= 20 and all(isinstance(item, str | int | float) for item in value):
        warn(
            f"{where} is a constant: every trial gets the whole list {shown(value)}. Write Choice([...]) to search "
            "among its items, or Choice([[...]]) or a tuple to keep it without this warning"
        )


def _full_name(name: str, path: KeyPath, names: Mapping[str, Any]) -> str:
    """The nearest entry of this name: beside `path`, or else in the dicts around it."""
    nearby = (dotted((*path[:depth], str(name))) for depth in reversed(range(len(path))))
    return next((full for full in nearby if full in names and full != dotted(path)), name)


def _meets(constant: Any, wanted: Any) -> bool:
    return bool(constant == wanted or (isinstance(wanted, list | tuple | range | Set) and constant in wanted))
