"""The module paths that pickles of release 0.1 hold, and that have since gone."""

import sys
from functools import partial
from importlib import import_module
from types import ModuleType


class Fields:
    """Takes the attributes of an object whose class is no more. Its owner's `__setstate__` reads them."""

    def __new__(cls, *items: object) -> "Fields":  # A named tuple's items are dropped.
        return super().__new__(cls)


# Old module: {class: the module that has it now, or None}.
_MOVED: dict[str, dict[str, str | None]] = {
    "runtime.folder": {"RunFolder": None},
    "runtime.known_front": {"KnownFront": None},
    "runtime.objective": {"pointwise": "evaluation.single"},
    "runtime.precision": {"PrecisionWatch": None},
    "tuning.cube": {"Cube": None},
    "tuning.engine": {"Engine": None},
    "tuning.forecast": {"Kernels": None},
    "tuning.history": {"History": None},
    "tuning.space": {"Space": None},
    "tuning.surrogate": {"Kernel": None},
    "tuning.trial_log": {"TrialLog": None},
    "tuning.parameters": dict.fromkeys(("Choice", "Float", "Int"), "space.variables"),
}


def _find(homes: dict[str, str | None], name: str) -> object:
    if name not in homes:
        raise AttributeError(name)
    return Fields if homes[name] is None else getattr(import_module(f"torchmocsop.{homes[name]}"), name)


def register_old_modules() -> None:
    for old, homes in _MOVED.items():
        module = sys.modules[f"torchmocsop.{old}"] = ModuleType(f"torchmocsop.{old}")
        vars(module)["__getattr__"] = partial(_find, homes)
