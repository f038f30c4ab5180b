"""From PROBLEM and the flags that describe it to an objective and the optimizer's keywords."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from torchmocsop import Binary, Choice, Float, Int, problems
from torchmocsop._bounds import checked_bounds
from torchmocsop._checks import is_scalar
from torchmocsop.cli.errors import UsageError, refusals_as_usage_errors
from torchmocsop.cli.loading import is_path, load_member
from torchmocsop.evaluation.foreign import adopt, is_foreign

_DESCRIPTIONS = ("objective_names", "maximize", "reference_point", "equality_tol", "aspirations", "aspiration_width")
# BoTorch's names for the sizes.
_ALIASES = {"n_obj": "num_objectives", "n_var": "dim"}


def load_objective(problem: str, directory: Path, flags: Mapping[str, Any]) -> tuple[Any, dict[str, Any]]:
    """The objective, and the keywords that describe it. A user's file or module is looked for from `directory`."""
    objective, owners = _find(problem, directory, {name: flags[name] for name in _ALIASES if name in flags})

    def setting(name: str) -> Any:
        """A flag, or else an attribute of the objective, or else a variable of its module."""
        found = (flags.get(name), *(getattr(owner, name, None) for owner in owners))
        return next((value for value in found if value is not None and not callable(value)), None)

    keywords = {name: setting(name) for name in _DESCRIPTIONS}
    # A dict of directions names the objectives, also where a flag replaces the directions.
    named = (own for owner in owners if isinstance(own := getattr(owner, "maximize", None), Mapping))
    if keywords["objective_names"] is None:
        keywords["objective_names"] = next(map(list, named), None)
    with refusals_as_usage_errors():
        if isinstance(objective, problems.Problem):
            n_obj = objective.n_obj
            keywords |= _narrowed(n_obj, objective.bounds, problem, flags)
        elif (foreign := adopt(objective)) is not None:
            n_obj = foreign.defaults["n_obj"]
            keywords |= _narrowed(n_obj, foreign.defaults.get("bounds"), problem, flags)
        else:
            lists = (objective, keywords["objective_names"], None if "maximize" in flags else keywords["maximize"])
            n_obj = setting("n_obj") or next((len(one) for one in lists if isinstance(one, list | tuple | Mapping)), 0)
            if not n_obj:
                raise UsageError(f"{problem} needs --n-obj, or an attribute n_obj: the number of its objectives")
            keywords |= {"n_obj": n_obj, **_space(setting, problem, flags)}
    if "maximize" in flags:
        keywords["maximize"] = _directions(flags["maximize"], keywords["objective_names"], n_obj)
    return objective, {name: value for name, value in keywords.items() if value is not None}


def _find(problem: str, directory: Path, sizes: Mapping[str, int]) -> tuple[Any, list[object]]:
    """The objective, and the objects whose attributes may describe it."""
    if not problem.rpartition(":")[0]:
        if is_path(problem):
            hint = "add --resume to carry that run on" if Path(problem).is_dir() else f"write {problem}:NAME"
            raise UsageError(f"PROBLEM must be a built-in name, file.py:name or module:name, got {problem!r}; {hint}")
        with refusals_as_usage_errors():
            return problems.get(problem, **sizes), []
    module, objective = load_member(problem, directory)
    if inspect.isclass(objective):
        objective = _instance(objective, sizes, problem)
    if isinstance(objective, problems.Problem) or is_foreign(objective):
        return objective, [objective]
    if not all(map(callable, objective if isinstance(objective, list | tuple) else [objective])):
        raise UsageError(f"{problem} must be a Problem, a module or a function, got {type(objective).__name__}")
    return objective, [objective, module]


def _instance(cls: type, sizes: Mapping[str, int], problem: str) -> Any:
    """The class, called with those of `--n-obj` and `--n-var` that it names."""
    signature = inspect.signature(cls)
    known = {**({_ALIASES[name]: value for name, value in sizes.items()} if is_foreign(cls) else {}), **sizes}
    given = {name: value for name, value in known.items() if name in signature.parameters}
    try:
        signature.bind(**given)
    except TypeError as error:
        raise UsageError(
            f"{problem} cannot be built from --n-obj and --n-var ({error}); give those, or name an instance"
        ) from None
    with refusals_as_usage_errors():
        return cls(**given)


def _narrowed(n_obj: int, bounds: Any, problem: str, flags: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords for a problem that has its own sizes, and its own bounds unless they are None."""
    n_var = None if bounds is None else len(bounds[0])
    for name, own in (("n_obj", n_obj), ("n_var", n_var)):
        if own is not None and flags.get(name, own) != own:
            raise UsageError(f"--{name.replace('_', '-')} must be {own}, which {problem} fixes, got {flags[name]}")
    if "lower" not in flags and "upper" not in flags:
        return {}
    if bounds is None:
        raise UsageError(f"--lower and --upper change a box of floats, which {problem} does not have")
    return {"bounds": _bounds(flags.get("lower", bounds[0]), flags.get("upper", bounds[1]), n_var, problem)}


def _space(setting: Callable[[str], Any], problem: str, flags: Mapping[str, Any]) -> dict[str, Any]:
    """`variables` or `bounds` for a function."""
    variables = setting("variables")
    listed = variables.values() if isinstance(variables, Mapping) else variables
    # A module may use the name for something else.
    if isinstance(listed, Iterable) and any(isinstance(one, Float | Int | Choice | Binary) for one in listed):
        if flags.keys() & {"lower", "upper", "n_var"}:
            raise UsageError(f"{problem} has variables, which take the place of --lower, --upper and --n-var")
        return {"variables": variables}
    lower, upper, bounds = setting("lower"), setting("upper"), setting("bounds")
    if bounds is not None:
        # Single numbers are spread below. Anything that could be in SciPy's style gets the optimizer's advice.
        if not (hasattr(bounds, "__len__") and len(bounds) == 2 and any(map(_is_single, bounds))):
            bounds = checked_bounds(bounds)
        lower, upper = flags.get("lower", bounds[0]), flags.get("upper", bounds[1])
    return {"bounds": _bounds(lower, upper, setting("n_var"), problem)}


def _is_single(side: Any) -> bool:
    return is_scalar(side) or len(side) == 1


def _bounds(lower: Any, upper: Any, n_var: int | None, problem: str) -> tuple[list[float], list[float]]:
    """Both sides at length D; a single number stands for every variable."""
    if lower is None or upper is None:
        raise UsageError(f"{problem} needs --lower and --upper, or an attribute bounds = (lower, upper) or variables")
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
