"""What the optimizer's arguments say about the objectives: their number, names and directions."""

from collections.abc import Iterable, Mapping
from typing import Any

from torchmocsop import _checks as checks
from torchmocsop._checks import is_bool, is_scalar, shown
from torchmocsop.evaluation.objective import members
from torchmocsop.evaluation.single import pointwise
from torchmocsop.problems import Problem

_IS_MAXIMISED = {
    **dict.fromkeys(("max", "maximize", "maximise"), True),
    **dict.fromkeys(("min", "minimize", "minimise"), False),
}


def read_directions(maximize: Any, n_obj: int, objective_names: tuple[str, ...] | None) -> tuple[bool, ...]:
    if isinstance(maximize, Mapping) and objective_names is not None:
        if set(maximize) != set(objective_names):
            raise ValueError(f"maximize must have the keys {list(objective_names)}, got {shown(list(maximize))}")
        maximize = [maximize[name] for name in objective_names]
    given = [False if maximize is None else maximize] * n_obj if is_scalar(maximize) else list(maximize)
    given = [_IS_MAXIMISED.get(one.lower(), one) if isinstance(one, str) else one for one in given]
    expectation = f'maximize must be one bool, or {n_obj} of them (one per objective; or "max" and "min"), got'
    if not all(map(is_bool, given)):
        raise TypeError(f"{expectation} {shown(maximize)}")
    if len(given) != n_obj:
        raise ValueError(f"{expectation} {len(given)}: {shown(maximize)}")
    return tuple(map(bool, given))


def read_names(objective_names: Any, n_obj: int, maximize: Any) -> tuple[str, ...] | None:
    argument = "objective_names"
    if objective_names is None:
        if not isinstance(maximize, Mapping):
            return None
        objective_names, argument = list(maximize), "the keys of maximize"
    is_list = isinstance(objective_names, Iterable) and not isinstance(objective_names, str)
    given = tuple(objective_names) if is_list else ()
    if not all(isinstance(name, str) for name in given) or not len(given) == len(set(given)) == n_obj:
        raise ValueError(f"{argument} must be {n_obj} different strings, got {shown(objective_names)}")
    return tuple(map(str, given))


def in_order(point: Any, names: tuple[str, ...] | None) -> Any:
    """An aspiration that is a dict by objective name as a list."""
    if not isinstance(point, Mapping):
        return point
    if names is None:
        raise ValueError("an aspiration that is a dict needs objective_names, or a dict as maximize")
    if set(point) != set(names):
        raise ValueError(f"an aspiration must have the keys {list(names)}, got {shown(list(point))}")
    return [point[name] for name in names]


def objective_name(objective: Any) -> str | None:
    if objective is None:
        return None
    if isinstance(objective, Problem):
        return objective.name
    functions = [member.function if isinstance(member, pointwise) else member for member in members(objective)]
    return ", ".join(str(getattr(function, "__name__", type(function).__name__)) for function in functions)


def count_objectives(n_obj: object, objective: Any, *per_objective: Any) -> int:
    """M, from the argument, from an objective that knows it, or from a list with an entry per objective."""
    count = 0 if objective is None else len(members(objective))
    known = objective.n_obj if isinstance(objective, Problem) else count if count > 1 else None
    if n_obj is None:
        lengths = [len(entries) for entries in per_objective if isinstance(entries, list | tuple | Mapping) and entries]
        if known is None and not lengths and not isinstance(objective, list | tuple):
            raise ValueError(
                "n_obj must be given, as the number of objectives, unless the objective is a Problem, "
                "or objective_names or maximize lists them"
            )
        return known or (lengths[0] if lengths and not isinstance(objective, list | tuple) else 1)
    given = checks.integer(n_obj, "n_obj", 1)
    if known not in (None, given):
        raise ValueError(f"n_obj must be {known}, the objective's own, or left out, got {given}")
    return given
