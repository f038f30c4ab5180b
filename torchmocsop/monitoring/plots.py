"""Pictures of a front, and the other public plots: matplotlib figures that never touch pyplot's global state."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from torchmocsop.monitoring import drawing
from torchmocsop.monitoring.drawing import FRONT_COLOR, HIGHLIGHT_COLOR, TRUE_FRONT_COLOR
from torchmocsop.monitoring.fonts import literal
from torchmocsop.monitoring.framing import (
    Array,
    as_array,
    drawable,
    enclose,
    inside,
    sample_rows,
    to_unit,
    with_margin,
    without_outliers,
)
from torchmocsop.monitoring.trial_plots import plot_curves, plot_importance
from torchmocsop.monitoring.variable_plot import plot_variables

__all__ = [
    "FRONT_COLOR",
    "HIGHLIGHT_COLOR",
    "TRUE_FRONT_COLOR",
    "plot_curves",
    "plot_front",
    "plot_importance",
    "plot_variables",
]

# More than this only paints over itself, and drawing time grows with it.
_MOST_POINTS, _MOST_SEGMENTS = 5000, 4000

Points = torch.Tensor | ArrayLike


class _Layer(NamedTuple):
    """Points that are drawn alike: as markers in a scatter, as lines in parallel coordinates."""

    points: Array
    label: str
    color: str
    marker_size: float
    line_width: float
    line_opacity: float
    marker: str = "o"


def plot_front(
    f: Points,
    *,
    names: Sequence[str] | None = None,
    maximize: bool | Sequence[bool] | torch.Tensor | None = None,
    pareto_front: Points | None = None,
    highlight: Points | None = None,
    highlight_label: str = "highlighted",
    dominated: Points | None = None,
    aspirations: Points | None = None,
    title: str | None = None,
    limits: Points | None = None,
) -> Figure:
    """Draw objectives `f` (n, M): a scatter for two, 3-D for three, and parallel coordinates otherwise.

    `pareto_front` is drawn behind, and `highlight` on top: points (k, M), or an index or mask into the rows of `f`.
    `dominated` (k, M) are the other points that were tried, and `aspirations` (k, M) are drawn as stars.
    `limits` (2, M) fixes each axis's low and high end; otherwise only far outliers of `dominated` are cut off. Rows
    that are not finite are left out, and of very many rows a fixed sample is drawn; the legend counts what is shown.
    """
    given = as_array(f)
    if given.ndim != 2 or not given.shape[1]:
        raise ValueError(f"f must have shape (n, M), got {given.shape}")
    n_obj = given.shape[1]
    labels = _labels(names, maximize, n_obj)
    front = drawable(given)
    behind = drawable(_points("pareto_front", pareto_front, n_obj))
    if highlight is not None and np.ndim(highlight) < 2:
        rows = highlight.cpu().numpy() if isinstance(highlight, torch.Tensor) else np.asarray(highlight)
        highlight = given[rows.reshape(-1)] if rows.size else None
    marked = drawable(_points("highlight", highlight, n_obj))
    tried, wanted = _points("dominated", dominated, n_obj), drawable(_points("aspirations", aspirations, n_obj))
    others = drawable(tried)
    box = enclose(front, behind, marked, wanted, without_outliers(np.concatenate([front, others])))
    box = box if limits is None else _points("limits", limits, n_obj)
    if len(box) != 2 or not (np.isfinite(box).all() and (box[0] < box[1]).all()):
        raise ValueError(f"limits must be a row of finite lows and a row of higher highs, got {box.tolist()}")

    scatter = n_obj in (2, 3)
    most = _MOST_POINTS if scatter else max(_MOST_SEGMENTS // n_obj, 300)
    behind = sample_rows(behind[inside(behind, box)], most // 2)
    front = sample_rows(front[inside(front, box)], most)
    marked = sample_rows(marked[inside(marked, box)], most // 10)
    others = sample_rows(others[inside(others, box)], most // 2)

    size = float(np.clip(50 / math.sqrt(max(len(front), 1)), 1.2, 4.5))
    main = _Layer(front, _counted("front", front, given), FRONT_COLOR, size, 0.9, drawing.opacity(len(front)))
    true = _Layer(behind, "true front", TRUE_FRONT_COLOR, 4.0 if n_obj == 3 else 2.5, 0.8, 0.6)
    rest = _Layer(others, _counted("dominated", others, tried), drawing.DOMINATED_COLOR, min(size, 3.2), 0.6, 0.4)
    top = _Layer(marked, highlight_label, HIGHLIGHT_COLOR, size + 2, 1.3, 0.9)
    stars = _Layer(wanted[inside(wanted, box)], "aspiration", drawing.ASPIRATION_COLOR, 13, 2.0, 1.0, "*")
    layers = [true, *([rest] if len(others) else []), main, top, *([stars] if len(wanted) else [])]
    figure = drawing.new_figure(4.8 if scatter else 0.45 * n_obj)
    (_draw_scatter if scatter else _draw_parallel)(figure, layers, labels, box)
    if n_obj == 1 and len(front):
        figure.axes[0].text(0.025, to_unit(front, box)[0, 0], f"{front[0, 0]:.6g}", va="center")
    listed = [main, *(layer for layer in (top, stars, rest, true) if len(layer.points))]
    legend = [(layer.label, _markers(layer) if n_obj <= 3 else {"color": layer.color}) for layer in listed]
    drawing.draw_heading(figure, title, legend)
    return figure


def _counted(label: str, shown: Array, given: Array) -> str:
    return (
        f"{label} ({len(given):,})" if len(shown) == len(given) else f"{label} ({len(shown):,} of {len(given):,} shown)"
    )


def _markers(layer: _Layer) -> dict[str, Any]:
    return {"linestyle": "none", "marker": layer.marker, "color": layer.color}


def _points(argument: str, values: Points | None, n_obj: int) -> Array:
    points = as_array([] if values is None else values)
    if points.shape == (0,):
        return points.reshape(0, n_obj)
    if points.ndim != 2 or points.shape[1] != n_obj:
        raise ValueError(f"{argument} must have shape (n, {n_obj}), got {points.shape}")
    return points


def _labels(
    names: Sequence[str] | None, maximize: bool | Sequence[bool] | torch.Tensor | None, n_obj: int
) -> list[str]:
    labels = [f"f{index + 1}" for index in range(n_obj)] if names is None else list(map(drawing.shortened, names))
    if len(labels) != n_obj:
        raise ValueError(f"names must have {n_obj} entries, one per objective, got {len(labels)}")
    flags = as_array(False if maximize is None else maximize)
    if flags.shape not in ((), (n_obj,)):
        raise ValueError(f"maximize must be one bool or {n_obj} of them, got {maximize!r}")
    if not flags.any():
        return labels
    directions = np.where(np.broadcast_to(flags, n_obj), "max", "min")
    return [f"{label} ({direction})" for label, direction in zip(labels, directions, strict=True)]


def _draw_scatter(figure: Figure, layers: list[_Layer], labels: list[str], box: Array) -> None:
    axes: Any
    if len(labels) == 2:
        axes = figure.add_axes((0.17, 0.13, 0.79, 0.71))
        drawing.style_axes(axes)
    else:
        axes = figure.add_axes((0.02, 0.08, 0.96, 0.82), projection="3d")
        axes.view_init(elev=24, azim=42)
        axes.tick_params(labelsize=9, colors=drawing.INK, pad=0)
        axes.tick_params(axis="z", pad=5)  # Its labels are centred, so long ones would touch the axis.
        axes.zaxis.labelpad = 10
    for layer in layers:
        axes.plot(*layer.points.T, **_markers(layer), markersize=layer.marker_size, markeredgewidth=0)
    for letter, label, limits in zip("xyz", labels, with_margin(box).T, strict=False):
        getattr(axes, f"set_{letter}lim")(*limits)
        axis = getattr(axes, f"{letter}axis")
        axis.set_label_text(label, **literal(label))
        if len(labels) == 3:
            axis.set_major_locator(MaxNLocator(4, steps=[1, 2, 2.5, 5, 10]))
            # In 3-D, matplotlib would write a common factor such as 1e7 on top of the axis's name.
            axis.set_major_formatter(_whole_tick)
            axis.set_pane_color("white")


def _whole_tick(value: float, _position: int | None) -> str:
    """A tick's value with no factor or offset left out, in the shorter of its two notations."""
    mantissa, _, exponent = f"{value:.12e}".partition("e")
    plain, scientific = f"{value + 0.0:.13g}", f"{mantissa.rstrip('0').rstrip('.')}e{int(exponent)}"
    is_everyday = len(plain) <= 5 and "e" not in plain
    return (plain if is_everyday else min(plain, scientific, key=len)).replace("-", "\N{MINUS SIGN}")


def _draw_parallel(figure: Figure, layers: list[_Layer], labels: list[str], box: Array) -> None:
    """Each objective has its own scale, with the values of its two ends written there."""
    ends = [[f"{value:.13g}" if abs(value) < 1e6 else f"{value:.6g}" for value in side] for side in box]
    axes = drawing.parallel_axes(figure, labels, ends)
    for layer in layers:
        heights = to_unit(layer.points, box)
        if len(labels) == 1:
            axes.plot(np.zeros(len(heights)), heights[:, 0], **_markers(layer), markersize=2 * layer.marker_size)
        else:
            style: dict[str, Any] = {"colors": layer.color, "linewidths": layer.line_width, "alpha": layer.line_opacity}
            axes.add_collection(LineCollection(drawing.polylines(heights), **style))
