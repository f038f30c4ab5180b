"""When to log, so that a short run gets a whole curve and a long one spends little of its time on logging."""

from dataclasses import dataclass


@dataclass
class Schedule:
    """Decides when one kind of record is due. All times are seconds on one clock.

    A record is due once the search has run long enough to pay for the last one. A bounded number come sooner: one at
    each milestone of the budget, and the first few, because a run may end long before its budget.
    """

    share: float  # of wall time
    shortest_gap: float
    longest_gap: float  # unless `share` asks for more
    growth: float  # between these two, the gap is this fraction of the run's age
    milestones: int
    milestone_gap: float
    early: int
    early_gap: float
    early_seconds: float  # the most that those may cost together

    def __post_init__(self) -> None:
        self._count = 0
        self._first = self._last = self._cost = self._spent = 0.0
        self._milestones_met = 0

    def new_budget(self) -> None:
        self._milestones_met = 0

    def due(self, now: float, progress: float | None) -> bool:
        """`progress` is the share of the budget that is spent, or None if there is no budget."""
        if not self._count:
            return True
        gap = now - self._last
        is_early = self._count < self.early and self._spent < self.early_seconds
        if is_early and (progress is None or gap >= self.early_gap):
            return True
        if self._milestones_passed(progress) >= 1 and gap >= self.milestone_gap:
            return True
        wanted = min(max(self.growth * (now - self._first), self.shortest_gap), self.longest_gap)
        return gap >= max(wanted, self._cost / self.share)

    def record(self, started: float, ended: float, progress: float | None) -> None:
        """Note that a record was written between these two times."""
        if not self._count:
            self._first = started
        # A record that came shortly before a milestone serves for it.
        self._milestones_met += self._milestones_passed(progress) >= 0.5
        self._count += 1
        self._last, self._cost = ended, ended - started
        self._spent += self._cost

    def _milestones_passed(self, progress: float | None) -> float:
        """Those that have no record yet."""
        return (progress or 0.0) * self.milestones - self._milestones_met


def point_schedule() -> Schedule:
    return Schedule(
        share=0.02,
        shortest_gap=0.1,
        longest_gap=3.0,
        growth=0.01,
        milestones=22,
        milestone_gap=0.0,
        early=20,
        early_gap=0.04,
        early_seconds=0.9,
    )


def picture_schedule() -> Schedule:
    return Schedule(
        share=0.01,
        shortest_gap=5.0,
        longest_gap=1800.0,
        growth=0.1,
        milestones=4,
        milestone_gap=4.0,
        early=1,
        early_gap=0.0,
        early_seconds=0.0,
    )


Cadence = Schedule  # The name in studies that release 0.1 pickled.
