import math
import multiprocessing
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import nullcontext, suppress

import pytest
import torch

from torchmocsop.tuning import Float, Int, Study, TrialStopped, current_trial, report, tune

pytestmark = pytest.mark.filterwarnings("ignore:.*use of fork:DeprecationWarning")
STEPS = 18
SPACE = {"waste": Float(0, 1), "size": Int(1, 3)}
# Good configurations come first, so that the bad ones after them must be stopped.
GOOD = [{"waste": waste, "size": size} for waste in (0.0, 0.01) for size in (1, 2, 3)]
BAD = [{"waste": waste, "size": 3} for waste in (0.9, 0.95, 1.0)]
GOALS = {"objectives": {"accuracy": "max", "size": "min"}, "max_steps": STEPS, "initial": GOOD + BAD, "seed": 0}


def metrics_at(params, step):
    return {"accuracy": 0.1 * params["size"] - params["waste"] - 0.1 / step, "size": params["size"]}


def train(params):
    for step in range(1, STEPS + 1):
        report(metrics_at(params, step))


def check_stopping(study):
    assert study.trials[-1].state == "stopped"
    assert {trial.state for trial in study.front} == {"complete"}
    assert {trial.params["size"] for trial in study.front} == {1, 2, 3}
    for trial in study.trials:
        assert (trial.steps == STEPS) == (trial.state == "complete") == trial.feasible
        assert trial.curve == [metrics_at(trial.params, step + 1) for step in range(trial.steps)]
        assert (trial.metrics, trial.error) == (trial.curve[-1], None)


@pytest.mark.parametrize(
    "executor",
    [nullcontext, lambda: ThreadPoolExecutor(2), lambda: ProcessPoolExecutor(2, multiprocessing.get_context("fork"))],
    ids=["serial", "threads", "processes"],
)
def test_bad_trials_are_stopped_and_small_models_are_not(executor):
    with executor() as pool:
        check_stopping(tune(train, SPACE, **GOALS, max_trials=9, executor=pool))


def test_ask_and_tell_stops_the_same_trials():
    study = Study(SPACE, **GOALS)
    for _ in range(9):
        trial = study.ask()
        if all(study.report(trial, metrics_at(trial.params, step + 1)) for step in range(STEPS)):
            study.tell(trial)
    assert study.trials == tune(train, SPACE, **GOALS, max_trials=9).trials
    with pytest.raises(ValueError, match="stopped it"):
        study.tell(trial)


def test_a_resumed_search_stops_and_proposes_as_an_uninterrupted_one(tmp_path):
    tune(train, SPACE, **GOALS, max_trials=8, log_dir=tmp_path)
    resumed = tune(train, SPACE, **GOALS, max_trials=11, log_dir=tmp_path)
    assert resumed.trials == tune(train, SPACE, **GOALS, max_trials=11).trials == Study.load(tmp_path).trials


def swallows(params):
    with suppress(Exception):
        train(params)
    return metrics_at(params, STEPS)


def wraps(params):
    try:
        train(params)
    except Exception as error:
        raise RuntimeError("the trainer failed") from error


def in_a_thread(params):
    with ThreadPoolExecutor(1) as pool:
        pool.submit(train, params).result()


@pytest.mark.parametrize("objective", [swallows, wraps, in_a_thread])
def test_a_trainer_may_swallow_or_wrap_the_stop_or_report_from_a_thread(objective):
    check_stopping(tune(objective, SPACE, **GOALS, max_trials=9))


def test_without_max_steps_reports_are_kept_and_nothing_is_stopped():
    study = tune(train, SPACE, **GOALS | {"max_steps": None}, max_trials=9)
    assert {(trial.state, trial.steps) for trial in study.trials} == {("complete", STEPS)}


def test_outside_a_trial_nothing_happens_even_while_one_runs():
    started, reported = threading.Event(), threading.Event()
    bystander = threading.Thread(target=lambda: (started.wait(60), report(1.0), reported.set()))
    bystander.start()
    study = tune(lambda _: started.set() or reported.wait(60), SPACE, objectives={"a": "min"}, max_trials=1)
    assert study.trials[0].curve == []
    assert (report("anything"), current_trial()) == (None, None)


def test_what_is_returned_goes_before_the_last_report_which_fills_its_gaps():
    def objective(params):
        report((torch.tensor(0.5, requires_grad=True), 7))
        return {"accuracy": 0.75}

    (trial,) = tune(objective, SPACE, objectives=GOALS["objectives"], max_trials=1).trials
    assert (trial.metrics, trial.curve) == ({"accuracy": 0.75, "size": 7}, [{"accuracy": 0.5, "size": 7}])


def test_an_objective_may_stop_itself_and_a_failure_keeps_its_curve():
    def objective(params):
        report(math.nan if current_trial().number == 2 else 1.0)
        if current_trial().number < 2:
            raise [TrialStopped, MemoryError][current_trial().number]

    study = tune(objective, SPACE, objectives={"loss": "min"}, max_trials=4)
    assert [(t.state, t.steps) for t in study.trials] == [("stopped", 1), ("failed", 1), ("failed", 1), ("complete", 1)]


@pytest.mark.parametrize("logged", [True, False])
def test_each_trial_has_a_folder_of_its_own(tmp_path, monkeypatch, logged):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))

    def objective(params):
        return (current_trial().folder / "weights").write_text(str(current_trial().number))

    study = tune(objective, SPACE, objectives={"a": "min"}, max_trials=2, log_dir=tmp_path / "run" if logged else None)
    assert [(trial.folder / "weights").read_text() for trial in study.trials] == ["0", "1"]
    assert study.trials[0].folder.is_relative_to(tmp_path / "run") == logged


@pytest.mark.parametrize(("steps", "message"), [(0, r"never reported \['loss'\]"), (9, "reported 9 steps")])
def test_reports_that_do_not_fit_max_steps_get_one_warning(steps, message):
    def objective(params):
        for _ in range(steps):
            report(1.0)
        return 1.0

    with pytest.warns(UserWarning, match=message) as caught:
        tune(objective, SPACE, objectives={"loss": "min"}, max_steps=3, max_trials=2)
    assert len(caught) == 1
