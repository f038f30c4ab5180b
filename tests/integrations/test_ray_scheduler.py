"""The scheduler and the searcher, called in the order of Tune's controller. test_ray.py runs them under a real one."""

import math
from types import SimpleNamespace

import pytest
from ray import tune

from torchmocsop.integrations.ray import MOCSOPSearch, ParetoScheduler

GOALS = {"metric": ["accuracy", "size"], "mode": ["max", "min"]}


def train(scheduler, accuracy, size, search=None):
    trial = SimpleNamespace(trial_id=f"{accuracy}-{size}")
    if search:
        search.suggest(trial.trial_id)
    for step in range(1, 100):
        trial.last_result = {"accuracy": accuracy * (1 - 0.5**step), "size": size, "training_iteration": step}
        if scheduler.on_trial_result(None, trial, dict(trial.last_result)) == scheduler.STOP:
            break
        if search:
            search.on_trial_result(trial.trial_id, trial.last_result)
    scheduler.on_trial_complete(None, trial, dict(trial.last_result))
    if search:
        search.on_trial_complete(trial.trial_id, trial.last_result)
    assert trial.last_result["stopped_early"] == (step < 20)
    return step


def test_dominated_trials_stop_early_and_the_searcher_is_told_so():
    scheduler, search = ParetoScheduler(**GOALS, max_steps=20), MOCSOPSearch(**GOALS, space={"x": tune.uniform(0, 1)})
    steps = [train(scheduler, *trial, search) for trial in ((0.9, 100), (0.5, 10), (0.4, 200), (math.nan, 1))]
    assert steps[:2] == [20, 20]
    assert max(steps[2:]) < 7
    assert [trial.state.name for trial in search._ot_study.trials] == ["COMPLETE", "COMPLETE", "PRUNED", "FAIL"]


def test_a_restored_scheduler_knows_the_finished_trials(tmp_path):
    first, second = (ParetoScheduler(**GOALS, max_steps=20) for _ in range(2))
    train(first, 0.9, 100)
    first.save(tmp_path / "state")
    second.restore(tmp_path / "state")
    assert train(second, 0.4, 200) == train(first, 0.4, 200) < 20
    with pytest.raises(ValueError, match="another metric or mode"):
        ParetoScheduler("loss", "min", 20).restore(tmp_path / "state")


def test_a_misspelt_metric_is_named_once_and_stops_nothing():
    scheduler = ParetoScheduler(["acc", "size"], ["max", "min"], 20)
    with pytest.warns(UserWarning, match=r"\['acc', 'size', .*got \['accuracy'") as caught:
        assert [train(scheduler, 0.9, 1), train(scheduler, 0.1, 2)] == [20, 20]
    assert len(caught) == 1


@pytest.mark.parametrize("bad", [{"metric": ["a", "a"]}, {"mode": "max"}, {"mode": ["max", "obs"]}, {"max_steps": 0}])
def test_bad_arguments_are_named(bad):
    with pytest.raises(ValueError, match=f"{next(iter(bad))} must be"):
        ParetoScheduler(**{**GOALS, "max_steps": 20, **bad})
