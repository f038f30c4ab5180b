"""Pictures of a study's learning curves, and of how much each parameter matters."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from torchmocsop.monitoring import drawing
from torchmocsop.monitoring.fonts import literal
from torchmocsop.monitoring.framing import Array, drawable, enclose, sample_rows, with_margin, without_outliers

_MOST_PANELS, _MOST_CURVES, _MOST_PARAMETERS = 12, 300, 20


def plot_curves(
    curves: Sequence[Sequence[Mapping[str, Any]]],
    names: Sequence[str],
    *,
    stopped: Sequence[bool] | None = None,
    title: str | None = None,
) -> Figure:
    """A panel for each metric in `names`, with a line for each trial's reports. A stopped trial ends in a cross.

    Of very many trials a fixed sample is drawn, and of many metrics the first twelve.
    """
    flags = np.zeros(len(curves), bool) if stopped is None else np.asarray(stopped, bool)
    if flags.shape != (len(curves),):
        raise ValueError(f"stopped must have one bool for each of the {len(curves)} curves, got shape {flags.shape}")
    figure, panels = _panels(names[:_MOST_PANELS], 3.1)
    chosen = sample_rows(np.arange(len(curves)), _MOST_CURVES).tolist()
    styles = {True: drawing.HIGHLIGHT_COLOR, False: drawing.FRONT_COLOR}
    for name, axes in zip(names, panels, strict=False):
        lines = {index: line for index in chosen if len(line := _line(curves[index], name))}
        for is_stopped, color in styles.items():
            alike = [line for index, line in lines.items() if flags[index] == is_stopped]
            axes.add_collection(
                LineCollection(alike, colors=color, linewidths=0.9, alpha=drawing.opacity(4 * len(lines)))
            )
            ends = np.reshape([line[-1] for line in alike], (-1, 2))
            axes.plot(*ends.T, linestyle="none", marker="x" if is_stopped else ".", color=color, markersize=4)
        points = np.concatenate([np.empty((0, 2)), *lines.values()])
        # A trial that diverged must not flatten the others.
        last = np.reshape([line[-1, 1] for line in lines.values()], (-1, 1))
        shown = enclose(without_outliers(points[:, 1:]), without_outliers(last))
        axes.set(xlim=(0, 1.03 * points[:, 0].max(initial=1)), ylim=with_margin(shown)[:, 0], xlabel="step")
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    legend = [
        (f"ran to the end ({(~flags).sum():,})", {"color": styles[False]}),
        (f"stopped ({flags.sum():,})", {"color": styles[True], "marker": "x"}),
    ]
    drawing.draw_heading(figure, title, legend)
    return figure


def _line(curve: Sequence[Mapping[str, Any]], name: str) -> Array:
    reports = ((step, report.get(name)) for step, report in enumerate(curve, 1))
    points = [point for point in reports if isinstance(point[1], int | float) and abs(point[1]) < 1e300]
    return drawable(np.array(points, dtype=np.float64).reshape(-1, 2))


def plot_importance(shares: Mapping[str, Mapping[str, float]], *, title: str | None = None) -> Figure:
    """A panel for each objective, with a bar for each parameter's share in it. Beyond twenty, the least are summed."""
    peak: dict[str, float] = {}
    for row in shares.values():
        peak |= {name: max(share, peak.get(name, 0.0)) for name, share in row.items()}
    if not peak:
        raise ValueError(f"shares must be like {{'accuracy': {{'lr': 0.7, 'depth': 0.3}}}}, got {shares!r}")
    order = sorted(peak, key=lambda name: -peak[name])
    named, others = order[:_MOST_PARAMETERS], order[_MOST_PARAMETERS:]
    labels = [*map(drawing.shortened, named), *([f"{len(others)} others"] if others else [])]
    label_inches = 0.07 * max(map(len, labels))
    figure, panels = _panels(list(shares), 0.9 + 0.24 * len(labels), label_inches, heading=0.3 * (title is not None))
    for row, axes in zip(shares.values(), panels, strict=True):
        widths = [row.get(name, 0.0) for name in named]
        widths += [sum(row.get(name, 0.0) for name in others)] if others else []
        bars = axes.barh(range(len(labels)), widths, color=drawing.FRONT_COLOR, height=0.65)
        axes.bar_label(bars, [f"{width:.0%}" for width in widths], size=8, color=drawing.INK, padding=2)
        axes.set(xlim=(0, 1.18), ylim=(len(labels) - 0.5, -0.5), xticks=[0, 0.5, 1])
        axes.xaxis.set_major_formatter(PercentFormatter(1))
        axes.set_yticks(range(len(labels)), labels, **literal("".join(labels)))
        axes.tick_params(axis="y", length=0, labelleft=axes.get_subplotspec().is_first_col())
        axes.yaxis.grid(False)
    drawing.draw_heading(figure, title, [])
    return figure


def _panels(
    names: Sequence[str], height: float, label_inches: float = 0.0, heading: float = 0.5
) -> tuple[Figure, list[Any]]:
    """Titled axes in rows of three, below the room for a heading. Sizes are in inches."""
    if not names:
        raise ValueError("names must hold at least one metric, got none")
    columns, rows = min(len(names), 3), math.ceil(len(names) / 3)
    figure = drawing.new_figure(label_inches + 2.9 * columns, heading + height * rows)
    figure.set_layout_engine("constrained", rect=(0, 0, 1, 1 - heading / figure.get_figheight()))
    panels = [figure.add_subplot(rows, columns, place + 1) for place in range(len(names))]
    for name, axes in zip(names, panels, strict=True):
        drawing.style_axes(axes)
        axes.set_title(drawing.shortened(name, 32), size=10, **literal(name))
    return figure, panels
