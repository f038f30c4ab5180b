import re
import shutil

import numpy as np
import pytest
import torch
from matplotlib.colors import to_rgb
from tensorboard.plugins.custom_scalar.layout_pb2 import Layout

from tests.monitoring.logs import Log
from torchmocsop import MOCSOPOptimizer, indicators, problems
from torchmocsop.monitoring.drawing import ASPIRATION_COLOR

SMALL = {"pop_size": 12, "seed": 0, "device": "cpu"}
BOX = {"bounds": ([0, 0], [1, 1]), "n_obj": 2, **SMALL}


def tradeoff(x):
    return torch.stack([x[:, 0], x[:, 0] ** 2 + x[:, 1]], dim=1)


def charts(log):
    layout = Layout.FromString(log.values("custom_scalars__config__")[0])
    return [chart for category in layout.category for chart in category.chart]


@pytest.fixture(scope="module")
def dtlz2(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dtlz2")
    return MOCSOPOptimizer(problems.DTLZ2(), log_dir=folder, **SMALL).run(1500), folder


def test_a_short_run_has_whole_curves_that_end_at_the_results_figures(dtlz2):
    result, folder = dtlz2
    log, true_front = Log(folder), problems.DTLZ2().pareto_front()
    expected = {
        "quality/igd": indicators.igd(result.f, true_front),
        "quality/igd_plus": indicators.igd_plus(result.f, true_front),
        "quality/hv": indicators.normalized_hypervolume(result.f, true_front),
        "values/best/f2": result.f[:, 1].min().item(),
        "search/front_size": len(result.f),
        "search/feasible_share": 1,
        "search/failed_share": 0,
    }
    for tag, value in expected.items():
        steps = log.steps(tag)
        assert steps == sorted(set(steps))
        assert (steps[0], steps[-1]) == (12, 1500)
        assert len(steps) >= 20
        assert log.values(tag)[-1] == pytest.approx(value, rel=1e-6)
    assert 1 <= log.values("search/occupied_niches")[-1] <= 12
    assert min(log.values("search/evaluations_per_second")) > 0
    assert len(list(folder.glob("events.*"))) == 1


def test_it_has_pictures_histograms_settings_and_a_layout(dtlz2):
    log = Log(dtlz2[1])
    for tag in ("front/objectives", "front/rotatable_VERTEX", "swarm/probability_value", "swarm/speed"):
        assert (log.steps(tag)[0], log.steps(tag)[-1]) == (12, 1500)
    pixels = np.asarray(log.images("front/objectives")[-1]).astype(int)
    assert (pixels[..., 2] - pixels[..., 0] > 100).sum() > 100, "the front's blue is missing"
    assert log.arrays("swarm/speed")[-1][:, 2].sum() == 12
    assert log.tables("run/settings")[0].items() >= {"objective": "DTLZ2", "pop_size": "12", "seed": "0"}.items()
    shown = [[tag for tag in log.tags if re.search(chart.multiline.tag[0], tag)] for chart in charts(log)]
    assert shown[:2] == [["quality/igd"], ["quality/hv"]]
    assert all(len(tags) == 1 for tags in shown[:-2])
    assert {"search/operator_share/swarm", "search/operator_share/sbx"} <= set(shown[-2])
    assert {tag.replace("success", "share") for tag in shown[-1]} == set(shown[-2])


def test_operators_share_all_evaluations_and_succeed_when_their_points_survive(tmp_path):
    """The swarm flies in the first batch of a generation, which is all bad, and SBX breeds in the second."""
    optimizer = MOCSOPOptimizer(None, log_dir=tmp_path, **BOX)
    for level in (1, 2, 0):
        along = torch.linspace(0, 1, len(optimizer.ask()))
        optimizer.tell(torch.stack([along, 1 - along], 1) + 10 * level)
    optimizer.save()
    log = Log(tmp_path)
    last = {tag: log.values(tag)[-1] for tag in log.tags if tag.startswith("search/operator_")}
    shares = {tag.rpartition("/")[2]: value for tag, value in last.items() if "_share/" in tag}
    assert sum(shares.values()) == pytest.approx(1)
    assert (last["search/operator_success/swarm"], last["search/operator_success/sbx"]) == pytest.approx((0, 1))


def test_fixed_shares_have_no_curves(tmp_path):
    MOCSOPOptimizer(tradeoff, preset="paper", log_dir=tmp_path, **BOX).run(40)
    log = Log(tmp_path)
    assert "operator" not in str([*log.tags, *charts(log)])


@pytest.mark.parametrize("n_obj", [2, 3, 8])
def test_an_aspiration_is_in_every_picture_even_far_from_the_front(tmp_path, n_obj):
    aspiration = [-1.0] + [0.5] * (n_obj - 1)
    result = MOCSOPOptimizer(problems.DTLZ2(n_obj=n_obj), aspirations=[aspiration], log_dir=tmp_path, **SMALL).run(60)
    for picture in Log(tmp_path).images("front/objectives"):
        below_legend = np.asarray(picture)[70:] / 255
        assert (np.abs(below_legend - to_rgb(ASPIRATION_COLOR)).max(-1) < 0.1).sum() > 30
    assert "aspiration" in [text.get_text() for text in result.plot().legends[0].get_texts()]


def test_logging_does_not_change_the_search(dtlz2):
    assert torch.equal(MOCSOPOptimizer(problems.DTLZ2(), **SMALL).run(1500).x, dtlz2[0].x)


def test_several_runs_share_one_folder_with_their_median_and_quartiles(tmp_path, device):
    options = SMALL | {"device": device, "runs": 6}
    result = MOCSOPOptimizer(problems.ZDT1(n_var=4), log_dir=tmp_path, **options).run(100)
    log, true_front = Log(tmp_path), problems.ZDT1().pareto_front()
    quartiles = np.quantile([indicators.igd(run.f, true_front) for run in result.runs], [0.5, 0.25, 0.75])
    (band,) = charts(log)[0].margin.series
    assert [log.values(tag)[-1] for tag in (band.value, band.lower, band.upper)] == pytest.approx(quartiles, rel=1e-6)
    assert not any(path.is_dir() for path in tmp_path.iterdir())


def test_names_and_signs_are_the_users(tmp_path):
    names = ["$a_b$ <b>|", "précision/精度 (x)"]
    optimizer = MOCSOPOptimizer(tradeoff, objective_names=names, maximize=[True, False], log_dir=tmp_path, **BOX)
    result, log = optimizer.run(60), Log(tmp_path)
    best = [log.values(f"values/best/{name}")[-1] for name in names]
    assert best == [result.f[:, 0].max(), result.f[:, 1].min()]
    assert log.tables("run/objectives") == [dict(zip(names, ["maximise", "minimise"], strict=True))]
    assert log.tables("run/reference_point") == [dict(zip(names, map(str, result.reference_point), strict=True))]
    volume = indicators.hypervolume(result.f, result.reference_point, maximize=[True, False])
    assert log.values("quality/hv")[-1] == pytest.approx(volume, rel=1e-6)
    assert "quality/igd" not in log.tags


def test_a_resume_keeps_the_reference_point_and_drops_events_beyond_its_checkpoint(tmp_path):
    folder, saved = tmp_path / "run", tmp_path / "checkpoint.pt"
    optimizer = MOCSOPOptimizer(tradeoff, log_dir=folder, **BOX)
    first = optimizer.run(100)
    shutil.copy(folder / saved.name, saved)
    before = Log(folder).steps("quality/hv")
    optimizer.run(900)
    shutil.copy(saved, folder / saved.name)

    resumed, log = MOCSOPOptimizer(tradeoff, log_dir=folder, resume=True, **BOX).run(300), Log(folder)
    steps = log.steps("quality/hv")
    assert steps == sorted(set(steps))
    assert steps[: len(before)] == before
    assert steps[-1] == log.steps("front/objectives")[-1] == 300
    assert resumed.reference_point == first.reference_point
    assert len(log.tables("run/settings")) == len(log.tables("run/reference_point")) == 1


def test_ask_and_tell_log_as_they_go_and_saving_twice_adds_nothing(tmp_path):
    optimizer = MOCSOPOptimizer(log_dir=tmp_path, **BOX)
    while optimizer.generation < 2:
        optimizer.tell(tradeoff(optimizer.ask()))
    steps = Log(tmp_path).steps("quality/hv")
    optimizer.save()
    optimizer.save()
    log = Log(tmp_path)
    assert log.steps("quality/hv") == steps
    assert log.steps("front/objectives")[-1] == steps[-1] == optimizer.n_evals


@pytest.mark.filterwarnings("ignore:.*NaN")
@pytest.mark.parametrize(
    ("objective", "failed"),
    [(lambda x: (x, 1 + x), 0), (lambda x: x * torch.nan, 1), (lambda x: x + torch.inf, 0)],
    ids=["infeasible", "failed", "penalised"],
)
def test_a_run_without_a_usable_point_is_logged_as_such(tmp_path, objective, failed):
    MOCSOPOptimizer(objective, log_dir=tmp_path, **BOX).run(40)
    log = Log(tmp_path)
    tags = ("quality/hv", "search/front_size", "search/feasible_share", "search/failed_share")
    assert [set(log.values(tag)) for tag in tags] == [{0}, {0}, {0}, {failed}]
    assert log.steps("front/objectives")[-1] == 40


@pytest.mark.parametrize("n_obj", [1, 50])
def test_any_number_of_objectives_with_a_budget_below_one_batch(tmp_path, n_obj):
    options = {"bounds": ([0] * n_obj, [1000] * n_obj), "n_obj": n_obj, **SMALL}
    result, log = MOCSOPOptimizer(lambda x: x, log_dir=tmp_path, **options).run(5), Log(tmp_path)
    assert log.steps("front/objectives") == [5]
    if n_obj == 1:
        assert log.values("quality/hv") == pytest.approx([result.reference_point[0] - result.f.item()])
        assert "Exact" in log.description("quality/hv")
    else:
        assert log.values("quality/hv_log10") == pytest.approx([np.log10(result.quality().hv)], rel=1e-4)
        assert "estimate" in log.description("quality/hv_log10")


def test_a_folder_that_cannot_be_written_gives_one_warning_and_later_events_arrive(tmp_path):
    folder = tmp_path / "run"
    optimizer = MOCSOPOptimizer(tradeoff, log_dir=folder, checkpoint_interval=1e9, **BOX)
    optimizer.step()
    shutil.rmtree(folder)
    folder.touch()
    with pytest.warns(RuntimeWarning, match="cannot write TensorBoard events") as caught:
        snapshots = [optimizer.step() for _ in range(3)]
    assert len(caught) == 1
    folder.unlink()
    optimizer.save()
    assert Log(folder).steps("quality/hv") == [snapshots[-1].n_evals]


def test_a_brief_time_limit_is_not_spent_on_pictures(tmp_path):
    result = MOCSOPOptimizer(tradeoff, log_dir=tmp_path, **BOX).run(60, max_time=4)
    assert Log(tmp_path).steps("front/objectives") == [result.n_evals]
