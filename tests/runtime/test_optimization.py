"""Whatever interrupts an optimizer, and whenever, it carries on as if nothing had happened."""

import sys
import traceback
import warnings
from collections import Counter
from contextlib import contextmanager
from pathlib import Path

import pytest
import torch
from torch.overrides import TorchFunctionMode

import torchmocsop
from tests.runtime.support import Recorder, assert_same, every_mode, every_preset, fenced_line, line, make
from torchmocsop import MOCSOPOptimizer, problems
from torchmocsop.algorithm.search import Search

PACKAGE = str(Path(torchmocsop.__file__).parent)
OUTSIDE = tuple(str(Path(PACKAGE, name)) for name in ("runtime", "evaluation"))


@every_mode
@pytest.mark.parametrize("batch_size", [None, 6])
def test_an_objective_that_raises_loses_nothing(preset, runs, batch_size):
    calls = Counter()

    def flaky(x):
        calls["all"] += 1
        if calls["all"] % 3 == 1:
            x.zero_()
            raise ZeroDivisionError("the simulator crashed")
        return line(x)

    recorder = Recorder(flaky)
    optimizer, expected = (
        make(recorder, preset=preset, runs=runs, batch_size=batch_size),
        make(Recorder(), preset=preset, runs=runs),
    )
    while optimizer.n_evals < 55:
        try:
            optimizer.run(55)
        except ZeroDivisionError as error:
            calls[traceback.extract_tb(error.__traceback__)[-1].name] += 1
    expected.run(55)
    assert calls["flaky"] >= 3
    assert len(recorder.rows) == 55 * runs
    assert_same(optimizer.state_dict(), expected.state_dict())


@contextmanager
def ctrl_c_at(moment):
    """Interrupt the package at its n-th entry to or return from a function, which is where Python delivers signals."""
    remaining = moment

    def profile(frame, event, argument):
        nonlocal remaining
        if event in ("call", "c_return") and frame.f_code.co_filename.startswith(PACKAGE):
            remaining -= 1
            if remaining == 0:
                raise KeyboardInterrupt

    sys.setprofile(profile)
    try:
        yield
    finally:
        sys.setprofile(None)


@every_preset
@pytest.mark.parametrize("stride", [199, pytest.param(13, marks=pytest.mark.slow)])
@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
def test_ctrl_c_at_any_moment_changes_nothing(preset, stride):
    options = {"preset": preset, "pop_size": 4, "batch_size": 3, "keep_best": 4}
    expected = make(fenced_line, **options)
    expected.run(12)
    for moment in range(1, 100_000, stride):
        optimizer = make(fenced_line, **options)
        try:
            with ctrl_c_at(moment):
                optimizer.run(12)
        except KeyboardInterrupt:
            state = optimizer.state_dict()
        else:
            if moment > 500:
                break
            continue  # Python drops an exception that is raised while a generator is being closed.
        resumed = make(fenced_line, **options)
        resumed.load_state_dict(state)
        for survivor in (optimizer, resumed):
            survivor.run(12)
            assert_same(survivor.state_dict(), expected.state_dict())
    assert 500 < moment < 99_000


class CallsOutsideTheSearch(TorchFunctionMode):
    """Counts torch calls that are made by the optimizer itself, not by the algorithm or the problem."""

    def __init__(self):
        super().__init__()
        self.calls = Counter()

    def __torch_function__(self, function, types, args=(), kwargs=None):
        caller = sys._getframe(1).f_code.co_filename
        if caller.startswith(OUTSIDE) and function.__name__ != "__get__":
            self.calls[function.__name__] += 1
        return function(*args, **(kwargs or {}))


@every_preset
def test_a_batch_costs_a_handful_of_operations_and_one_wait_for_the_device(preset, monkeypatch):
    advanced = []
    advance = Search.advance
    monkeypatch.setattr(Search, "advance", lambda *args: advanced.append(None) or advance(*args))
    optimizer = MOCSOPOptimizer(problems.DTLZ2(), pop_size=10, runs=2, preset=preset, device="cpu")
    with CallsOutsideTheSearch() as mode:
        for _ in range(3):
            optimizer.step()
    assert mode.calls["item"] == len(advanced)
    assert mode.calls.total() <= 6 * len(advanced)
    assert not {"cpu", "numpy", "tolist", "to", "clone", "__bool__", "nonzero"} & set(mode.calls)


def test_a_warning_turned_into_an_error_loses_nothing():
    optimizer = make(lambda x: line(x).where(x[:, :1] < 0.5, torch.nan))
    with pytest.raises(UserWarning), warnings.catch_warnings(action="error"):
        optimizer.run(10)
    assert optimizer.n_evals == 10
    assert optimizer.run(50).n_evals == 50
