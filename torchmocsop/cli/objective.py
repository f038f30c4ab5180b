"""From PROBLEM and the flags that describe it to an objective and the optimizer's keywords."""

import difflib
import importlib
import inspect
import sys
from collections.abc import Mapping
from importlib.machinery import SourceFileLoader
from importlib.util import module_from_spec, spec_from_loader
from pathlib import Path
from types import ModuleType
from typing import Any

from torchmocsop import problems
from torchmocsop.cli.errors import UsageError, refusals_as_usage_errors


def load_objective(problem: str, directory: Path, flags: Mapping[str, Any]) -> tuple[Any, dict[str, Any]]:
    """The objective, and the keywords that describe it. A user's file or module is looked for from `directory`."""
    sizes = {name: flags[name] for name in ("n_obj", "n_var") if name in flags}
    owners: list[object] = []
    if problem.rpartition(":")[0]:
        module, objective = load_member(problem, directory)
        if inspect.isclass(objective):
            objective = _instance(objective, sizes, problem)
        if not all(map(callable, objective if isinstance(objective, list | tuple) else [objective])):
            raise UsageError(f"{problem} must be a Problem, a module or a function, got {type(objective).__name__}")
        owners = [objective] if isinstance(objective, problems.Problem) else [objective, module]
    elif _is_path(problem):
        hint = "add --resume to carry that run on" if Path(problem).is_dir() else f"write {problem}:NAME"
        raise UsageError(f"PROBLEM must be a built-in name, file.py:name or module:name, got {problem!r}; {hint}")
    else:
        with refusals_as_usage_errors():
            objective = problems.get(problem, **sizes)

    def setting(name: str) -> Any:
        """A flag, or else an attribute of the objective, or else a variable of its module."""
        found = (flags.get(name), *(getattr(owner, name, None) for owner in owners))
        return next((value for value in found if value is not None and not callable(value)), None)

    n_obj: int | None
    if isinstance(objective, problems.Problem):
        n_obj, keywords = objective.n_obj, _problem_keywords(objective, problem, flags)
    else:
        n_obj = setting("n_obj") or (len(objective) if isinstance(objective, list | tuple) else None)
        if n_obj is None:
            raise UsageError(f"{problem} needs --n-obj, or an attribute n_obj: the number of its objectives")
        bounds = setting("bounds")
        if bounds is not None and not (hasattr(bounds, "__len__") and len(bounds) == 2):
            raise UsageError(f"the bounds of {problem} must be a pair (lower, upper), got {bounds!r}")
        sides = (setting("lower"), setting("upper"))
        if bounds is not None:
            sides = (flags.get("lower", bounds[0]), flags.get("upper", bounds[1]))
        keywords = {"n_obj": n_obj, "bounds": _bounds(*sides, setting("n_var"), problem)}
    keywords |= {name: setting(name) for name in ("objective_names", "maximize", "reference_point")}
    if "maximize" in flags:
        keywords["maximize"] = _directions(flags["maximize"], keywords["objective_names"], n_obj)
    return objective, {name: value for name, value in keywords.items() if value is not None}


def load_member(problem: str, directory: Path) -> tuple[ModuleType, Any]:
    """The module and the object that `file.py:name` or `module:name` means."""
    source, _, name = problem.rpartition(":")
    module = _import_file(directory / Path(source).expanduser()) if _is_path(source) else _import(source, directory)
    return module, _member(module, name, problem)


def _is_path(source: str) -> bool:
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


def _instance(cls: type, sizes: Mapping[str, int], problem: str) -> Any:
    """The class, called with those of `--n-obj` and `--n-var` that it names."""
    signature = inspect.signature(cls)
    given = {name: value for name, value in sizes.items() if name in signature.parameters}
    try:
        signature.bind(**given)
    except TypeError as error:
        raise UsageError(
            f"{problem} cannot be built from --n-obj and --n-var ({error}); give those, or name an instance"
        ) from None
    with refusals_as_usage_errors():
        return cls(**given)


def _problem_keywords(objective: problems.Problem, problem: str, flags: Mapping[str, Any]) -> dict[str, Any]:
    for name in ("n_obj", "n_var"):
        if flags.get(name, own := getattr(objective, name)) != own:
            raise UsageError(f"--{name.replace('_', '-')} must be {own}, which {problem} fixes, got {flags[name]}")
    if "lower" not in flags and "upper" not in flags:
        return {}
    sides = (flags.get("lower", objective.bounds[0]), flags.get("upper", objective.bounds[1]))
    return {"bounds": _bounds(*sides, objective.n_var, problem)}


def _bounds(lower: Any, upper: Any, n_var: int | None, problem: str) -> tuple[list[float], list[float]]:
    """Both sides at length D; a single number stands for every variable."""
    if lower is None or upper is None:
        raise UsageError(f"{problem} needs --lower and --upper, or an attribute bounds = (lower, upper)")
    sides = [side.tolist() if hasattr(side, "tolist") else side for side in (lower, upper)]
    if n_var is None and not any(isinstance(side, list | tuple) for side in sides):
        raise UsageError(f"{problem} needs --n-var, as its bounds are single numbers")
    low, high = (list(side) if isinstance(side, list | tuple) else [side] for side in sides)
    size = n_var or max(len(low), len(high))
    if {len(low), len(high)} - {1, size}:
        raise UsageError(f"the bounds need 1 or {size} numbers each, got {len(low)} lower and {len(high)} upper")
    return low * (size // len(low)), high * (size // len(high))


def _directions(chosen: list[str], names: Any, n_obj: int) -> bool | list[bool]:
    if not chosen:
        return True
    names = list(names or (f"f{index + 1}" for index in range(n_obj)))
    places = {str(index + 1): index for index in range(n_obj)} | {name: index for index, name in enumerate(names)}
    for word in chosen:
        if word not in places:
            raise UsageError(f"--maximize takes names ({', '.join(names)}) or numbers from 1 to {n_obj}, got {word!r}")
    return [index in {places[word] for word in chosen} for index in range(n_obj)]
