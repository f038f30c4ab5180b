"""The progress bar."""

import sys
import time
from typing import Any, Self


def budget_spent(evals: int, max_evals: int | None, seconds: float, max_time: float | None) -> float:
    """The share, from 0 to 1, of whichever budget is closer to its end."""
    shares = [used / limit for used, limit in ((evals, max_evals), (seconds, max_time)) if limit]
    return min(max(shares, default=0.0), 1.0)


class ProgressBar:
    """A bar on standard error that fills with evaluations or with time. `enabled=None` shows it on a terminal only."""

    def __init__(
        self, max_evals: int | None, max_time: float | None, *, start: int = 0, enabled: bool | None = None
    ) -> None:
        self._max_evals, self._max_time, self._start = max_evals, max_time, start
        self._enabled = (sys.stderr is not None and sys.stderr.isatty()) if enabled is None else enabled
        self._bar: Any = None
        self._began = 0.0

    def __enter__(self) -> Self:
        if not self._enabled:
            return self
        from tqdm import tqdm

        self._began = time.monotonic()
        if self._max_time is None:
            self._bar = tqdm(
                total=self._max_evals, initial=self._start, unit=" evals", unit_scale=True, dynamic_ncols=True
            )
        else:
            layout = "{percentage:3.0f}%|{bar}| {elapsed}<{remaining}{postfix}"
            spent = budget_spent(self._start, self._max_evals, 0.0, None)
            self._bar = tqdm(total=1.0, initial=spent, bar_format=layout, dynamic_ncols=True)
        return self

    def update(self, n_evals: int) -> None:
        """Move the bar to `n_evals` evaluations, counted from the optimizer's start."""
        if self._bar is None:
            return
        if self._max_time is None:
            self._bar.update(n_evals - self._bar.n)
            return
        self._bar.set_postfix_str(f"{n_evals:,} evals", refresh=False)
        self._bar.n = budget_spent(n_evals, self._max_evals, time.monotonic() - self._began, self._max_time)
        self._bar.update(0)

    def __exit__(self, *exception: object) -> None:
        if self._bar is not None:
            self._bar.close()
            self._bar = None
