"""Tells failures that the parameters cause, which the search learns from, from those that every trial would meet."""

import re
from collections.abc import Iterable

from torchmocsop._warn import warn
from torchmocsop.tuning.trial import Trial
from torchmocsop.tuning.worker import Outcome

# Even if half of a space fails, this many failures in a row come by chance only once in 256 studies.
_OPENING_FAILURES = 8
# A streak must be this much longer if the search has met its error before and has succeeded since.
_FAMILIAR_FACTOR = 3


class FailureWatch:
    """Follows the trials of one call, after the study's `earlier` ones. A `patience` of None never gives up."""

    def __init__(self, earlier: Iterable[Trial], patience: int | None) -> None:
        self._patience = patience
        self.any_success = False
        self.streak: list[Trial] = []  # the last trials, if they failed alike
        self.details: list[str] = []  # of the failures since the last success
        self._unreadable: list[str] = []
        self._recent_kinds: set[str] = set()
        self._familiar_kinds: set[str] = set()
        self._needed = 0
        for trial in earlier:
            self._note(trial)

    def add(self, trial: Trial, outcome: Outcome) -> None:
        self._note(trial)
        if trial.error is None:
            self.streak, self.details, self._needed = [], [], 0
            return
        if self.streak and _kind(self.streak[0]) != _kind(trial):
            self.streak, self._needed = [], 0
        self.streak.append(trial)
        self.details.append(f"{outcome.traceback or trial.error}\nwith {trial.params}")
        if not (self.any_success or outcome.raised or trial.error.endswith("is NaN")):
            if not self._unreadable:
                warn(f"trial {trial.number} ran to its end and failed: {trial.error}")
            # Some objectives return None or {} to say that a configuration is of no use.
            self._unreadable.append(_kind(trial) if trial.metrics or not trial.error.endswith(("None", "[]")) else "")

    @property
    def hopeless(self) -> bool:
        """Whether nothing has succeeded, and enough has failed to give up."""
        if self.any_success or self._patience is None:
            return False
        return len(self.details) >= _OPENING_FAILURES or self.wrong_metrics

    @property
    def wrong_metrics(self) -> bool:
        """Whether, before any success, two trials returned something unusable in the same way."""
        kinds = [kind for kind in self._unreadable if kind]
        return len(set(kinds)) < len(kinds)

    @property
    def suspicious(self) -> bool:
        """Whether the streak is long enough to doubt that the parameters cause it."""
        if not (self.any_success and self.streak and self._patience):
            return False
        factor = _FAMILIAR_FACTOR if _kind(self.streak[0]) in self._familiar_kinds else 1
        return len(self.streak) >= max(factor * self._patience, self._needed)

    def clear_suspicion(self) -> None:
        """The parameters do cause the failures so far."""
        self._needed = _FAMILIAR_FACTOR * len(self.streak)
        self._familiar_kinds.add(_kind(self.streak[0]))
        self.streak = []

    def warn_of_last_streak(self) -> None:
        """The budget may end before a streak is long enough to be examined."""
        if (
            self._patience
            and len(self.streak) > self._patience / 2
            and _kind(self.streak[0]) not in self._familiar_kinds
        ):
            warn(f"the last {len(self.streak)} trials failed alike, the first with {self.streak[0].error}")

    def _note(self, trial: Trial) -> None:
        if trial.state == "failed":
            self._recent_kinds.add(_kind(trial))
        else:
            self.any_success = True
            self._familiar_kinds |= self._recent_kinds


def _kind(trial: Trial) -> str:
    """The exception's class, or the start of our own complaint. Messages hold sizes and paths, which vary."""
    return re.split(r":|;|, got|\n", trial.error or "")[0]
