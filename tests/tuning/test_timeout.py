import ctypes
import fcntl
import multiprocessing
import os
import signal
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext

import pytest

from torchmocsop.tuning import Int, current_trial, report, tune

pytestmark = [
    pytest.mark.filterwarnings("ignore:.*use of fork:DeprecationWarning"),
    pytest.mark.skipif(sys.platform != "linux", reason="needs fork"),
]
LINE = {"n": Int(0, 9)}
OPTIONS = {"objectives": {"loss": "min"}, "initial": [{"n": n} for n in range(4)], "max_trials": 4}


def train(params):
    report(params["n"])
    if params["n"] == 1:
        lock = (current_trial().folder / "lock").open("w")
        fcntl.flock(lock, fcntl.LOCK_EX)
        subprocess.Popen(["sleep", "100"], pass_fds=[lock.fileno()])
        signal.pthread_sigmask(signal.SIG_BLOCK, signal.valid_signals())
        ctypes.PyDLL(None).sleep(100)  # holds the interpreter's lock
    if params["n"] == 2:
        os.kill(os.getpid(), signal.SIGKILL)


@pytest.mark.parametrize("executor", [nullcontext, lambda: ProcessPoolExecutor(2, multiprocessing.get_context("fork"))])
def test_a_trial_that_hangs_in_c_or_dies_fails_alone_and_leaves_no_process(executor, tmp_path):
    with executor() as pool:
        study = tune(train, LINE, **OPTIONS, trial_timeout=1.5, executor=pool, log_dir=tmp_path)
    assert [trial.state for trial in study.trials] == ["complete", "failed", "failed", "complete"]
    assert [trial.curve for trial in study.trials] == [[{"loss": n}] for n in range(4)]
    assert "timed out" in study.trials[1].error
    assert "exit code -9" in study.trials[2].error
    with (study.trials[1].folder / "lock").open() as lock:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)


def test_where_forking_is_unsafe_an_objective_that_does_not_pickle_is_refused_at_once(monkeypatch):
    monkeypatch.setattr("torch.cuda.is_initialized", lambda: True)
    with pytest.raises(TypeError, match="once CUDA is in use that needs an objective that pickles"):
        tune(lambda params: 0, LINE, **OPTIONS, trial_timeout=1)


@pytest.mark.slow
def test_a_spawned_trial_is_not_charged_for_its_imports(monkeypatch):
    monkeypatch.setattr("torch.cuda.is_initialized", lambda: True)
    study = tune(dict, LINE, objectives={"n": "min"}, max_trials=1, trial_timeout=0.5)
    assert study.trials[0].state == "complete"
