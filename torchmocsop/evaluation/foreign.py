"""pymoo's and BoTorch's problems as objectives. Neither package is imported: their classes are known by name."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from torchmocsop.space.variables import Binary, Choice, Float, Int

_PYMOO_PROBLEM = "pymoo.core.problem.Problem"
_BOTORCH_PROBLEM = "botorch.test_functions.base.BaseTestProblem"


class Foreign(NamedTuple):
    """Another library's problem in this one's terms."""

    objective: Callable[[Any], tuple[Any, Any, Any]]  # from a batch to (f, g, h); g and h may be None
    defaults: dict[str, Any]  # keywords of `MOCSOPOptimizer`
    name: str
    differentiable: bool


def is_foreign(candidate: object) -> bool:
    """Whether this is a problem of pymoo or BoTorch, or the class of one."""
    return _derives_from(candidate, _PYMOO_PROBLEM) or _derives_from(candidate, _BOTORCH_PROBLEM)


def adopt(problem: Any) -> Foreign | None:
    """What an optimizer needs to know of a pymoo or BoTorch problem; None for anything else."""
    if isinstance(problem, type) or not is_foreign(problem):
        return None
    name = type(problem).__name__
    if _derives_from(problem, _PYMOO_PROBLEM):
        # The problem's `pareto_front` is left alone: for many of pymoo's problems it downloads a file.
        return Foreign(PymooObjective(problem), pymoo_defaults(problem), name, differentiable=False)
    return Foreign(BoTorchObjective(problem), _botorch_defaults(problem), name, differentiable=True)


class PymooObjective:
    """Calls a pymoo problem, vectorised or elementwise, as pymoo's own algorithms do."""

    def __init__(self, problem: Any) -> None:
        self.problem = problem

    def __call__(self, batch: Tensor | Mapping[str, Tensor]) -> tuple[Any, Any, Any]:
        points = pymoo_points(self.problem, batch)
        values = self.problem.evaluate(points, return_values_of=["F", "G", "H"], return_as_dictionary=True)
        return pymoo_values(self.problem, values["F"], values["G"], values["H"])


def pymoo_defaults(problem: Any) -> dict[str, Any]:
    """The optimizer's keywords for a pymoo problem. They name no space if the problem has no bounds."""
    defaults = {"n_obj": problem.n_obj, "maximize": False, "noisy": False, "dtype": torch.float64, "device": "cpu"}
    if named := getattr(problem, "vars", None):
        return defaults | {"variables": {str(name): _pymoo_variable(name, kind) for name, kind in named.items()}}
    if _holds(problem, np.bool_):
        return defaults | {"variables": [Binary(size=problem.n_var)]}
    if problem.xl is None or problem.xu is None:
        return defaults
    lower, upper = (np.broadcast_to(side, problem.n_var) if problem.n_var > 0 else side for side in problem.bounds())
    if _holds(problem, np.integer):
        return defaults | {"variables": list(map(Int, np.ceil(lower).tolist(), np.floor(upper).tolist()))}
    return defaults | {"bounds": (np.array(lower), np.array(upper))}


def pymoo_points(problem: Any, batch: Tensor | Mapping[str, Tensor]) -> np.ndarray[Any, Any]:
    """A batch as pymoo's X: a matrix of the problem's `vtype`, or one dict per point if its variables have names."""
    if isinstance(batch, Tensor):
        dtype = bool if _holds(problem, np.bool_) else np.int64 if _holds(problem, np.integer) else np.float64
        return batch.detach().cpu().numpy().astype(dtype)
    named = getattr(problem, "vars", None) or dict.fromkeys(batch)
    columns = []
    for name, kind in named.items():
        values = batch[str(name)].tolist()
        options = list(getattr(kind, "options", ()))
        columns.append([options[index] for index in values] if options else values)
    return np.array([dict(zip(named, row, strict=True)) for row in zip(*columns, strict=True)], dtype=object)


def pymoo_values(problem: Any, f: Any, g: Any, h: Any) -> tuple[Any, Any, Any]:
    """pymoo's F, G and H, with None for the kinds of constraint that the problem does not declare."""
    return f, g if problem.n_ieq_constr else None, h if problem.n_eq_constr else None


class BoTorchObjective(nn.Module):
    """Calls a BoTorch test problem, whose constraints hold where their slack is not negative."""

    def __init__(self, problem: Any) -> None:
        super().__init__()
        self.problem = problem

    def forward(self, x: Tensor) -> tuple[Tensor, Tensor | None, None]:
        slack = getattr(self.problem, "evaluate_slack", None)
        return self.problem(x), None if slack is None else -slack(x), None


def _botorch_defaults(problem: Any) -> dict[str, Any]:
    bounds = problem.bounds.detach()
    noise = [getattr(problem, name, None) for name in ("noise_std", "constraint_noise_std")]
    defaults = {
        "n_obj": getattr(problem, "num_objectives", 1),
        # `negate` turns the values around, and with them the direction in which they are good.
        "maximize": bool(problem.negate) == getattr(problem, "_is_minimization_by_default", True),
        "noisy": any(np.any(deviation) for deviation in noise),
        "dtype": bounds.dtype,
        "device": bounds.device,
    }
    ordered, unordered = (set(getattr(problem, name, ())) for name in ("discrete_inds", "categorical_inds"))
    if not ordered and not unordered:
        return defaults | {"bounds": (bounds[0].cpu(), bounds[1].cpu())}
    variables: list[Float | Int | Choice] = []
    for index, (low, high) in enumerate(bounds.T.tolist()):
        # The objective gets a choice's index, which is the category itself only if they count from 0.
        if index in unordered and low == 0:
            variables.append(Choice(range(int(high) + 1)))
        else:
            variables.append(Int(low, high) if index in ordered | unordered else Float(low, high))
    return defaults | {"variables": variables}


def _pymoo_variable(name: object, kind: Any) -> Float | Int | Choice | Binary:
    try:
        if _derives_from(kind, "pymoo.core.variable.Choice"):
            return Choice(kind.options)
        if _derives_from(kind, "pymoo.core.variable.Binary"):
            return Binary()
        if _derives_from(kind, "pymoo.core.variable.Integer"):
            return Int(*kind.bounds)
        if _derives_from(kind, "pymoo.core.variable.Real"):
            return Float(*kind.bounds)
    except (TypeError, ValueError) as error:
        raise type(error)(f"the pymoo problem's variable {name!r}: {error}") from None
    raise TypeError(
        f"the pymoo problem's variable {name!r} must be a Real, Integer, Binary or Choice, got {type(kind).__name__}"
    )


def _holds(problem: Any, kind: Any) -> bool:
    vtype = problem.vtype
    return isinstance(vtype, type | np.dtype) and bool(np.issubdtype(vtype, kind))


def _derives_from(candidate: object, base: str) -> bool:
    kind = candidate if isinstance(candidate, type) else type(candidate)
    return any(f"{parent.__module__}.{parent.__name__}" == base for parent in kind.__mro__)
