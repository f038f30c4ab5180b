"""The command in real processes: signals, a terminal and several ranks."""

import json
import os
import shlex
import signal
import socket
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest
import torch

from tests.monitoring.logs import Log
from torchmocsop import Result

pytestmark = pytest.mark.slow

# At a chosen call the objective signals its own process, and would then hang.
SOURCE = """
import os, time
calls, bounds, n_obj = 0, ([0, 0], [1, 1]), 2

def f(x):
    global calls
    calls += 1
    if calls == 40 and "SIGNAL" in os.environ:
        os.kill(os.getpid(), int(os.environ["SIGNAL"]))
        time.sleep(600)
    return x.cumsum(1).cos() + x
"""
COMMAND = [sys.executable, "-m", "torchmocsop"]
RUN = "run mine.py:f --pop-size 8 --seed 0 --max-evals 600"


@pytest.fixture(autouse=True)
def objective(cli):
    Path("mine.py").write_text(SOURCE)


def signalled(command, number):
    return subprocess.run(
        [*COMMAND, *command.split()],
        env=os.environ | {"SIGNAL": str(int(number))},
        # A shell starts background jobs with Ctrl-C ignored, and the child would inherit that.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        capture_output=True,
        text=True,
        timeout=120,
    )


def assert_unbroken(cli, folder):
    cli(f"{RUN} --log-dir whole")
    assert torch.equal(Result.load(folder).x, Result.load("whole").x)
    log, whole = Log(folder), Log("whole")
    steps = log.steps("quality/hv")
    assert steps == sorted(set(steps))
    assert (steps[0], steps[-1]) == (8, 600)
    assert log.values("quality/hv")[-1] == whole.values("quality/hv")[-1]


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_the_run_with_a_command_that_resumes_it(cli, number):
    done = signalled(RUN, number)
    assert done.returncode == 128 + number
    assert "Traceback" not in done.stderr
    _, *words = shlex.split(done.stderr.partition("Carry on with: ")[2])
    assert 0 < Result.load(words[-1]).n_evals < 600
    assert cli(*words).status == 0
    assert_unbroken(cli, words[-1])


@pytest.mark.parametrize("has_checkpoint", [False, True])
def test_one_curve_after_kill_9_with_events_ahead_of_the_checkpoint(cli, has_checkpoint):
    if has_checkpoint:
        cli(f"{RUN} --max-evals 100 --log-dir killed")
    done = signalled(f"{RUN} --log-dir killed --resume --checkpoint-interval 1000", signal.SIGKILL)
    assert done.returncode == -signal.SIGKILL
    assert Log("killed").steps("quality/hv")[-1] > 200
    assert Path("killed/checkpoint.pt").exists() == has_checkpoint
    assert cli("run --resume killed").status == 0
    assert_unbroken(cli, "killed")


def test_a_terminal_shows_the_progress_bar():
    import pty
    import termios

    screen, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 100))
    with subprocess.Popen([*COMMAND, *RUN.split()], stdout=terminal, stderr=terminal) as process:
        os.close(terminal)
        shown = b""
        with suppress(OSError):  # How Linux reports that the other end has closed.
            while chunk := os.read(screen, 4096):
                shown += chunk
    os.close(screen)
    assert process.returncode == 0
    assert b"100%" in shown
    assert b"600/600" in shown


def test_of_several_ranks_only_the_first_reports():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    team = {"MASTER_ADDR": "127.0.0.1", "MASTER_PORT": str(port), "WORLD_SIZE": "2", "GLOO_SOCKET_IFNAME": "lo"}
    command = [*COMMAND, *f"{RUN} --distributed --log-dir shared --json".split()]
    ranks = [subprocess.Popen(command, env=os.environ | team | {"RANK": rank}, stdout=subprocess.PIPE) for rank in "01"]
    try:
        first, second = (rank.communicate(timeout=120)[0] for rank in ranks)
    finally:
        for rank in ranks:
            rank.kill()
    assert [rank.returncode for rank in ranks] == [0, 0]
    assert (json.loads(first)["n_evals"], second) == (600, b"")
