import moocore
import numpy as np
import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from tensorboard.plugins.hparams import metadata

from torchmocsop.tuning import Choice, Float, tune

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
