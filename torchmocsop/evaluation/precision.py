"""Keeping precision: no autocast in the search, and a warning where float32 blurs an objective."""

from contextlib import AbstractContextManager, nullcontext
from typing import Any

import torch
from torch import Tensor

from torchmocsop._checks import as_tensor
from torchmocsop._warn import warn

ROWS_NEEDED = 8
FEWEST_STEPS = 100
# A smaller relative spread is the rounding noise of a constant.
NOISE = 1e-13


def without_autocast(device: torch.device) -> AbstractContextManager[object]:
    """Suspend a caller's autocast, which is meant for their network and would blur the search's products."""
    is_on = torch.amp.is_autocast_available(kind := device.type) and torch.is_autocast_enabled(kind)
    return torch.autocast(kind, enabled=False) if is_on else nullcontext()


class PrecisionWatch:
    """Looks once, at the first points: later ones may be close together merely because the search has converged."""

    def __init__(self) -> None:
        self._seen: list[Tensor] | None = []
        self.has_warned = False

    @property
    def is_looking(self) -> bool:
        return self._seen is not None

    def look(self, given: Any, cast: Tensor) -> None:
        """Compare objectives as the user gave them with their checked form, (n, M)."""
        if self._seen is None or (self._seen and self._seen[0].shape[1] != cast.shape[1]):
            return
        if cast.dtype == torch.float64 or (isinstance(given, Tensor) and given.dtype != torch.float64):
            self._seen = None
            return
        self._seen.append(as_tensor(given, "f").detach().reshape(cast.shape).clone())
        if sum(map(len, self._seen)) < ROWS_NEEDED:
            return
        f, self._seen = torch.cat(self._seen), None
        limits = torch.finfo(cast.dtype)
        for column in f.T:
            values = column[column.isfinite()]
            if torch.equal(values.to(cast.dtype).double(), values):
                continue
            low, high = values.min().item(), values.max().item()
            size = max(-low, high)
            if NOISE * size < high - low < FEWEST_STEPS * limits.eps * max(size, limits.tiny):
                self.has_warned = True
                warn(
                    f"an objective's first values lie between {low!r} and {high!r}, which {cast.dtype} can hardly "
                    "tell apart; pass dtype=torch.float64, or shift and scale that objective"
                )
                return
