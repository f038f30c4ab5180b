"""The parts that all plots share: the figure, its colours and heading, and parallel axes."""

import io
import math
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from torchmocsop._text import printable
from torchmocsop.monitoring.fonts import literal

FRONT_COLOR, HIGHLIGHT_COLOR, TRUE_FRONT_COLOR = "#1f6fb4", "#e8710a", "#d3d7dd"
DOMINATED_COLOR, ASPIRATION_COLOR, INK = "#a6adb7", "#c2185b", "#4a4f57"
_LONGEST_NAME = 40


class _NotebookFigure(Figure):
    def _repr_png_(self) -> bytes:
        """Notebooks show a figure made without pyplot only if it can render itself."""
        buffer = io.BytesIO()
        self.savefig(buffer, format="png")
        return buffer.getvalue()


def new_figure(width: float = 4.8, height: float = 3.7) -> Figure:
    """Small in inches, so that the text is still legible in TensorBoard's cards."""
    return _NotebookFigure(figsize=(min(max(width, 4.8), 16.0), height), dpi=120)


def shortened(name: object, most: int = _LONGEST_NAME) -> str:
    text = printable(name)
    return text if len(text) <= most else text[: most - 1] + "…"


def opacity(n_lines: int) -> float:
    return float(np.clip(6 / math.sqrt(max(n_lines, 1)), 0.15, 1.0))


def style_axes(axes: Axes) -> None:
    axes.grid(color="#eceef1")
    axes.set_axisbelow(True)
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(labelsize=9, colors=INK, pad=3)


def draw_heading(figure: Figure, title: str | None, legend: Sequence[tuple[str, Mapping[str, Any]]]) -> None:
    """The title, and below it a row of labels, each with the properties of its line. They take 0.55 inches."""
    height = figure.get_figheight()
    if title is not None:
        figure.suptitle(printable(title), y=1 - 0.055 / height, size=10, **literal(title))
    if not legend:
        return
    labels = [printable(label) for label, _ in legend]
    room = figure.get_figwidth() / (0.0072 * sum(len(label) + 5 for label in labels))
    drawn = figure.legend(
        [Line2D([], [], **style) for _, style in legend],
        labels,
        loc="upper center",
        bbox_to_anchor=(0.5, 1 - 0.2 / height),
        ncols=len(legend),
        frameon=False,
        fontsize=min(9, max(room, 6)),
        handlelength=1.0,
        handletextpad=0.4,
        columnspacing=1.0,
    )
    for text in drawn.get_texts():
        text.set(**literal(text.get_text()))


def parallel_axes(figure: Figure, labels: list[str], ends: Sequence[Sequence[str]], right: float = 0.97) -> Axes:
    """A vertical axis from 0 to 1 for each label, with the texts of `ends` (the lows, the highs) below and above."""
    count, longest = len(labels), max(map(len, labels))
    inches_per_axis = (right - 0.07) * figure.get_figwidth() / count
    room = max(int(inches_per_axis / 0.075), 1)
    wrapped = [textwrap.wrap(label, room, break_long_words=False) or [label] for label in labels]
    tilted = any(len(lines) > 3 or max(map(len, lines)) > room for lines in wrapped)
    if not tilted:
        labels = ["\n".join(lines) for lines in wrapped]
    bottom = min(0.1 + 0.014 * longest, 0.6) if tilted else 0.04 + 0.04 * max(map(len, wrapped))
    left = max(0.03, min(0.055 * longest - inches_per_axis / 2, 2.0) / figure.get_figwidth()) if tilted else 0.03
    axes = figure.add_axes((left, bottom, right - left, 0.84 - bottom))
    for position in range(count):
        axes.plot([position] * 2, [0, 1], color=INK, linewidth=0.7, zorder=3)
    crowded = 0.068 * max(len(text) for side in ends for text in side) > inches_per_axis
    for texts, height, side in zip(ends, (-0.03, 1.03), ("top", "bottom"), strict=True):
        for position, text in enumerate(texts):
            axes.text(position, height, text, ha="center", va=side, size=8, color=INK, rotation=90 * crowded)
    margin = 0.2 if crowded else 0.1
    axes.set(xlim=(-0.5, count - 0.5), ylim=(-margin, 1 + margin), yticks=[], frame_on=False)
    tilt: dict[str, Any] = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if tilted else {}
    axes.set_xticks(range(count), labels, size=9, **tilt, **literal("".join(labels)))
    axes.tick_params(length=0)
    return axes


def polylines(heights: Any) -> list[Any]:
    """Rows of heights (n, K) as lines across K parallel axes."""
    return list(np.stack(np.broadcast_arrays(np.arange(heights.shape[1]), heights), axis=-1))
