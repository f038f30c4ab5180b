"""The true front of a problem, where it is known."""

from typing import Any

from torch import Tensor

from torchmocsop import _checks as arguments
from torchmocsop.problems import Problem


class KnownFront:
    """The true front: given, or asked of the problem when it is first needed, as sampling it can take a while."""

    def __init__(self, source: Problem | Tensor | None) -> None:
        self._source = source

    def get(self) -> Tensor | None:
        if isinstance(self._source, Problem):
            front = self._source.pareto_front()
            self._source = None if front is None else arguments.points(front, "pareto_front()", self._source.n_obj, 2)
        return self._source

    def __getstate__(self) -> dict[str, Any]:
        # A pickled result must not drag the user's problem along.
        return {"_source": self.get()}
