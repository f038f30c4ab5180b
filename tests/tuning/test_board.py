import moocore
import numpy as np
import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from tensorboard.plugins.hparams import metadata

from tests.monitoring.logs import Log, hparams_rows
from torchmocsop.monitoring import plots
from torchmocsop.tuning import Binary, Choice, Float, Int, report, tune

SPACE = {"x": Float(0, 1), "<b>kind</b>": Choice([None, (3, 3)])}
GOALS = {"top_1 $": "max", "ms/step": "min"}


def train(params):
    return {"top_1 $": params["x"], "ms/step": params["x"] ** 2 + (params["<b>kind</b>"] is None)}


def search(folder, trials, **options):
    return tune(train, SPACE, objectives=GOALS, max_trials=trials, seed=0, log_dir=folder, **options)


def events(folder):
    return EventAccumulator(str(folder)).Reload()


def volumes(study, reference):
    f = np.array([[-t.metrics["top_1 $"], t.metrics["ms/step"]] for t in study.trials])
    if reference is None:
        reference = f[:10].max(0) + 0.1 * np.ptp(f[:10], axis=0)
    return [moocore.hypervolume(f[:count], ref=reference) for count in range(1, len(f) + 1)]


@pytest.mark.parametrize("first_call", [4, 12])
def test_the_hypervolume_is_one_curve_across_a_resume(tmp_path, first_call):
    search(tmp_path, first_call)
    study = search(tmp_path, 14)
    curve = events(tmp_path).Scalars("quality/hv")
    assert [point.step for point in curve] == list(range(1, 15))
    assert [point.value for point in curve] == pytest.approx(volumes(study, None), rel=1e-5)


def test_the_front_and_every_trial_are_shown(tmp_path):
    study = search(tmp_path, 5, reference_point={"top_1 $": -1, "ms/step": 3})
    root = events(tmp_path)
    assert [point.value for point in root.Scalars("quality/hv")] == pytest.approx(volumes(study, [1, 3]), rel=1e-5)
    assert root.Images("front/objectives")[-1].step == 5
    for trial in study.trials:
        row = events(tmp_path / "trials" / f"{trial.number:04d}")
        content = row.PluginTagToContent("hparams")[metadata.SESSION_START_INFO_TAG]
        cells = metadata.parse_session_start_info_plugin_data(content).hparams
        assert cells["x"].number_value == trial.params["x"]
        assert cells["<b>kind</b>"].string_value == str(trial.params["<b>kind</b>"])
        assert row.Scalars("metrics/ms/step")[0].value == pytest.approx(trial.metrics["ms/step"])


def test_events_that_cannot_be_written_cost_one_warning_and_no_trial(tmp_path):
    (tmp_path / "trials").write_text("a file where the folder should go")
    with pytest.warns(RuntimeWarning, match="cannot write TensorBoard events") as caught:
        assert len(search(tmp_path, 3).trials) == 3
    assert len(caught) == 1


def test_best_values_have_the_tag_of_runs_and_that_of_the_first_release(tmp_path):
    best = np.maximum.accumulate([trial.metrics["top_1 $"] for trial in search(tmp_path, 4).trials])
    assert Log(tmp_path).values("values/best/top_1 $") == Log(tmp_path).values("best/top_1 $") == pytest.approx(best)


def test_rows_sort_by_number_and_by_a_choice_that_came_to_mix_types(tmp_path):
    def run(depths, trials):
        space = {"x": Float(0, 1), "depth": Choice(depths)}
        options = {"objectives": {"x": "min"}, "max_trials": trials, "seed": 0, "log_dir": tmp_path / "study"}
        return tune(lambda params: {"x": params["x"]}, space, **options)

    run([3, 5], 2)
    assert {row["depth"] for row in hparams_rows(tmp_path).values()} <= {3, 5}
    theirs = tmp_path / "study" / "trials" / "0000" / "events.out.tfevents.1700000000.host.1.0"
    theirs.touch()
    with pytest.warns(UserWarning, match="depth"):
        study = run([None, 3, 5], 11)
    assert list(hparams_rows(tmp_path)) == [f"study/trials/{number:04d}" for number in range(11)]
    depths = [row["depth"] for row in hparams_rows(tmp_path, sort_by="depth").values()]
    assert depths == sorted(str(trial.params["depth"]) for trial in study.trials)
    assert "None" in depths
    assert theirs.exists()


def test_blocks_nested_parameters_and_constants_get_columns(tmp_path):
    space = {"net": {"width": Int(1, 9, size=(1, 2)), "bias": Binary()}, "data": list(range(10**4)), "epochs": 3}
    study = tune(lambda params: {"y": 0}, space, objectives={"y": "min"}, max_trials=1, log_dir=tmp_path)
    (trial,) = study.trials
    (row,) = hparams_rows(tmp_path).values()
    assert [[row["net.width[0,0]"], row["net.width[0,1]"]]] == trial.params["net"]["width"]
    assert (row["net.bias"], row["epochs"], row["data"]) == (trial.params["net"]["bias"], 3, "[0, 1, 2, 3, 4, 5, ...]")
    assert study.to_dataframe()["data"].tolist() == [row["data"]]


def test_learning_curves_stopped_trials_and_dominated_ones_are_shown(tmp_path, monkeypatch):
    def learn(params):
        for step in range(1, 11):
            report({"loss": params["x"] + 1 / step})

    drawn, plot_front = [], plots.plot_front
    monkeypatch.setattr(plots, "plot_front", lambda f, **options: drawn.append(options) or plot_front(f, **options))
    options = {"objectives": {"loss": "min"}, "max_steps": 10, "max_trials": 8, "seed": 0, "log_dir": tmp_path}
    trials = tune(learn, {"x": Float(0, 1)}, **options).trials
    states = [trial.state for trial in trials]
    assert [row["trial/state"] for row in hparams_rows(tmp_path).values()] == states
    assert Log(tmp_path).values("search/stopped_share")[-1] == states.count("stopped") / 8 > 0
    for trial in trials:
        logged = Log(tmp_path / "trials" / f"{trial.number:04d}").values("training/loss")
        assert logged == pytest.approx([trial.params["x"] + 1 / step for step in range(1, trial.steps + 1)])
    assert Log(tmp_path).steps("front/training")[-1] == 8
    finals = sorted(trial.metrics["loss"] for trial in trials if trial.state == "complete")
    assert sorted(drawn[-1]["dominated"].flatten().tolist()) == finals[1:] != []
