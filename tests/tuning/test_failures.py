import itertools
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext

import pytest

from torchmocsop.tuning import Int, Study, TuningError, tune

LINE, LOSS = {"n": Int(0, 999)}, {"loss": "min"}


def in_order(count):
    return {"objectives": LOSS, "initial": [{"n": n} for n in range(count)], "max_trials": count, "seed": 0}


def breaks_after(count):
    calls = itertools.count()

    def objective(params):
        if (call := next(calls)) >= count:
            raise OSError(f"cannot write /disk/{call}")
        return params["n"]

    return objective


@pytest.mark.parametrize("executor", [nullcontext, lambda: ThreadPoolExecutor(2)])
def test_a_broken_machine_stops_the_search_and_a_later_call_retries(tmp_path, executor):
    with executor() as pool, pytest.raises(TuningError, match=r"(?s)in a row failed.*OSError: cannot write") as caught:
        tune(breaks_after(3), LINE, **in_order(100), log_dir=tmp_path, executor=pool)
    tried = caught.value.study.trials
    assert 13 <= len(tried) <= 14
    assert Study.load(tmp_path).trials == tried
    study = tune(breaks_after(99), LINE, objectives=LOSS, max_trials=len(tried), log_dir=tmp_path)
    assert sorted(t.params["n"] for t in study.trials if t.state == "complete") == list(range(len(tried)))
    assert Study.load(tmp_path).trials == study.trials
    assert len(study.trials) == len(tried)


def test_the_model_does_not_learn_from_failures_that_are_retried(tmp_path):
    with pytest.raises(TuningError):
        tune(breaks_after(3), LINE, **in_order(13), log_dir=tmp_path)
    study = tune(breaks_after(99), LINE, **in_order(13), log_dir=tmp_path)
    known = [(trial.params, trial.metrics) for trial in study.trials]
    clean = Study(LINE, objectives=LOSS, initial=known, seed=0)
    assert study._scheduler.state.engine.propose(50) == clean._scheduler.state.engine.propose(50)


def test_the_user_may_go_on_regardless():
    study = tune(breaks_after(3), LINE, **in_order(40), max_failure_streak=None)
    assert sum(trial.state == "failed" for trial in study.trials) == 37


def test_a_large_failing_region_costs_one_repeated_trial_and_does_not_stop_the_search():
    calls = []
    with pytest.warns(UserWarning, match="10 trials in a row failed, but trial 0 worked"):
        study = tune(lambda p: calls.append(p["n"]) or 1 // (p["n"] in (0, 39)), LINE, **in_order(40))
    assert calls == [*range(11), 0, *range(11, 40)]
    assert len(study.trials) == 40


@pytest.mark.filterwarnings("error")
def test_an_error_that_the_search_has_got_over_raises_no_doubt_so_soon():
    assert len(tune(lambda p: 1 // (p["n"] in (0, 2)), LINE, **in_order(25)).trials) == 25


def test_trials_lost_to_a_typo_are_retried_once(tmp_path):
    for expected in (range(8), range(8), range(8, 16)):
        calls = []
        with pytest.raises(TuningError, match="trials failed"):
            tune(lambda p, calls=calls: calls.append(p["n"]) or p["typo"], LINE, **in_order(50), log_dir=tmp_path)
        assert calls == list(expected)


@pytest.mark.parametrize(
    ("returned", "message"),
    [({"acc": 1}, r"'loss' is missing; got \['acc'\]"), ((1, 2), "in order, got"), ({"loss": "1"}, "one number")],
)
def test_wrong_metrics_warn_at_the_first_trial_and_raise_at_the_second(returned, message):
    with pytest.warns(UserWarning, match=message), pytest.raises(TuningError, match=message) as caught:
        tune(lambda params: returned, LINE, **in_order(50))
    assert len(caught.value.study.trials) == 2


@pytest.mark.filterwarnings("ignore:trial 0 ran to its end")
@pytest.mark.parametrize(("lacking", "returned"), [((0, 2, 3), {"acc": 1}), ((0, 1, 2), None)])
def test_a_metric_that_only_some_trials_lack_makes_failed_trials(lacking, returned):
    study = tune(lambda params: returned if params["n"] in lacking else 0, LINE, **in_order(5))
    assert tuple(trial.number for trial in study.trials if trial.state == "failed") == lacking


def test_a_streak_that_the_budget_cuts_short_is_named():
    with pytest.warns(
        UserWarning, match="the last 7 trials failed alike, the first with OSError: cannot write /disk/3"
    ):
        tune(breaks_after(3), LINE, **in_order(10))
