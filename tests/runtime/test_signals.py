"""Real processes, stopped by real signals."""

import multiprocessing
import os
import random
import signal
import sys
import threading
import time
from contextlib import contextmanager, suppress

import pytest

from tests.runtime.support import assert_same_result, every_preset, line, logged_steps, make
from torchmocsop import Result
from torchmocsop.runtime.signals import StopSignals

PATIENCE = 120


@contextmanager
def process(target, *arguments):
    """Run `target(ready, *arguments)` in a new process, and enter once it has set `ready`."""
    # Forked from a server that has done the slow imports once.
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["pytest", "torchmocsop.optimizer", "torchmocsop.monitoring.run_logger"])
    ready = context.Event()
    child = context.Process(target=target, args=(ready, *arguments))
    child.start()
    try:
        assert ready.wait(PATIENCE)
        yield child
        child.join(PATIENCE)
        assert child.exitcode is not None
    finally:
        child.kill()


def hang_in_the_third_batch(ready, folder, swallow):
    def objective(x):
        if optimizer.n_evals == 20:
            with suppress(BaseException if swallow else ()):
                ready.set()
                time.sleep(10 * PATIENCE)
            return line(x) * 0
        return line(x)

    signal.signal(signal.SIGINT, signal.default_int_handler)
    optimizer = make(objective, log_dir=folder, preset="paper", checkpoint_interval=3600)
    try:
        optimizer.run(1000)
    except KeyboardInterrupt:
        sys.exit(130)


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.parametrize("swallow", [False, True])
def test_a_signal_during_a_slow_objective_saves_and_exits(number, swallow, tmp_path):
    with process(hang_in_the_third_batch, tmp_path, swallow) as child:
        os.kill(child.pid, number)
    assert child.exitcode == 128 + number
    assert_same_result(Result.load(tmp_path), make(preset="paper").run(20))
    assert (tmp_path / "front.csv").exists()


def search_for_ever(ready, folder, preset):
    options = {"log_dir": folder, "resume": True, "checkpoint_interval": 0, "preset": preset, "runs": 2}
    make(callbacks=lambda snapshot: ready.set(), **options).run(10**9)


@pytest.mark.slow
@every_preset
def test_a_run_killed_at_random_moments_ends_with_the_same_bits_and_one_curve(preset, tmp_path):
    chance, n_evals = random.Random(0), 0
    for number in [signal.SIGKILL] * 5 + [signal.SIGTERM, signal.SIGKILL]:
        with process(search_for_ever, tmp_path, preset) as child:
            time.sleep(chance.uniform(0, 0.2))
            os.kill(child.pid, number)
        assert Result.load(tmp_path).n_evals > n_evals
        n_evals = Result.load(tmp_path).n_evals
    result = make(log_dir=tmp_path, resume=True, preset=preset, runs=2).run(n_evals + 45)
    assert_same_result(result, make(preset=preset, runs=2).run(n_evals + 45))
    steps = logged_steps(tmp_path)
    assert steps == sorted(set(steps))
    assert (steps[0], steps[-1]) == (10, n_evals + 45)
    assert not list(tmp_path.glob("*.partial"))


@contextmanager
def handling(number, handler):
    before = signal.signal(number, handler)
    try:
        yield
        assert signal.getsignal(number) == handler
    finally:
        signal.signal(number, before)


def test_the_callers_handler_acts_after_the_save(tmp_path):
    saved = []
    optimizer = make(log_dir=tmp_path, callbacks=lambda snapshot: signal.raise_signal(signal.SIGTERM))
    with handling(signal.SIGTERM, lambda *_: saved.append(Result.load(tmp_path))):
        result = optimizer.run(1000)
    assert result.generation == 1
    assert_same_result(*saved, result)


def test_a_signal_waits_while_interruptions_are_not_allowed():
    signals, done = StopSignals(), []

    def work():
        with signals.caught(), signals.allowed(True):
            with signals.allowed(False):
                signal.raise_signal(signal.SIGINT)
                signal.raise_signal(signal.SIGINT)
                done.append("writing")
            done.append("searching")

    with handling(signal.SIGINT, signal.default_int_handler), pytest.raises(KeyboardInterrupt):
        work()
    assert done == ["writing"]


def test_an_ignored_signal_stays_ignored():
    with handling(signal.SIGTERM, signal.SIG_IGN), StopSignals().caught():
        assert signal.getsignal(signal.SIGTERM) == signal.SIG_IGN


def test_run_works_outside_the_main_thread(tmp_path):
    thread = threading.Thread(target=make(log_dir=tmp_path).run, args=(10,))
    thread.start()
    thread.join()
    assert Result.load(tmp_path).n_evals == 10
