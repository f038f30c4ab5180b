"""From the optimizer's arguments to its settings: defaults, and the checks that involve several of them."""

import difflib
import json
import secrets
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import torch
from torch import Tensor

from torchmocsop import _checks as checks
from torchmocsop._checks import is_bool, shown
from torchmocsop.algorithm.presets import PRESETS, Preset
from torchmocsop.evaluation.foreign import Foreign
from torchmocsop.evaluation.objective import members
from torchmocsop.evaluation.single import pointwise
from torchmocsop.problems import Problem
from torchmocsop.runtime.device import search_device
from torchmocsop.runtime.objectives import count_objectives, in_order, objective_name, read_directions, read_names
from torchmocsop.runtime.settings import Settings
from torchmocsop.space import box
from torchmocsop.space.encoding import Encoding
from torchmocsop.space.variables import Variable

PAPER_POP_SIZES = {3: 105, 5: 126, 6: 132, 8: 156, 10: 275, 15: 135}
# Sizes that a simplex lattice fills exactly.
OTHER_POP_SIZES = {1: 100, 2: 100, 4: 120, 7: 210, 9: 210}
DEFAULT_BEST_CAP = 10_000


def read_settings(objective: Any, foreign: Foreign | None, distributed: bool, given: dict[str, Any]) -> Settings:
    """The settings for the optimizer's keywords. Another library's problem fills in those that are None."""
    if foreign is not None:
        given = _with_defaults(given, foreign)
    problem = objective if isinstance(objective, Problem) else None
    n_obj = count_objectives(given["n_obj"], objective, given["objective_names"], given["maximize"])
    device, dtype = search_device(given["device"], objective, distributed), checks.dtype(given["dtype"])
    if given["variables"] is None:
        encoding, exact_bounds = None, _read_bounds(given["bounds"], problem)
        lower, upper = (side.to(device) for side in box.cast_bounds(*exact_bounds, dtype))
    else:
        encoding = _read_variables(given["variables"], given["bounds"], problem, dtype, device)
        lower, upper = encoding.lower, encoding.upper
        exact_bounds = lower.cpu().double(), upper.cpu().double()
    maximize, objective_names = given["maximize"], read_names(given["objective_names"], n_obj, given["maximize"])
    pop_size, noisy, batch_size = given["pop_size"], given["noisy"], given["batch_size"]
    pop_size = default_pop_size(n_obj) if pop_size is None else checks.integer(pop_size, "pop_size", 2)
    if gradients := checks.flag(given["gradients"], "gradients"):
        _require_gradients(objective, foreign, encoding)
    return Settings(
        objective=objective_name(objective) if foreign is None else foreign.name,
        is_problem=problem is not None or foreign is not None,
        lower=lower,
        upper=upper,
        exact_bounds=exact_bounds,
        encoding=encoding,
        n_obj=n_obj,
        maximize=read_directions(maximize, n_obj, objective_names),
        objective_names=objective_names,
        pop_size=pop_size,
        preset=find_preset(given["preset"]),
        runs=checks.integer(given["runs"], "runs", 1),
        gradients=gradients,
        noisy=(problem is not None and bool(problem.noisy)) if noisy is None else checks.flag(noisy, "noisy"),
        keep_best=best_cap(given["keep_best"]),
        compile=checks.flag(given["compile"], "compile"),
        batch_size=None if batch_size is None else checks.integer(batch_size, "batch_size", 1),
        equality_tol=_equality_tol(given["equality_tol"]),
        aspirations=_aspirations(given["aspirations"], n_obj, objective_names, pop_size),
        aspiration_width=checks.share(given["aspiration_width"], "aspiration_width", may_be_one=True),
    )


def _with_defaults(given: dict[str, Any], foreign: Foreign) -> dict[str, Any]:
    if given["n_obj"] not in (None, own := foreign.defaults["n_obj"]):
        raise ValueError(f"n_obj must be {own}, the objective's own, or left out, got {shown(given['n_obj'])}")
    has_space = given["bounds"] is not None or given["variables"] is not None
    open_names = (name for name in foreign.defaults if not (has_space and name in ("bounds", "variables")))
    return given | {name: foreign.defaults[name] for name in open_names if given[name] is None}


def _read_bounds(bounds: Any, problem: Problem | None) -> tuple[Tensor, Tensor]:
    has_variables = isinstance(bounds, list | tuple) and any(isinstance(one, Variable) for one in bounds)
    if isinstance(bounds, Mapping) or has_variables or (bounds is None and problem is None):
        raise ValueError(
            f"bounds must be a pair (lower, upper), got {shown(bounds)}; "
            "a dict or list of Float, Int, Choice and Binary is passed as variables="
        )
    return box.read_bounds(bounds, problem)


def _read_variables(
    variables: Any, bounds: Any, problem: Problem | None, dtype: torch.dtype, device: torch.device
) -> Encoding:
    if bounds is not None:
        raise ValueError("variables take the place of bounds: give only one of the two")
    encoding = Encoding([variables] if isinstance(variables, Variable) else variables, dtype, device)
    if problem is not None and (encoding.named or len(encoding.names) != problem.n_var):
        raise ValueError(f"a Problem takes rows, so variables must be a list with {problem.n_var} columns in all")
    return encoding


def _require_gradients(objective: Any, foreign: Foreign | None, encoding: Encoding | None) -> None:
    if foreign is not None and not foreign.differentiable:
        raise ValueError(f"gradients=True needs a differentiable objective, but {foreign.name} computes with NumPy")
    if encoding is not None and not encoding.has_floats:
        raise ValueError("gradients=True needs a Float without a step to follow, but all variables are discrete")
    for member in () if objective is None else members(objective):
        if isinstance(member, pointwise) and member.executor is not None:
            raise ValueError("gradients=True needs the objective's graph, which an executor does not give back")


def _equality_tol(value: Any) -> float | tuple[float, ...]:
    tolerance = checks.as_tensor(value, "equality_tol")
    if is_bool(value) or tolerance.ndim > 1 or not (tolerance.isfinite() & (tolerance >= 0)).all():
        raise ValueError(f"equality_tol must be a number >= 0, or one per equality, got {shown(value)}")
    return tuple(tolerance.tolist()) if tolerance.ndim else float(tolerance)


def _aspirations(value: Any, n_obj: int, names: tuple[str, ...] | None, pop_size: int) -> Tensor | None:
    if value is None:
        return None
    value = [in_order(point, names) for point in value] if isinstance(value, list | tuple) else in_order(value, names)
    points = checks.points(torch.atleast_2d(checks.as_tensor(value, "aspirations")), "aspirations", n_obj, 2)
    assert points is not None
    if n_obj < 2:
        raise ValueError("aspirations choose a part of a front, so they need at least two objectives")
    if pop_size < n_obj + len(points):
        raise ValueError(f"{len(points)} aspirations need a pop_size of at least {n_obj + len(points)}, got {pop_size}")
    return points


def default_pop_size(n_obj: int) -> int:
    return PAPER_POP_SIZES.get(n_obj) or OTHER_POP_SIZES.get(n_obj) or 200


def find_preset(value: object) -> Preset:
    if isinstance(value, Preset):
        return value
    if isinstance(value, str) and value in PRESETS:
        return PRESETS[value]
    nearest = difflib.get_close_matches(str(value).lower(), PRESETS, n=1)
    hint = f"; did you mean {nearest[0]!r}?" if nearest else ""
    raise ValueError(f"preset must be {', '.join(map(repr, PRESETS))} or a Preset, got {checks.shown(value)}{hint}")


def pick_seed(seed: object) -> int:
    return secrets.randbits(32) if seed is None else checks.integer(seed, "seed", 0, 2**64 - 1)


def best_cap(keep_best: object) -> int | None:
    if keep_best is None or checks.is_bool(keep_best):
        return DEFAULT_BEST_CAP if keep_best else None
    return checks.integer(keep_best, "keep_best", 1)


def callbacks(value: Any) -> tuple[Callable[..., object], ...]:
    given = () if value is None else tuple(value) if isinstance(value, Iterable) else (value,)
    if not all(map(callable, given)):
        raise TypeError(f"callbacks must be a function or a list of functions, got {shown(value)}")
    return given


def metadata(value: object) -> dict[str, Any]:
    """A copy of the mapping as it will read back from JSON."""
    if value is None:
        return {}
    try:
        if isinstance(value, Mapping):
            return dict(json.loads(json.dumps(dict(value))))
    except (TypeError, ValueError):
        pass
    raise TypeError(f"metadata must be a dict that JSON can hold, got {shown(value)}")
