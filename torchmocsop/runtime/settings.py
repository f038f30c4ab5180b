"""The checked settings of one optimizer."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import torch
from torch import Tensor

from torchmocsop.algorithm.presets import Preset
from torchmocsop.space.encoding import Encoding
from torchmocsop.storage.migration import preset_entries


@dataclass(frozen=True, eq=False)
class Settings:
    """Everything that defines the search. `lower` and `upper` also give its device and dtype."""

    objective: str | None
    is_problem: bool
    lower: Tensor
    upper: Tensor
    exact_bounds: tuple[Tensor, Tensor]  # as given, in float64 on the CPU
    encoding: Encoding | None
    n_obj: int
    maximize: tuple[bool, ...]
    objective_names: tuple[str, ...] | None  # None leaves them to the objective's first values
    pop_size: int
    preset: Preset
    runs: int
    gradients: bool
    noisy: bool
    keep_best: int | None
    compile: bool
    batch_size: int | None
    equality_tol: float | tuple[float, ...]
    aspirations: Tensor | None  # (A, M) in the user's signs, in float64 on the CPU
    aspiration_width: float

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

    def rows(self, x: Tensor) -> Tensor:
        """Points (..., D) of the search's box in the user's units, as a new tensor."""
        return x.clone() if self.encoding is None else self.encoding.rows(x)

    def arguments(self) -> dict[str, Any]:
        """The optimizer's arguments that give these settings."""
        same = {field.name: getattr(self, field.name) for field in fields(self)}
        for name in ("objective", "is_problem", "lower", "upper", "exact_bounds", "encoding"):
            del same[name]
        space = {"bounds": self.exact_bounds} if self.encoding is None else {"variables": self.encoding.variables}
        return {**same, **space, "dtype": self.lower.dtype, "device": self.lower.device}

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
