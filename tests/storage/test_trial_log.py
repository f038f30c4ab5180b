import json
import math
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from torchmocsop.tuning import Binary, Choice, Float, Int, Study, tune

FORMAT_1 = Path(__file__).parent / "trial_logs" / "format_1.jsonl"
FORMAT_2 = FORMAT_1.with_name("format_2.jsonl")
SPACE = {
    "lr": Float(1e-4, 1, log=True),
    "depth": Int(1, 4),
    "kernel": Choice(["é", None, (3, 3), math.tanh]),
    "dropout": Float(0, 0.5, step=0.1, when={"kernel": (3, 3)}),
}
GOALS = {"objectives": {"accuracy": "max", "cost": "min"}, "limits": {"cost": (None, 5)}}


def train(params):
    return {"accuracy": params["depth"] - abs(math.log10(params["lr"]) + 2), "cost": params["depth"] + params["lr"]}


@pytest.fixture
def log(tmp_path):
    return Path(shutil.copy(FORMAT_1, tmp_path / "trials.jsonl"))


def reopen(log, space=SPACE, **options):
    return Study(space, log_dir=log.parent, **GOALS | options)


def test_format_1_opens_and_goes_on(log):
    study = reopen(log)
    assert study.seed == 5
    assert [(t.number, t.state, t.feasible, t.params, t.error) for t in study.trials] == [
        (0, "complete", True, {"lr": 0.01, "depth": 2, "kernel": (3, 3), "dropout": 0.3}, None),
        (1, "complete", False, {"lr": 0.1, "depth": 4, "kernel": math.tanh}, None),
        (2, "failed", False, {"lr": 1.0, "depth": 1, "kernel": None}, "the metric 'accuracy' is NaN"),
    ]
    assert study.trials[1].metrics == {"accuracy": 0.9, "cost": math.inf}
    # Trial 0 was given, and 3 was lost with its pool.
    assert [t.number for t in tune(train, SPACE, **GOALS, max_trials=4, log_dir=log.parent).trials] == [0, 1, 2, 4, 5]
    assert log.read_bytes().startswith(FORMAT_1.read_bytes())
    assert [t.number for t in Study.load(log.parent).trials] == [0, 1, 2, 4, 5]


@pytest.mark.filterwarnings("error")
def test_format_2_opens_and_goes_on(log):
    def params(lr, width, **scale):
        return {"optimizer": {"lr": lr, "name": "adam"}, "width": width, "bias": bool(scale), **scale}

    shutil.copy(FORMAT_2, log)
    trials = Study.load(log.parent).trials
    assert [(t.number, t.state, t.feasible, t.steps, t.params) for t in trials] == [
        (0, "complete", True, 0, params(0.001, [8, 8])),
        (1, "complete", True, 4, params(0.01, [16, 8], scale=2)),
        (2, "stopped", False, 2, params(0.1, [32, 32])),
        (3, "failed", False, 0, params(0.02, [8, 24], scale=None)),
        (5, "complete", False, 0, params(0.5, [24, 8])),  # after the range of lr was widened
    ]
    assert [report["accuracy"] for report in trials[1].curve] == [0.6, 0.7, 0.8, 0.9]
    assert trials[4].metrics == {"accuracy": 0.95, "cost": 6, "note": "é"}
    space = {
        "optimizer": {"lr": Float(1e-4, 1, log=True), "name": "adam"},
        "width": Int(8, 32, step=8, size=2),
        "bias": Binary(),
        "scale": Choice([None, 2], when={"bias": True}),
    }
    study = reopen(log, space, max_steps=4)
    study.report(retried := study.ask(), (0.7, 3))
    study.tell(retried)
    assert (retried.number, retried.params) == (6, trials[3].params)
    assert log.read_bytes().startswith(FORMAT_2.read_bytes())
    assert [t.number for t in Study.load(log.parent).trials] == [0, 1, 2, 5, 6]


def test_each_trial_is_on_disk_before_the_next(tmp_path):
    stored = []

    def objective(params):
        stored.append(len((tmp_path / "trials.jsonl").read_text().splitlines()) - 1)
        return train(params)

    tune(objective, SPACE, **GOALS, max_trials=4, log_dir=tmp_path)
    assert stored == [0, 1, 2, 3]


def test_after_kill_9_the_same_call_gives_the_uninterrupted_search(tmp_path):
    script = f"""
import itertools, os, runpy
here, calls = runpy.run_path({__file__!r}), itertools.count()
def train(params):
    return os.kill(os.getpid(), 9) if next(calls) == 15 else here["train"](params)
here["tune"](train, here["SPACE"], **here["GOALS"], max_trials=22, seed=2, log_dir={str(tmp_path)!r})
"""
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == -signal.SIGKILL
    calls = []
    resumed = tune(lambda p: calls.append(p) or train(p), SPACE, **GOALS, max_trials=22, seed=2, log_dir=tmp_path)
    straight = tune(train, SPACE, **GOALS, max_trials=22, seed=2)
    assert resumed.trials == straight.trials
    assert calls == [trial.params for trial in straight.trials[15:]]


def test_a_log_cut_anywhere_keeps_its_whole_lines_and_takes_more(log):
    lines = FORMAT_1.read_bytes().splitlines(keepends=True)[:3]
    content, ends = b"".join(lines), [sum(map(len, lines[:count])) - 1 for count in (1, 2, 3)]
    for size in (0, 5, 100, *(end + shift for end in ends for shift in (-1, 0, 1))):
        log.write_bytes(content[:size])
        study = reopen(log)
        whole = sum(size >= end for end in ends[1:])
        assert len(study.trials) == whole
        study.tell(study.ask(), error="stop")
        assert len(reopen(log).trials) == whole + 1


@pytest.mark.parametrize("newline", [b"\r\n", b"\r"])
def test_a_log_saved_by_an_editor_opens(log, newline):
    log.write_bytes(b"\xef\xbb\xbf" + FORMAT_1.read_bytes().replace(b"\n", newline) + newline)
    assert len(reopen(log).trials) == 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"space": {"width": Int(1, 5)}}, r"its space has \['lr'"),
        ({"objectives": {"accuracy": "min", "cost": "min"}}, r"objectives\['accuracy'\] is 'max' there"),
        ({"limits": None}, r"limits\['cost'\]"),
        ({"seed": 6}, "seed is 5 there and 6 here"),
    ],
)
def test_another_study_is_refused_by_name(log, options, message):
    with pytest.raises(ValueError, match=message):
        reopen(log, **options)
    assert log.read_bytes() == FORMAT_1.read_bytes()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: "my notes", "not a torchmocsop trial log"),
        (lambda text: json.dumps({"other": 1}) + "\n", "not a torchmocsop trial log"),
        (lambda text: text.replace('"version": 1', '"version": 3'), "format version 3"),
        (lambda text: text.replace('"number": 1,', '"numb'), "line 3, is damaged"),
        (lambda text: text.replace('"depth": 2', '"depth": 9'), "line 2, is damaged"),
        (lambda text: text.replace('"index": 2', '"index": -1'), "line 2, is damaged"),
        (lambda text: text.replace('"type": "Int"', '"type": "eval"'), "line 1, is damaged"),
        (lambda text: text + '{"retry": 3}\n', "line 6, is damaged"),
        (lambda text: text.replace('"accuracy": 0.9', '"acc": 0.9'), "trial 1 is damaged"),
    ],
)
def test_a_foreign_newer_or_damaged_log_is_refused_and_left_alone(log, change, message):
    log.write_text(changed := change(FORMAT_1.read_text()))
    with pytest.raises(ValueError, match=message):
        reopen(log)
    assert log.read_text() == changed


def test_a_second_writer_is_stopped(log):
    first, second = reopen(log), reopen(log)
    first.tell(first.ask(), error="first")
    with pytest.raises(RuntimeError, match="one study at a time"):
        second.tell(second.ask(), error="second")
    assert reopen(log).trials[-1].error == "first"


def test_a_trial_that_did_not_fit_on_the_disk_can_be_told_again(log):
    resource = pytest.importorskip("resource")
    study = reopen(log)
    trial, limits = study.ask(), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (log.stat().st_size + 20, limits[1]))
    try:
        with pytest.raises(OSError, match="too large"):
            study.tell(trial, train(trial.params))
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    told = study.tell(trial, train(trial.params))
    assert reopen(log).trials[3:] == [told]
