"""Importing what `file.py:name` or `module:name` means."""

import difflib
import importlib
import sys
from importlib.machinery import SourceFileLoader
from importlib.util import module_from_spec, spec_from_loader
from pathlib import Path
from types import ModuleType
from typing import Any

from torchmocsop.cli.errors import UsageError


def load_member(problem: str, directory: Path) -> tuple[ModuleType, Any]:
    """The module and the object that `file.py:name` or `module:name` means."""
    source, _, name = problem.rpartition(":")
    module = _import_file(directory / Path(source).expanduser()) if is_path(source) else _import(source, directory)
    return module, _member(module, name, problem)


def is_path(source: str) -> bool:
    return source.endswith(".py") or Path(source).name != source


def _import_file(path: Path) -> ModuleType:
    if not path.is_file():
        raise UsageError(f"there is no file {path}")
    # As for a script, the file's neighbours can be imported. A taken name such as `random` must not be replaced.
    sys.path.insert(0, str(path.parent))
    name = path.stem if path.stem not in sys.modules else f"_objective_{path.stem}"
    spec = spec_from_loader(name, loader := SourceFileLoader(name, str(path)))
    assert spec is not None
    sys.modules[name] = module = module_from_spec(spec)
    loader.exec_module(module)
    return module


def _import(name: str, directory: Path) -> ModuleType:
    if not all(part.isidentifier() for part in name.replace("-", "_").split(".")):
        raise UsageError(f"{name!r} is neither a .py file nor the name of a module")
    sys.path.insert(0, str(directory))
    try:
        return importlib.import_module(name)
    except ModuleNotFoundError as error:
        if not f"{name}.".startswith(f"{error.name}."):  # The module is there, and one of its own imports failed.
            raise
        raise UsageError(f"there is no module {name!r} in {directory} or among the installed packages") from None


def _member(module: ModuleType, name: str, problem: str) -> Any:
    found: Any = module
    for part in name.split("."):
        if not hasattr(found, part):
            hint = "".join(f"; did you mean {near!r}?" for near in difflib.get_close_matches(part, dir(found), n=1))
            raise UsageError(f"{problem}: {part!r} is not defined{hint}")
        found = getattr(found, part)
    return found
