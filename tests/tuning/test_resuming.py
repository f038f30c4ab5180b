import math

import pytest

from torchmocsop.tuning import Choice, Float, Int, Study, tune

LOSS = {"loss": "min"}
SPACE = {
    "x": Float(0, 1),
    "n": Int(1, 8),
    "act": Choice(["relu", math.tanh, None]),
    "leak": Float(0, 1, when={"act": "relu"}),
    "epochs": 5,
}


def train(params):
    return (params["x"] - 0.3) ** 2


def search(folder, space, trials, **options):
    return tune(train, space, objectives=LOSS, max_trials=trials, seed=0, log_dir=folder, **options)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"x": Float(-1, 2)}, r"'x' went from Float\(0.0, 1.0\) to Float\(-1.0, 2.0\)"),
        ({"x": Float(0.4, 0.5, log=True), "n": Int(2, 6, step=2)}, "'x' went from .*; 'n' went from"),
        ({"act": Choice(["gelu", None, math.tanh, "relu"])}, r"changed: 'act' gained 'gelu'\. "),
        ({"act": Choice([math.tanh, "relu"]), "leak": Float(0, 1)}, "'act' lost None; 'leak' has another condition"),
        ({"new": Choice(["a", "b"]), "n": 4, "epochs": Int(1, 9)}, "'new' is new; 'epochs' went from 5 to .*to 4"),
        ({"n": Choice([2, "all"]), "leak": None}, "'n' went from Int"),
    ],
)
def test_old_trials_stay_as_they_were_and_new_ones_lie_in_the_new_space(tmp_path, change, message):
    rows = [(0.0, 1, None), (0.2, 3, math.tanh), (0.5, 8, "relu"), (0.7, 2, "relu"), (0.9, 5, None), (1.0, 4, None)]
    initial = [
        {"x": x, "n": n, "act": act, "leak": 0.5} for x, n, act in rows + [(x / 3, n, a) for x, n, a in rows[1:]]
    ]
    old, space = search(tmp_path, SPACE, 11, initial=initial).trials, SPACE | change
    before = (tmp_path / "trials.jsonl").read_bytes()
    with pytest.warns(UserWarning, match=message) as caught:
        study = search(tmp_path, space, 12)
    assert len(caught) == 1
    assert study.trials[:11] == old
    assert (tmp_path / "trials.jsonl").read_bytes().startswith(before)
    assert Study(space, objectives=LOSS, initial=[study.trials[-1].params]).ask().params == study.trials[-1].params
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("warnings.warn", pytest.fail)
        assert Study(space, objectives=LOSS, log_dir=tmp_path).trials == study.trials
    assert len(Study.load(tmp_path).to_dataframe()) == 12


@pytest.mark.filterwarnings("ignore:the space of")
def test_old_trials_inform_the_search_in_a_changed_space(tmp_path):
    search(tmp_path, {"x": Float(0, 1)}, 15, initial=[{"x": (step + 0.5) / 15} for step in range(15)])
    study = search(tmp_path, {"x": Float(0.1, 1.1), "idle": Int(0, 9)}, 18)
    assert sorted(abs(trial.params["x"] - 0.3) for trial in study.trials[15:])[1] < 0.05


@pytest.mark.filterwarnings("ignore:the space of", "ignore:every configuration")
def test_a_configuration_runs_again_only_if_it_now_means_another_training(tmp_path):
    search(tmp_path, {"x": Choice([0, 1]), "epochs": 5}, 9)
    search(tmp_path, {"x": Choice([2, 1, 0]), "epochs": 5}, 9)
    study = search(tmp_path, {"x": Choice([0]), "epochs": 6}, 9)
    assert sorted(tuple(trial.params.values()) for trial in study.trials) == [(0, 5), (0, 6), (1, 5), (2, 5)]


def test_a_study_loads_without_its_code_and_runs_none(tmp_path):
    class Sly:
        def __repr__(self):
            return "__import__('os').mkdir('ran')"

    values = ["a", (3, 3), None, math.tanh, Sly(), lambda: 0, lambda: 1]
    tune(
        lambda params: 0,
        {"v": Choice(values)},
        objectives=LOSS,
        max_trials=6,
        log_dir=tmp_path,
        initial=[{"v": v} for v in values],
    )
    study = Study.load(tmp_path)
    study.tell(study.ask(), 1)
    labels = ["a", (3, 3), None, "tanh", repr(values[4]), "<lambda>", "<lambda>"]
    assert [trial.params["v"] for trial in study.trials] == labels
    assert [t.params["v"] for t in Study({"v": Choice(values)}, objectives=LOSS, log_dir=tmp_path).trials] == values
    with pytest.raises(FileNotFoundError, match="holds no study"):
        Study.load(tmp_path / "other")
