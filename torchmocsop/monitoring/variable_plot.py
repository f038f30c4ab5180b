"""A picture of the variables behind a front."""

import itertools
import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from torchmocsop.monitoring import drawing
from torchmocsop.monitoring.fonts import literal
from torchmocsop.monitoring.framing import Array, as_array, sample_rows

_MOST_AXES, _MOST_LINES, _MOST_LABELS = 16, 300, 12


class _Axis(NamedTuple):
    label: str
    heights: Array  # from 0 to 1; NaN where the variable is inactive
    ends: tuple[str, str] = ("", "")
    choices: Sequence[str] = ()


def plot_variables(
    columns: Mapping[str, Sequence[Any]], *, color: tuple[str, Any] | None = None, title: str | None = None
) -> Figure:
    """Parallel coordinates: an axis for each named column of values, and a line for each row.

    `color` is a name and one number per row, such as an objective. A line has a gap where its value is None or NaN.
    Numbers that span over two orders of magnitude get a log scale. Of many columns, the first 16 that vary are drawn.
    """
    lengths = {len(values) for values in columns.values()} | ({len(color[1])} if color else set())
    if not columns or len(lengths) != 1:
        raise ValueError(f"columns and color must all have one value per row, got the lengths {sorted(lengths)}")
    rows = sample_rows(np.arange(lengths.pop()), _MOST_LINES).tolist()
    every_axis = (_axis(name, [values[row] for row in rows]) for name, values in columns.items())
    if len(columns) > _MOST_AXES:
        every_axis, again = itertools.tee(every_axis)  # type: ignore[assignment]
        varying = (axis for axis in again if len(np.unique(axis.heights)) > 1)
        shown = list(itertools.islice(varying, _MOST_AXES)) or list(itertools.islice(every_axis, _MOST_AXES))
        title = f"{title + ': ' if title else ''}{len(shown)} of {len(columns):,} variables"
    else:
        shown = list(every_axis)

    figure = drawing.new_figure(0.75 * len(shown) + 1.2)
    right = 1 - (0.95 if color else 0.15) / figure.get_figwidth()
    ends = list(zip(*(axis.ends for axis in shown), strict=True))
    axes = drawing.parallel_axes(figure, [axis.label for axis in shown], ends, right)
    heights = np.stack([axis.heights for axis in shown], axis=1)
    lines = LineCollection(drawing.polylines(heights), linewidths=0.9, alpha=drawing.opacity(len(rows)))
    axes.add_collection(lines)
    # Dots show a value whose neighbours are inactive.
    dots = axes.scatter(np.tile(np.arange(len(shown)), len(rows)), heights.ravel(), s=5, zorder=4)
    if color and rows:
        shades = as_array(color[1])[rows]
        lines.set_array(shades)
        dots.set_array(shades.repeat(len(shown)))
        bar = figure.colorbar(dots, cax=figure.add_axes((right, 0.25, 0.1 / figure.get_figwidth(), 0.5)))
        bar.set_label(drawing.shortened(color[0]), size=9, **literal(color[0]))
        bar.ax.tick_params(labelsize=8, colors=drawing.INK)
    backing = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 1}
    for position, axis in enumerate(shown):
        for index, choice in enumerate(axis.choices if len(axis.choices) <= _MOST_LABELS else ()):
            height = (index + 0.5) / len(axis.choices)
            axes.text(position + 0.06, height, choice, va="center", size=8, bbox=backing, zorder=5, **literal(choice))
    drawing.draw_heading(figure, title, [])
    return figure


def _axis(name: str, values: list[Any]) -> _Axis:
    label = drawing.shortened(name)
    values = [value.item() if getattr(value, "ndim", None) == 0 else value for value in values]
    values = [None if isinstance(value, float) and not math.isfinite(value) else value for value in values]
    present = [value for value in values if value is not None]
    if not present or not all(isinstance(value, Real) and not isinstance(value, bool) for value in present):
        texts = [None if value is None else str(getattr(value, "__name__", value)) for value in values]
        places = {text: index for index, text in enumerate(sorted({text for text in texts if text is not None}))}
        heights = [math.nan if text is None else (places[text] + 0.5) / len(places) for text in texts]
        return _Axis(label, np.array(heights), choices=[drawing.shortened(text, 12) for text in places])
    numbers = np.array(values, dtype=np.float64)
    low, high = np.nanmin(numbers), np.nanmax(numbers)
    ends = (f"{low:.4g}", f"{high:.4g}")
    if low > 0 and high > 100 * low:
        return _Axis(f"{label} (log)", np.log(numbers / low) / np.log(high / low), ends)
    return _Axis(label, (numbers - low) / (high - low) if high > low else 0 * numbers + 0.5, ends)
