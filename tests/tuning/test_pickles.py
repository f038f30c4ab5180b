import io
import pickle
from pathlib import Path

import pytest

from torchmocsop.tuning import Choice, Float, Int, Study, tune

RELEASED = Path(__file__).parents[1] / "storage" / "pickles" / "f9ce137"
SPACE = {
    "x": Float(0, 1),
    "n": Int(1, 9, log=True),
    "c": Choice(["u", (3, 3)]),
    "m": Float(0, 1, step=0.25, when={"c": "u"}),
}
GOALS = {"objectives": {"a": "min", "b": "max"}, "limits": {"a": (None, 1)}, "seed": 0}


def train(params):
    return {"a": (params["x"] - 0.3) ** 2 + params["n"] / 9, "b": (params["x"] - 1) ** 2}


def test_a_released_study_loads_with_its_trials_and_goes_on():
    stored = pickle.loads((RELEASED / "study.pickle").read_bytes())
    study, running = stored["study"], stored["running"]
    assert stored["space"] == SPACE
    assert study.trials == stored["trials"]
    assert (len(study.trials), study.trials[1].error, stored["trials"][0].steps) == (17, "ValueError: three", 0)
    assert study.tell(running, train(running.params)).params == running.params
    assert study.ask().number == 18


def test_a_released_study_goes_on_in_its_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    stored = pickle.loads((RELEASED / "study-logged.pickle").read_bytes())
    study = stored["study"]
    assert not study.log_dir.exists()
    study.log_dir.mkdir()
    (study.log_dir / "trials.jsonl").write_text(stored["log"])
    study.tell(trial := study.ask(), train(trial.params))
    assert len(study.trials) == 4
    assert Study(SPACE, **GOALS, log_dir="study").trials == study.trials


def test_a_pickle_holds_only_public_names_and_proposes_the_same(tmp_path):
    modules = set()

    class Recorder(pickle.Unpickler):
        def find_class(self, module, name):
            modules.add(module)
            return super().find_class(module, name)

    study = tune(train, SPACE, **GOALS, max_trials=11, log_dir=tmp_path)
    study.ask()
    copy = Recorder(io.BytesIO(pickle.dumps(study))).load()
    assert {module for module in modules if module.startswith("torch")} <= {"torchmocsop", "torchmocsop.tuning"}
    proposed = study.ask()
    study.close()
    assert (copy.trials, copy.ask()) == (study.trials, proposed)


@pytest.mark.parametrize("value", [*SPACE.values(), Study(SPACE, **GOALS), Study(SPACE, **GOALS).ask()])
def test_a_pickle_from_a_later_release_is_refused(value):
    with pytest.raises(ValueError, match="newer torchmocsop"):
        object.__new__(type(value)).__setstate__(value.__getstate__() | {"version": 99})
