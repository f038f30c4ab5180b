"""A run's series of pictures and histograms."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import torch

from torchmocsop.monitoring.dashboard import Dashboard
from torchmocsop.monitoring.framing import Array, as_array, drawable, steady_limits

if TYPE_CHECKING:
    from torchmocsop.snapshot import Snapshot

Columns = Callable[[torch.Tensor], Mapping[str, Sequence[Any]]]
"""From rows (n, D) to the n values of each variable, by name."""

_MOST_DECODED = 300


class Pictures:
    """Histograms pool all the runs, and pictures follow the first. `limits` are the last picture's."""

    def __init__(
        self,
        dashboard: Dashboard,
        box_width: torch.Tensor,
        true_front: torch.Tensor | None,
        aspirations: Any,
        variables: Columns | None,
    ) -> None:
        self.limits: Array | None = None
        self._dashboard, self._box_width, self._variables = dashboard, box_width, variables
        self._true_front, self._aspirations = (
            drawable(as_array([] if points is None else points).reshape(-1, len(dashboard.names)))
            for points in (true_front, aspirations)
        )

    def write(self, snapshot: "Snapshot") -> None:
        from torchmocsop.monitoring.cloud import SCENE, cloud
        from torchmocsop.monitoring.plots import plot_variables

        writer, names = self._dashboard.open(), self._dashboard.names
        step, runs = snapshot.n_evals, len(snapshot.archive_f)
        writer.histogram("swarm/probability_value", as_array(snapshot.pv), step)
        speed = (snapshot.velocities / self._box_width).square().mean(dim=-1).sqrt()
        writer.histogram("swarm/speed", as_array(speed), step)
        front = as_array(snapshot.archive_f[0][snapshot.front_mask[0]])
        title = f"{step:,} evaluations" + (f", first of {runs} runs" if runs > 1 else "")
        if not len(front):
            title += ": none succeeded"
        elif not (snapshot.archive_violation[0] == 0).any():
            title += ": none feasible"
        winners = drawable(as_array(snapshot.swarm_f[0][snapshot.winners[0]]))
        self.limits = steady_limits(drawable(front), self._true_front, self.limits, self._aspirations)
        self._dashboard.front(
            front,
            step,
            pareto_front=self._true_front,
            highlight=winners,
            highlight_label="swarm's winners",
            aspirations=self._aspirations,
            title=title,
            limits=self.limits,
        )
        if len(names) == 3:
            points, colors = cloud(self._true_front, front, winners, self._aspirations, self.limits)
            writer.point_cloud("front/rotatable", points, colors, step, SCENE)
        if self._variables is not None and len(front):
            stride = -(-len(front) // _MOST_DECODED)
            columns = self._variables(snapshot.archive_x[0][snapshot.front_mask[0]][::stride])
            figure = plot_variables(columns, color=(names[0], front[::stride, 0]), title=title)
            writer.figure("front/variables", figure, step)
