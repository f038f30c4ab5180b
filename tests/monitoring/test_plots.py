import math
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from matplotlib import get_data_path, rc_context
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.text import Text

from torchmocsop.monitoring.plots import plot_curves, plot_front, plot_importance, plot_variables


def points(n, n_obj):
    return torch.rand(n, n_obj, generator=torch.Generator().manual_seed(0))


def texts(figure):
    return [text.get_text() for text in figure.findobj(Text)]


def test_two_objectives_are_a_scatter_in_the_users_signs():
    f, true_front = [[0.9, 10.0], [0.8, 5.0]], [[1.0, 4.0]]
    figure = plot_front(f, names=["accuracy", "ms"], maximize=[True, False], pareto_front=true_front, highlight=[1])
    (axes,) = figure.axes
    assert [line.get_xydata().tolist() for line in axes.lines] == [true_front, f, [f[1]]]
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("accuracy (max)", "ms (min)")


def test_three_objectives_are_drawn_in_3d():
    f = points(9, 3).requires_grad_()
    (axes,) = plot_front(f).axes
    assert np.array_equal(np.transpose(axes.lines[1].get_data_3d()), f.detach())


@pytest.mark.parametrize("ends", [[[0, 0, -1], [6e7, 6e-7, 1]], [[1e6, -0.3, 0], [1e6 + 1, 0.3, 4e5]]])
def test_3d_ticks_are_whole_values_with_no_factor_over_the_names(ends):
    figure = plot_front(np.array(ends))
    FigureCanvasAgg(figure).draw()
    (axes,) = figure.axes
    for axis in (axes.xaxis, axes.yaxis, axes.zaxis):
        assert axis.get_offset_text().get_text() == ""
        written = [label.get_text().replace("\N{MINUS SIGN}", "-") for label in axis.get_ticklabels()]
        assert list(map(float, written)) == pytest.approx(list(axis.get_ticklocs()), rel=1e-12, abs=1e-15)
        assert max(map(len, written)) <= 10


def test_parallel_coordinates_scale_each_objective_by_itself():
    figure = plot_front([[0, 100, -4, 1e-9], [1, 0, 4, 3e-9]])
    heights = [line[:, 1] for line in figure.axes[0].collections[1].get_segments()]
    assert np.allclose(heights, [[0, 1, 0, 0], [1, 0, 1, 1]])
    assert {"100", "-4", "3e-09"} <= set(texts(figure))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("n_obj", [1, 2, 3, 4, 50])
def test_names_stay_text_and_inside_the_picture(n_obj):
    names = [rf"$\oops^$ <b>_é/{index}" for index in range(n_obj)]
    figure = plot_front(points(5, n_obj), names=names, title="$\\frac$", highlight=[0], highlight_label="_$\\x$")
    FigureCanvasAgg(figure).draw()
    drawn = {text.get_text().replace("\n", " "): text.get_window_extent() for text in figure.findobj(Text)}
    for name in [*names, "$\\frac$", "_$\\x$"]:
        assert all(figure.bbox.contains(*corner) for corner in drawn[name].corners()), name


@pytest.mark.filterwarnings("error")
def test_a_character_missing_from_the_default_font_comes_from_another():
    with rc_context({"font.family": "DejaVu Sans"}):
        figure = plot_front(points(3, 2), names=["ᶁ", "b"])
        FigureCanvasAgg(figure).draw()
    assert len(figure.axes[0].xaxis.label.get_fontfamily()) == 2


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("n_obj", [1, 2, 3, 5])
@pytest.mark.parametrize(
    ("column", "legend"),
    [([], "front (0)"), ([0.0, 0.0], "front (2)"), ([math.nan, -math.inf, 1e30, 7.0], "front (1 of 4 shown)")],
)
def test_empty_constant_and_unusable_rows(n_obj, column, legend):
    figure = plot_front(torch.tensor(column).reshape(-1, 1).expand(-1, n_obj))
    assert figure._repr_png_().startswith(b"\x89PNG")
    assert legend in texts(figure)


def test_a_huge_front_is_sampled_and_says_so():
    assert "front (5,000 of 20,000 shown)" in texts(plot_front(points(20_000, 2)))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"f": [1.0, 2.0]}, r"f must have shape \(n, M\), got \(2,\)"),
        ({"names": ["a"]}, "names must have 2 entries"),
        ({"maximize": [True] * 3}, "maximize must be one bool or 2"),
        ({"pareto_front": [[1, 2, 3]]}, r"pareto_front must have shape \(n, 2\)"),
        ({"limits": [[0, 0], [1, 0]]}, "limits must be"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        plot_front(**{"f": [[1.0, 2.0]], **options})


def test_dominated_points_lie_behind_and_only_far_outliers_are_cut_off():
    others = [[0.5, 1.5], [1.5, 0.5], [2.0, 2.0], [1.0, 1e6]]
    figure = plot_front([[0, 1], [1, 0]], dominated=others, aspirations=[[-3, -3]])
    drawn = [line.get_xydata().tolist() for line in figure.axes[0].lines if len(line.get_xydata())]
    assert drawn == [others[:3], [[0, 1], [1, 0]], [[-3, -3]]]
    assert {"dominated (3 of 4 shown)", "aspiration"} <= set(texts(figure))
    assert figure.axes[0].get_ylim() == pytest.approx((-3.2, 2.2))


@pytest.mark.filterwarnings("error")
def test_learning_curves_skip_what_is_no_number_and_mark_the_stopped():
    curves = [[{"$a^$": 1}, {"$a^$": "text"}, {}, {"$a^$": 4}], [{"$a^$": 0.5}, {"$a^$": math.nan}], []]
    figure = plot_curves(curves, ["$a^$", "never reported"], stopped=[False, True, True])
    FigureCanvasAgg(figure).draw()
    stopped, complete = ([line.tolist() for line in lines.get_segments()] for lines in figure.axes[0].collections)
    assert (stopped, complete) == ([[[1, 0.5]]], [[[1, 1], [4, 4]]])
    assert {"ran to the end (1)", "stopped (2)"} <= set(texts(figure))


@pytest.mark.filterwarnings("error")
def test_importances_are_sorted_and_the_least_of_many_are_summed():
    shares = {f"$p^${index}": index / 300 for index in range(25)}
    figure = plot_importance({"$a^$": shares}, title="$t^$")
    FigureCanvasAgg(figure).draw()
    (axes,) = figure.axes
    assert [bar.get_width() for bar in axes.patches] == pytest.approx([*np.arange(24, 4, -1) / 300, 10 / 300])
    assert [label.get_text() for label in axes.get_yticklabels()][::20] == ["$p^$24", "5 others"]


@pytest.mark.filterwarnings("error")
def test_variables_get_a_scale_that_suits_their_kind():
    columns = {"lr": [1e-5, 1e-3, 0.1], "$a^$": ["$b^$", math.tanh, "$b^$"], "beta": [None, 2, 4], "same": [7, 7, 7]}
    figure = plot_variables(columns, color=("$c^$", torch.arange(3)))
    FigureCanvasAgg(figure).draw()
    heights = [path.vertices[:, 1] for path in figure.axes[0].collections[0].get_paths()]
    assert np.allclose(heights, [[0, 0.25, math.nan, 0.5], [0.5, 0.75, 0, 0.5], [1, 0.25, 1, 0.5]], equal_nan=True)
    assert {"lr (log)", "tanh", "$b^$"} <= set(texts(figure))


def test_of_many_variables_the_first_that_vary_are_drawn():
    figure = plot_variables({f"x{index}": [0, index % 2] for index in range(100)})
    assert [label.get_text() for label in figure.axes[0].get_xticklabels()] == [f"x{n}" for n in range(1, 33, 2)]
    assert "16 of 100 variables" in texts(figure)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="installs a font where Linux looks for it")
def test_a_font_installed_after_matplotlib_listed_them_is_used(tmp_path):
    from fontTools.ttLib import TTFont

    font = TTFont(Path(get_data_path()) / "fonts" / "ttf" / "DejaVuSans.ttf")
    for table in font["cmap"].tables:
        if table.isUnicode():
            table.cmap[ord("精")] = "A"
    for record in font["name"].names:
        record.string = "Installed Later"
    (tmp_path / "fonts").mkdir()
    font.save(tmp_path / "fonts" / "later.ttf")
    script = "from torchmocsop.monitoring.plots import plot_front; plot_front([[0, 1]], names='精b')._repr_png_()"
    command = [sys.executable, "-W", "error:Glyph", "-c", script]
    subprocess.run(command, env=os.environ | {"XDG_DATA_HOME": str(tmp_path)}, check=True)
