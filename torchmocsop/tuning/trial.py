"""A trial, and the plain form in which its outcome is kept."""

import contextlib
import reprlib
import traceback
from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Integral
from pathlib import Path
from typing import Any, Literal

from torchmocsop._versioned import Versioned

_MOST_ELEMENTS = 10_000


@dataclass(frozen=True)
class Trial(Versioned):
    """One configuration and what came of it.

    A failed trial has an `error`. A stopped one has the metrics of its last report. A `feasible` one is complete and
    met every limit. `curve` holds the reports, and `folder` whatever the trial saved there, if it did.
    """

    number: int
    params: dict[str, Any]
    metrics: dict[str, Any] = field(default_factory=dict)
    state: Literal["running", "complete", "stopped", "failed"] = "running"
    error: str | None = None
    feasible: bool = False
    seconds: float | None = field(default=None, compare=False)
    curve: list[dict[str, Any]] = field(default_factory=list, repr=False)
    folder: Path | None = field(default=None, compare=False, repr=False)

    @property
    def steps(self) -> int:
        return len(self.curve)

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__({"curve": [], **state})


def plain(value: Any, depth: int = 0) -> Any:
    """JSON data for a metric. It holds no tensor, and so no graph or GPU memory; other objects become short text."""
    if value is None or isinstance(value, bool):
        return value
    if isinstance(value, str):
        return str(value)
    if isinstance(value, Integral):
        return int(value)
    with contextlib.suppress(TypeError, ValueError, RuntimeError, OverflowError):
        if hasattr(value, "tolist"):
            count = value.numel() if hasattr(value, "numel") else getattr(value, "size", 0)
            if count == 1:
                return plain(value.item(), depth + 1)
            if count <= _MOST_ELEMENTS:
                return plain(value.tolist(), depth + 1)
        elif hasattr(value, "__float__"):
            return float(value)
    if isinstance(value, Mapping | list | tuple) and depth < 4 and len(value) <= _MOST_ELEMENTS:
        if isinstance(value, Mapping):
            return {str(key): plain(item, depth + 1) for key, item in value.items()}
        return [plain(item, depth + 1) for item in value]
    return reprlib.repr(value)


def describe_error(error: BaseException | str) -> str:
    return error if isinstance(error, str) else "".join(traceback.format_exception_only(error)).strip()
