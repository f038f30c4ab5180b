"""What the benchmark knows of a task, and the regret of a search on it."""

from collections.abc import Callable
from dataclasses import dataclass

import moocore
import numpy as np


@dataclass
class Task:
    name: str
    space: dict
    objectives: dict[str, str]
    evaluate: Callable[[dict], dict]
    known: Callable[[], np.ndarray] | None = None  # minimised objectives: the true front, or a sample of the space
    is_sample: bool = False
    curve: Callable[[dict], list[dict]] | None = None  # the metrics after each step
    steps: int = 1

    def minimized(self, metrics):
        return [float(metrics[name]) * (-1 if way == "max" else 1) for name, way in self.objectives.items()]

    def regret(self, found):
        """A function of points: 1 - HV / HV of the best known front, which includes all points `found` by any run.

        Objectives are scaled from that front's best to its worst, or to a sample's median if that is worse. The
        reference point is at 1.1.
        """
        known = np.array(found) if self.known is None else self.known()
        front = moocore.filter_dominated(np.vstack([known, found]))
        best, worst = front.min(0), front.max(0)
        if self.is_sample:
            worst = np.maximum(worst, np.median(known, axis=0))

        def volume(points):
            return moocore.hypervolume((np.array(points) - best) / (worst - best), ref=1.1) if len(points) else 0.0

        whole = volume(front)
        return lambda points: 1 - volume(points) / whole
