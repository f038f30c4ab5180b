"""The budgets of one call of `tune`."""

import math
from time import monotonic
from typing import Any

from torchmocsop._checks import integer, seconds
from torchmocsop.monitoring.progress import ProgressBar
from torchmocsop.tuning.state import Spent


class Budget:
    def __init__(self, max_trials: Any, max_total_steps: Any, max_time: Any, max_steps: Any) -> None:
        if max_trials is None and max_total_steps is None and max_time is None:
            raise TypeError("tune needs a budget: max_trials, max_total_steps or max_time")
        self.trials = None if max_trials is None else integer(max_trials, "max_trials", 0)
        self._max_steps = None if max_steps is None else integer(max_steps, "max_steps", 1)
        self.steps = None if max_total_steps is None else integer(max_total_steps, "max_total_steps", 0)
        if self.steps and self.steps < (self._max_steps or 0):
            raise ValueError(f"max_total_steps must cover one training of max_steps={max_steps}, got {self.steps}")
        self._seconds = None if max_time is None else seconds(max_time, "max_time")
        self._deadline = monotonic() + (math.inf if self._seconds is None else self._seconds)

    def allows(self, spent: Spent, n_running: int) -> bool:
        """Whether one more trial may start. It must be able to run to its end, as must the running ones."""
        whole_training = self._max_steps or max(spent.longest, 1)
        return (
            (self.trials is None or spent.trials + n_running < self.trials)
            and (self.steps is None or spent.steps + (n_running + 1) * whole_training <= self.steps)
            and monotonic() < self._deadline
        )

    def progress_bar(self, spent: Spent, enabled: bool | None) -> ProgressBar:
        total = self.steps if self.trials is None else self.trials
        return ProgressBar(total, self._seconds, start=self.position(spent), enabled=enabled)

    def position(self, spent: Spent) -> int:
        """What the bar counts: steps if only they are limited, and else trials."""
        if self.trials is None and self.steps is not None:
            return min(spent.steps, self.steps)
        return spent.trials if self.trials is None else min(spent.trials, self.trials)
