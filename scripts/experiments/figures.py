"""Plots in the manner of the paper's figures."""

from collections.abc import Callable

import numpy as np
from matplotlib.figure import Figure

from experiments.catalog import Instance
from experiments.comparison import Comparison
from experiments.recording import CURVE_FRONT_POINTS, LEADER_GENERATIONS, build
from torchmocsop.monitoring.plots import FRONT_COLOR, HIGHLIGHT_COLOR, TRUE_FRONT_COLOR

_PANEL_INCHES = 3.2


def curves(comparison: Comparison) -> Figure:
    """Figures 7 and 13: the median IGD over time, with the quartiles shaded."""
    figure, lines = _figure(1, len(comparison.records)), {}
    for column, (instance, found) in enumerate(comparison.records.items()):
        axes = figure.add_subplot(1, len(comparison.records), column + 1, yscale="log", xlabel="evaluations")
        for name, record in found.items():
            evals, color = record.details["curve_evals"], f"C{list(comparison.methods).index(name)}"
            lower, median, upper = np.quantile(record.details["curve_igd"], [0.25, 0.5, 0.75], axis=0)
            axes.plot(evals, median, color=color, label=f"{name} ({record.runs} runs)")
            axes.fill_between(evals, lower, upper, color=color, alpha=0.2, linewidth=0)
        axes.set_title(instance.label, fontsize="medium")
        axes.ticklabel_format(axis="x", style="sci", scilimits=(0, 0))
        lines |= {line.get_label(): line for line in axes.lines}
    figure.legend(lines.values(), lines, loc="outside lower center", ncols=len(lines), fontsize="small")
    figure.supylabel(f"IGD to about {CURVE_FRONT_POINTS:,} points", fontsize="medium")
    return figure


def fronts(comparison: Comparison) -> Figure:
    """Figures 8, 9, 14 and 15: the front of the run with the median IGD, over the true front."""
    panels = [
        (instance, name, found[name])
        for name in comparison.methods
        for instance, found in comparison.records.items()
        if name in found
    ]
    columns = len(comparison.records) if len(comparison.records) > 1 else len(panels)
    rows = -(-len(panels) // columns)
    figure = _figure(rows, columns)
    for index, (instance, name, record) in enumerate(panels):
        run = record.median_run("igd")
        title = f"{instance.label}\n{name}, IGD {record.scores['igd'][run]:.3g}"
        _panel(figure, (rows, columns, index + 1), instance, record.fronts[run], title)
    return figure


def leaders(comparison: Comparison) -> Figure:
    """Figures 4 and 12: where the winners are in the swarm of the first run."""
    ((instance, found),) = comparison.records.items()
    figure = _figure(len(LEADER_GENERATIONS), len(found))
    for row, (generation, stage) in enumerate(LEADER_GENERATIONS.items()):
        for column, (name, record) in enumerate(found.items()):
            if f"{stage}_swarm" in record.details:
                swarm, winners = record.details[f"{stage}_swarm"][0], record.details[f"{stage}_winners"][0]
                place = len(LEADER_GENERATIONS), len(found), row * len(found) + column + 1
                _panel(figure, place, instance, swarm[~winners], f"{name}\ngeneration {generation}", swarm[winners])
    figure.suptitle(f"{instance.label}: the winners in orange", fontsize="medium")
    return figure


PLOTS: dict[str, Callable[[Comparison], Figure]] = {
    "convergence": curves,
    "swarm-update": curves,
    "fronts": fronts,
    "niching": fronts,
    "leaders": leaders,
}


def _figure(rows: int, columns: int) -> Figure:
    return Figure(figsize=(_PANEL_INCHES * columns, _PANEL_INCHES * rows), layout="constrained")


def _panel(
    figure: Figure,
    place: tuple[int, int, int],
    instance: Instance,
    f: np.ndarray,
    title: str,
    marked: np.ndarray | None = None,
) -> None:
    if instance.n_obj == 3:
        axes = figure.add_subplot(*place, projection="3d", computed_zorder=False)
        true_front = build(instance).pareto_front(2000).numpy()
        for points, color, size in (
            (true_front, TRUE_FRONT_COLOR, 2),
            (f, FRONT_COLOR, 8),
            (marked, HIGHLIGHT_COLOR, 16),
        ):
            if points is not None:
                axes.scatter(*points.T, color=color, s=size, depthshade=False, linewidths=0)
        axes.set(xlabel="f1", ylabel="f2", zlabel="f3")
        axes.view_init(elev=22, azim=45)
        axes.set_box_aspect(None, zoom=0.82)
        axes.locator_params(nbins=3)
    else:
        axes = figure.add_subplot(*place, xlabel="objective", xticks=range(1, instance.n_obj + 1))
        axes.plot(range(1, instance.n_obj + 1), f.T, color=FRONT_COLOR, linewidth=0.5, alpha=0.5)
    axes.set_title(title, fontsize="medium")
