"""Pictures of a front, as matplotlib figures that never touch pyplot's global state."""

import io
import math
import textwrap
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
import torch
from matplotlib import font_manager, rcParams
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from torchmocsop._text import printable
from torchmocsop.monitoring.framing import Array, as_array, drawable, enclose, inside, sample_rows, to_unit, with_margin

__all__ = ["FRONT_COLOR", "HIGHLIGHT_COLOR", "TRUE_FRONT_COLOR", "plot_front"]

FRONT_COLOR, HIGHLIGHT_COLOR, TRUE_FRONT_COLOR = "#1f6fb4", "#e8710a", "#d3d7dd"
_INK = "#4a4f57"
# More than this only paints over itself, and drawing time grows with it.
_MOST_POINTS, _MOST_SEGMENTS = 5000, 4000
_LONGEST_NAME = 40

Points = torch.Tensor | ArrayLike


class _FrontFigure(Figure):
    def _repr_png_(self) -> bytes:
        """Notebooks show a figure made without pyplot only if it can render itself."""
        buffer = io.BytesIO()
        self.savefig(buffer, format="png")
        return buffer.getvalue()


def plot_front(
    f: Points,
    *,
    names: Sequence[str] | None = None,
    maximize: bool | Sequence[bool] | torch.Tensor | None = None,
    pareto_front: Points | None = None,
    highlight: Points | None = None,
    highlight_label: str = "highlighted",
    title: str | None = None,
    limits: Points | None = None,
) -> Figure:
    """Draw objectives `f` (n, M): a scatter for two, 3-D for three, and parallel coordinates otherwise.

    `pareto_front` is drawn behind, and `highlight` on top: points (k, M), or an index or mask into the rows of `f`.
    `limits` (2, M) fixes each axis's low and high end. Rows that are not finite are left out, and of very many rows a
    fixed sample is drawn; the legend counts what is not shown.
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
    box = enclose(front, behind, marked) if limits is None else _points("limits", limits, n_obj)
    if len(box) != 2 or not (np.isfinite(box).all() and (box[0] < box[1]).all()):
        raise ValueError(f"limits must be a row of finite lows and a row of higher highs, got {box.tolist()}")

    scatter = n_obj in (2, 3)
    most = _MOST_POINTS if scatter else max(_MOST_SEGMENTS // n_obj, 300)
    behind = sample_rows(behind[inside(behind, box)], most // 2)
    front = sample_rows(front[inside(front, box)], most)
    marked = sample_rows(marked[inside(marked, box)], most // 10)

    # Small in inches, so that the text is still legible in TensorBoard's cards.
    figure = _FrontFigure(figsize=(4.8 if scatter else min(max(4.8, 0.45 * n_obj), 16.0), 3.7), dpi=120)
    draw = _draw_scatter if scatter else _draw_parallel
    draw(figure, [behind, front, marked], labels, box)
    counted = f"{len(given):,}" if len(front) == len(given) else f"{len(front):,} of {len(given):,} shown"
    entries = [(f"front ({counted})", FRONT_COLOR)]
    entries += [(highlight_label, HIGHLIGHT_COLOR)] if len(marked) else []
    entries += [("true front", TRUE_FRONT_COLOR)] if len(behind) else []
    _draw_heading(figure, title, entries, dots=n_obj <= 3)
    return figure


def _points(argument: str, values: Points | None, n_obj: int) -> Array:
    points = np.empty((0, n_obj)) if values is None else as_array(values)
    if points.ndim != 2 or points.shape[1] != n_obj:
        raise ValueError(f"{argument} must have shape (n, {n_obj}), got {points.shape}")
    return points


def _labels(
    names: Sequence[str] | None, maximize: bool | Sequence[bool] | torch.Tensor | None, n_obj: int
) -> list[str]:
    labels = [f"f{index + 1}" for index in range(n_obj)] if names is None else [printable(name) for name in names]
    if len(labels) != n_obj:
        raise ValueError(f"names must have {n_obj} entries, one per objective, got {len(labels)}")
    flags = as_array(False if maximize is None else maximize)
    if flags.shape not in ((), (n_obj,)):
        raise ValueError(f"maximize must be one bool or {n_obj} of them, got {maximize!r}")
    labels = [label if len(label) <= _LONGEST_NAME else label[: _LONGEST_NAME - 1] + "…" for label in labels]
    if not flags.any():
        return labels
    directions = np.where(np.broadcast_to(flags, n_obj), "max", "min")
    return [f"{label} ({direction})" for label, direction in zip(labels, directions, strict=True)]


def _draw_scatter(figure: Figure, layers: list[Array], labels: list[str], box: Array) -> None:
    axes: Any
    if len(labels) == 2:
        axes = figure.add_axes((0.17, 0.13, 0.79, 0.71))
        axes.grid(color="#eceef1")
        axes.set_axisbelow(True)
        axes.spines[["top", "right"]].set_visible(False)
    else:
        axes = figure.add_axes((0.02, 0.08, 0.96, 0.82), projection="3d")
        axes.view_init(elev=24, azim=42)
    size = float(np.clip(50 / math.sqrt(max(len(layers[1]), 1)), 1.2, 4.5))
    styles = [(TRUE_FRONT_COLOR, 4.0 if len(labels) == 3 else 2.5), (FRONT_COLOR, size), (HIGHLIGHT_COLOR, size + 2)]
    for points, (color, marker_size) in zip(layers, styles, strict=True):
        axes.plot(*points.T, linestyle="none", marker="o", color=color, markersize=marker_size, markeredgewidth=0)
    for letter, label, limits in zip("xyz", labels, with_margin(box).T, strict=False):
        getattr(axes, f"set_{letter}lim")(*limits)
        axis = getattr(axes, f"{letter}axis")
        axis.set_label_text(label, **_literal(label))
        if len(labels) == 3:
            axis.set_major_locator(MaxNLocator(4, steps=[1, 2, 2.5, 5, 10]))
            # In 3-D, matplotlib would write a common factor such as 1e7 on top of the axis's name.
            axis.set_major_formatter(_whole_tick)
            axis.set_pane_color("white")
    axes.tick_params(labelsize=9, colors=_INK, pad=0 if len(labels) == 3 else 3)
    if len(labels) == 3:
        axes.tick_params(axis="z", pad=5)  # Its labels are centred, so long ones would touch the axis.
        axes.zaxis.labelpad = 10


def _whole_tick(value: float, _position: int | None) -> str:
    """A tick's value with no factor or offset left out, in the shorter of its two notations."""
    mantissa, _, exponent = f"{value:.12e}".partition("e")
    plain, scientific = f"{value + 0.0:.13g}", f"{mantissa.rstrip('0').rstrip('.')}e{int(exponent)}"
    is_everyday = len(plain) <= 5 and "e" not in plain
    return (plain if is_everyday else min(plain, scientific, key=len)).replace("-", "\N{MINUS SIGN}")


def _draw_parallel(figure: Figure, layers: list[Array], labels: list[str], box: Array) -> None:
    """Each objective has its own scale, with the values of its two ends written there."""
    n_obj = len(labels)
    longest = max(map(len, labels))
    inches_per_axis = 0.9 * figure.get_figwidth() / n_obj
    room = max(int(inches_per_axis / 0.075), 1)
    wrapped = [textwrap.wrap(label, room, break_long_words=False) or [label] for label in labels]
    tilted = any(len(lines) > 3 or max(map(len, lines)) > room for lines in wrapped)
    if not tilted:
        labels = ["\n".join(lines) for lines in wrapped]
    bottom = min(0.1 + 0.014 * longest, 0.6) if tilted else 0.04 + 0.04 * max(map(len, wrapped))
    left = max(0.03, min(0.055 * longest - inches_per_axis / 2, 2.0) / figure.get_figwidth()) if tilted else 0.03
    axes = figure.add_axes((left, bottom, 0.97 - left, 0.84 - bottom))
    positions = np.arange(n_obj)
    opacity = float(np.clip(6 / math.sqrt(max(len(layers[1]), 1)), 0.15, 1.0))
    styles = [(TRUE_FRONT_COLOR, 0.8, 0.6), (FRONT_COLOR, 0.9, opacity), (HIGHLIGHT_COLOR, 1.3, 0.9)]
    for points, (color, width, alpha) in zip(layers, styles, strict=True):
        heights = to_unit(points, box)
        if n_obj == 1:
            axes.plot(np.zeros(len(points)), heights[:, 0], linestyle="none", marker="o", color=color, markersize=9)
        else:
            lines = np.stack(np.broadcast_arrays(positions, heights), axis=-1)
            axes.add_collection(LineCollection(list(lines), colors=color, linewidths=width, alpha=alpha))
    axes.vlines(positions, 0, 1, color=_INK, linewidth=0.7)
    ends = [[f"{value:.13g}" if abs(value) < 1e6 else f"{value:.6g}" for value in side] for side in box]
    crowded = 0.068 * max(len(text) for side in ends for text in side) > inches_per_axis
    for position in range(n_obj):
        for text, height, side in ((ends[0][position], -0.03, "top"), (ends[1][position], 1.03, "bottom")):
            axes.text(position, height, text, ha="center", va=side, size=8, color=_INK, rotation=90 * crowded)
    if n_obj == 1 and len(layers[1]):
        axes.text(0.025, to_unit(layers[1], box)[0, 0], f"{layers[1][0, 0]:.6g}", va="center")
    margin = 0.2 if crowded else 0.1
    axes.set(xlim=(-0.5, n_obj - 0.5), ylim=(-margin, 1 + margin), yticks=[], frame_on=False)
    tilt: dict[str, Any] = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if tilted else {}
    axes.set_xticks(positions, labels, size=9, **tilt, **_literal("".join(labels)))
    axes.tick_params(length=0)


def _draw_heading(figure: Figure, title: str | None, entries: list[tuple[str, str]], *, dots: bool) -> None:
    if title is not None:
        figure.suptitle(printable(title), y=0.985, size=10, **_literal(title))
    style: dict[str, Any] = {"linestyle": "none", "marker": "o"} if dots else {}
    handles = [Line2D([], [], color=color, **style) for _, color in entries]
    legend = figure.legend(
        handles,
        [printable(label) for label, _ in entries],
        loc="upper center",
        bbox_to_anchor=(0.5, 0.945),
        ncols=len(entries),
        frameon=False,
        fontsize=9,
        handlelength=1.0,
        handletextpad=0.4,
        columnspacing=1.0,
    )
    for text in legend.get_texts():
        text.set(**_literal(text.get_text()))


def _literal(text: str) -> dict[str, Any]:
    """Properties under which `text` is drawn as written: not as mathematics, and in fonts that have its characters."""
    fallbacks = {family for character in set(text) if not character.isascii() and (family := _family_with(character))}
    return {"parse_math": False, "usetex": False, "family": [*rcParams["font.family"], *sorted(fallbacks)]}


@cache
def _family_with(character: str) -> str | None:
    """An installed font family that has the character, or None if the default font has it or no font does."""
    if font_manager.get_font(font_manager.findfont(font_manager.FontProperties())).get_char_index(ord(character)):
        return None
    for font in font_manager.fontManager.ttflist:
        try:
            # Matplotlib's Last Resort font claims every character and draws a box for it.
            if "Last Resort" not in font.name and font_manager.get_font(font.fname).get_char_index(ord(character)):
                return font.name
        except (OSError, RuntimeError):  # The list is a cache, and may name a font that has been removed since.
            continue
    return None
