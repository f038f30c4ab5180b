import multiprocessing
import os
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial

import pytest

from torchmocsop.tuning import Choice, Float, Int, TuningError, tune

LOSS = {"loss": "min"}
LINE = {"n": Int(0, 999)}
# Forked workers need not import this file, or torch, again.
pytestmark = pytest.mark.filterwarnings("ignore:.*use of fork:DeprecationWarning")
process_pool = partial(ProcessPoolExecutor, mp_context=multiprocessing.get_context("fork"))


class NotUnpicklableError(Exception):
    def __init__(self, first, second):
        super().__init__(f"{first} {second}")


def fails_when_odd(params):
    if params["n"] % 2:
        raise NotUnpicklableError("odd", "number")
    return {"loss": params["n"], "lock": threading.Lock()}


def dies_at_three(params):
    if params["n"] == 3:
        os._exit(1)
    return params["n"]


@pytest.mark.parametrize(
    ("space", "size"),
    [
        ({"a": Int(0, 2), "b": Int(0, 2)}, 9),
        ({"a": Choice(["x", "y"]), "b": Int(1, 30, log=True, when={"a": "x"}), "c": Float(2, 2)}, 31),
    ],
)
def test_a_small_space_is_tried_once_and_the_search_says_so(space, size):
    calls = []
    with pytest.warns(UserWarning, match=f"every configuration has been tried: stopping after {size} of 50"):
        tune(lambda p: calls.append(tuple(p.items())) or p.get("b", 0), space, objectives=LOSS, max_trials=50, seed=0)
    assert len(calls) == len(set(calls)) == size


def test_the_objective_may_change_its_dict():
    study = tune(lambda params: params.pop("n"), LINE, objectives=LOSS, max_trials=3)
    assert [trial.params["n"] for trial in study.trials] == [trial.metrics["loss"] for trial in study.trials]


@pytest.mark.parametrize(("budget", "calls"), [(100, 8), (2, 2)])
def test_a_search_that_only_fails_stops_and_shows_the_traceback(budget, calls):
    with pytest.raises(TuningError, match=r"(?s)trials failed.*Traceback.*KeyError: 'typo'") as caught:
        tune(lambda params: params["typo"], LINE, objectives=LOSS, max_trials=budget)
    assert len(caught.value.study.trials) == calls


def test_limits_that_no_trial_meets_get_a_warning():
    with pytest.warns(UserWarning, match="no trial met the limits"):
        tune(lambda params: 1, LINE, objectives=LOSS, limits={"loss": (None, 0)}, max_trials=2)


def test_a_front_of_penalties_gets_a_warning():
    with pytest.warns(UserWarning, match="counts as a penalty"):
        tune(lambda params: 1e30, LINE, objectives=LOSS, max_trials=2)


def test_ctrl_c_passes_through_and_is_no_failed_trial(tmp_path):
    def interrupted(params):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        tune(interrupted, LINE, objectives=LOSS, max_trials=2, log_dir=tmp_path)
    assert tune(dict, LINE, objectives=LOSS, max_trials=0, log_dir=tmp_path).trials == []


def test_no_worker_waits_for_a_slow_trial_and_the_cap_holds():
    others_done, together, lock = threading.Event(), threading.Barrier(3, timeout=60), threading.Lock()
    started, active, most = [], set(), []

    def objective(params):
        with lock:
            started.append(params["n"])
            place = len(started)
            active.add(place)
            most.append(len(active))
        if place <= 3:
            together.wait()
        if place == 20:
            others_done.set()
        released = place > 1 or others_done.wait(60)
        with lock:
            active.remove(place)
        return {"loss": params["n"], "released": released}

    with ThreadPoolExecutor(6) as pool:
        study = tune(objective, LINE, objectives=LOSS, max_trials=20, executor=pool, max_concurrent=3, seed=0)
    assert all(trial.metrics["released"] for trial in study.trials)
    assert len(started) == len(set(started)) == 20
    assert max(most) == 3


def test_errors_and_metrics_that_do_not_pickle_leave_a_process_pool_whole():
    with process_pool(2) as pool:
        study = tune(fails_when_odd, {"n": Int(0, 5)}, objectives=LOSS, max_trials=6, executor=pool)
    failed = {trial.params["n"]: trial.error for trial in study.trials if trial.state == "failed"}
    assert sorted(failed) == [1, 3, 5]
    assert "odd number" in failed[1]
    assert study.pick().params == {"n": 0}


def test_an_objective_that_does_not_pickle_uses_up_no_trial():
    with process_pool(1) as pool, pytest.raises(TuningError, match=r"executor failed.*initial=") as caught:
        tune(lambda params: 0, LINE, objectives=LOSS, max_trials=5, executor=pool)
    assert caught.value.study.trials == []


def test_a_broken_pool_keeps_the_trials_and_a_deadly_configuration_is_given_up(tmp_path):
    def search():
        with process_pool(1) as pool:
            options = {"initial": [{"n": n} for n in range(6)], "log_dir": tmp_path, "executor": pool}
            return tune(dies_at_three, LINE, objectives=LOSS, max_trials=6, **options)

    for _ in range(2):
        with pytest.raises(TuningError, match="To resume, repeat the same call") as caught:
            search()
        assert [trial.params["n"] for trial in caught.value.study.trials] == [0, 1, 2]
    outcomes = [(trial.params["n"], trial.state) for trial in search().trials]
    assert outcomes == [(n, "failed" if n == 3 else "complete") for n in range(6)]
