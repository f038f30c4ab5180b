"""The checked settings of one optimizer."""

import difflib
import os
import secrets
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import torch
from torch import Tensor

from torchmocsop import _checks as arguments
from torchmocsop._warn import warn
from torchmocsop.algorithm.backend.devices import has_float64
from torchmocsop.algorithm.presets import PRESETS, Preset
from torchmocsop.evaluation.objective import anchor, members, module_of, pointwise
from torchmocsop.problems import Problem
from torchmocsop.storage.migration import preset_entries

PAPER_POP_SIZES = {3: 105, 5: 126, 6: 132, 8: 156, 10: 275, 15: 135}
# Sizes that a simplex lattice fills exactly.
OTHER_POP_SIZES = {1: 100, 2: 100, 4: 120, 7: 210, 9: 210}
DEFAULT_BEST_CAP = 10_000


@dataclass(frozen=True, eq=False)
class Settings:
    """Everything that defines the search. `lower` and `upper` also give its device and dtype."""

    objective: str | None
    is_problem: bool
    lower: Tensor
    upper: Tensor
    n_obj: int
    maximize: tuple[bool, ...]
    objective_names: tuple[str, ...]
    pop_size: int
    preset: Preset
    runs: int
    gradients: bool
    noisy: bool
    keep_best: int | None
    compile: bool
    batch_size: int | None

    @cached_property
    def signs(self) -> Tensor | None:
        """-1 for each maximised objective and 1 for the others; None if all are minimised."""
        if not any(self.maximize):
            return None
        with torch.inference_mode(False):
            return self.lower.new_tensor([-1.0 if maximize else 1.0 for maximize in self.maximize])

    def flip(self, f: Tensor) -> Tensor:
        """Objectives (..., M) from the user's signs to minimised ones, or back."""
        return f if self.signs is None else f * self.signs

    def arguments(self) -> dict[str, Any]:
        """The optimizer's arguments that give these settings."""
        same = {field.name: getattr(self, field.name) for field in fields(self)}
        lower, upper, *_ = map(same.pop, ("lower", "upper", "objective", "is_problem"))
        return {**same, "bounds": (lower, upper), "dtype": lower.dtype, "device": lower.device}

    def identity(self) -> dict[str, Any]:
        """What a checkpoint must share with this optimizer to be loaded into it, bounds apart, as plain values."""
        return {
            "n_var": len(self.lower),
            "n_obj": self.n_obj,
            "maximize": list(self.maximize),
            "pop_size": self.pop_size,
            "runs": self.runs,
            **preset_entries(self.preset),
            "dtype": str(self.lower.dtype).removeprefix("torch."),
            "gradients": self.gradients,
            "noisy": self.noisy,
            "keep_best": self.keep_best,
        }

    def describe(self, seed: int) -> dict[str, Any]:
        """The settings as plain values, for people."""
        return {
            "objective": self.objective or "ask/tell",
            **{name: value for name, value in self.identity().items() if not name.startswith("preset.")},
            "seed": seed,
            "device": str(self.lower.device),
            "compile": self.compile,
            "batch_size": self.batch_size,
        }


def objective_name(objective: Any) -> str | None:
    if objective is None:
        return None
    if isinstance(objective, Problem):
        return objective.name
    functions = [member.function if isinstance(member, pointwise) else member for member in members(objective)]
    return ", ".join(str(getattr(function, "__name__", type(function).__name__)) for function in functions)


def count_objectives(n_obj: object, objective: Any) -> int:
    """M, from the argument or from an objective that knows it."""
    count = 0 if objective is None else len(members(objective))
    known = objective.n_obj if isinstance(objective, Problem) else count if count > 1 else None
    if n_obj is None:
        if known is None and not isinstance(objective, list | tuple):
            raise ValueError("n_obj must be given, as the number of objectives, unless the objective is a Problem")
        return known or 1
    given = arguments.integer(n_obj, "n_obj", 1)
    if known not in (None, given):
        raise ValueError(f"n_obj must be {known}, the objective's own, or left out, got {given}")
    return given


def default_pop_size(n_obj: int) -> int:
    return PAPER_POP_SIZES.get(n_obj) or OTHER_POP_SIZES.get(n_obj) or 200


def search_device(given: object, objective: Any, distributed: bool) -> torch.device:
    device = arguments.device(default_device(objective, distributed) if given is None else given)
    if has_float64(device):
        return device
    warn(f"{device} has no float64, so the search runs on the CPU. A module is still evaluated where it is")
    return arguments.CPU


def default_device(objective: Any, distributed: bool) -> torch.device:
    homes = [] if objective is None else [anchor(module_of(member)) for member in members(objective)]
    for home in homes:
        if home is not None and home.device.type not in ("cpu", "meta") and has_float64(home.device):
            return home.device
    if not torch.cuda.is_available():
        return torch.device("cpu")
    if distributed:
        return torch.device("cuda", int(os.environ.get("LOCAL_RANK", 0)) % torch.cuda.device_count())
    return torch.device("cuda")


def find_preset(value: object) -> Preset:
    if isinstance(value, Preset):
        return value
    if isinstance(value, str) and value in PRESETS:
        return PRESETS[value]
    nearest = difflib.get_close_matches(str(value).lower(), PRESETS, n=1)
    hint = f"; did you mean {nearest[0]!r}?" if nearest else ""
    raise ValueError(f"preset must be {', '.join(map(repr, PRESETS))} or a Preset, got {arguments.shown(value)}{hint}")


def pick_seed(seed: object) -> int:
    return secrets.randbits(32) if seed is None else arguments.integer(seed, "seed", 0, 2**64 - 1)


def best_cap(keep_best: object) -> int | None:
    if keep_best is None or arguments.is_bool(keep_best):
        return DEFAULT_BEST_CAP if keep_best else None
    return arguments.integer(keep_best, "keep_best", 1)
