from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext

import pytest

from torchmocsop.tuning import Int, report, tune

LINE, LOSS = {"n": Int(0, 999)}, {"loss": "min"}


def train(params):
    for step in range(1, 7):
        report(params["n"] + 1 / step)


@pytest.mark.parametrize("max_steps", [6, None])
@pytest.mark.parametrize("executor", [nullcontext, lambda: ThreadPoolExecutor(3)])
def test_the_steps_are_spent_until_no_whole_training_fits(tmp_path, max_steps, executor):
    for budget in (20, 40):
        with executor() as pool:
            options = {"max_steps": max_steps, "executor": pool, "log_dir": tmp_path, "seed": 0}
            study = tune(train, LINE, objectives=LOSS, max_total_steps=budget, **options)
        assert budget - 6 < sum(trial.steps for trial in study.trials) <= budget


def test_a_budget_of_steps_ends_even_if_nothing_reports():
    assert len(tune(lambda params: 0, LINE, objectives=LOSS, max_total_steps=3).trials) == 3


def test_the_first_budget_to_run_out_ends_the_search(monkeypatch):
    clock = [0]
    monkeypatch.setattr("torchmocsop.tuning.budget.monotonic", lambda: clock[0])

    def takes_a_minute(params):
        clock[0] += 60
        return 0

    assert len(tune(takes_a_minute, LINE, objectives=LOSS, max_time=150, max_trials=9).trials) == 3
    assert len(tune(takes_a_minute, LINE, objectives=LOSS, max_time=150, max_trials=2).trials) == 2


def test_configurations_that_are_not_allowed_cost_nothing():
    space, calls = {"net": {"a": Int(0, 3), "b": Int(0, 3)}, "most": 1}, []
    with pytest.warns(UserWarning, match="allowed") as caught:
        tune(
            lambda params: calls.append(tuple(params["net"].values())) or 0,
            space,
            objectives=LOSS,
            max_trials=9,
            allowed=lambda params: sum(params["net"].values()) <= params["most"],
            initial=[{"net": {"a": 3, "b": 3}}],
        )
    assert sorted(calls) == [(0, 0), (0, 1), (1, 0)]
    assert ["will not run" in str(caught[0].message), "after 3 of 9" in str(caught[1].message)] == [True, True]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_trials": None}, "needs a budget"),
        ({"max_steps": 0}, "max_steps must be at least 1"),
        ({"max_steps": 5, "max_total_steps": 4}, "must cover one training"),
        ({"max_time": "1h"}, "max_time must be a number of seconds"),
        ({"trial_timeout": 0}, "trial_timeout must be a positive"),
        ({"trial_timeout": 1, "executor": ThreadPoolExecutor(1)}, "cannot end a trial that hangs in a thread"),
        ({"max_failure_streak": 0}, "max_failure_streak must be at least 1"),
        ({"allowed": True}, "allowed must be a function"),
        ({"log_dir": "memory://bucket/run"}, "memory://"),
    ],
)
def test_bad_budgets_and_guards_are_refused_before_anything_is_written(options, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises((TypeError, ValueError), match=message):
        tune(train, LINE, **{"objectives": LOSS, "max_trials": 1, "log_dir": "run"} | options)
    assert list(tmp_path.iterdir()) == []
