"""What is compared: a preset, perhaps with changed fields, or a peer, which is just its name."""

import ast
import typing
from collections.abc import Mapping
from dataclasses import asdict, replace

from torchmocsop import Preset
from torchmocsop.algorithm.presets import PRESETS

Method = Preset | str


def name_of(method: Method) -> str:
    return method if isinstance(method, str) else method.name


def differences(preset: Preset, base: Preset) -> dict[str, object]:
    theirs = asdict(base)
    return {field: value for field, value in asdict(preset).items() if field != "name" and value != theirs[field]}


def identity(method: Method) -> dict[str, object] | str:
    """What decides a method's results. Fields that are as published are left out, so a new field orphans nothing."""
    return method if isinstance(method, str) else differences(method, PRESETS["paper"])


def variant(base: Preset, changes: Mapping[str, object]) -> Preset:
    """`base` with these changes, and a name that lists them."""
    changed = replace(base, **changes)
    listed = " ".join(f"{field}={value}" for field, value in differences(changed, base).items())
    return replace(changed, name=f"{base.name} {listed}".strip())


def restore(saved: Mapping[str, object]) -> Preset | None:
    """The preset with this `identity`, or None if it has fields or values that no longer exist."""
    try:
        return variant(PRESETS["paper"], {field: _checked(field, _as_tuples(value)) for field, value in saved.items()})
    except ValueError:
        return None


def parse_change(text: str) -> tuple[str, object]:
    """The field and the value of `field=value`."""
    field, equals, written = text.partition("=")
    if not equals:
        raise ValueError(f"expected field=value, got {text!r}")
    try:
        value = ast.literal_eval({"true": "True", "false": "False"}.get(written, written))
    except (ValueError, SyntaxError):
        value = written
    return field, _checked(field, value)


def _checked(field: str, value: object) -> object:
    kinds = {name: kind for name, kind in typing.get_type_hints(Preset).items() if name != "name"}
    if field not in kinds:
        raise ValueError(f"a preset has no field {field!r}; it has {', '.join(kinds)}")
    kind = kinds[field]
    if kind is float and type(value) is int:
        return float(value)
    if typing.get_origin(kind) is typing.Literal and value not in typing.get_args(kind):
        raise ValueError(f"{field} must be one of {typing.get_args(kind)}, got {value!r}")
    if kind in (bool, int, float) and type(value) is not kind:
        raise ValueError(f"{field} must be of type {kind.__name__}, got {value!r}")
    return value


def _as_tuples(value: object) -> object:
    return tuple(map(_as_tuples, value)) if isinstance(value, list) else value
