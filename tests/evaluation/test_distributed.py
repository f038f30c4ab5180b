"""Two real gloo processes under torchrun, on loopback."""

import os
import socket
import subprocess
import sys
from pathlib import Path

import pytest
import torch

from tests.evaluation import ranks
from tests.isolated import without_network
from tests.runtime.support import assert_same, fenced_line, make
from torchmocsop import Result


def torchrun(scenario, folder, *flags, prefix=()):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    launcher = [*prefix, sys.executable, "-m", "torch.distributed.run", "--nproc-per-node=2", *flags]
    address = ["--master-addr=127.0.0.1", "--local-addr=127.0.0.1", f"--master-port={port}"]
    finished = subprocess.run(
        [*launcher, *address, "-m", ranks.__name__, scenario, folder],
        cwd=Path(__file__).parents[2],
        env={**os.environ, "GLOO_SOCKET_IFNAME": "lo0" if sys.platform == "darwin" else "lo"},
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert len(list(folder.glob("rank*.pt"))) == 2, finished.stderr
    return finished, [torch.load(folder / f"rank{rank}.pt") for rank in (0, 1)]


def alone(options, budget):
    optimizer = make(fenced_line, **options)
    optimizer.run(budget)
    return optimizer.state_dict()


def assert_same_progress(state, expected):
    assert_same({**state, "objective": None}, {**expected, "objective": None})


@pytest.mark.slow
def test_two_ranks_give_the_single_process_result(tmp_path):
    finished, outputs = torchrun("succeed", tmp_path)
    assert finished.returncode == 0, finished.stderr
    for plain, descending, table, _ in outputs:
        assert table == ranks.mixed()
        assert table.startswith(",cost,loss,wide,half,a,")
        assert_same_progress(plain, alone(*ranks.PLAIN))
        assert_same_progress(descending, alone(*ranks.WITH_GRADIENTS))
    assert [sizes for *_, sizes in outputs] == [[4] * 7 + [1], [3] * 7]
    assert Result.load(tmp_path / "run0").n_evals == 50
    assert not (tmp_path / "run1").exists()
    assert descending["n_grad_evals"] > 0


@pytest.mark.slow
def test_an_exception_on_one_rank_reaches_all_with_its_message(tmp_path):
    finished, outputs = torchrun("fail", tmp_path)
    for rank, (state, messages) in enumerate(outputs):
        assert_same_progress(state, alone(*ranks.PLAIN))
        assert len(messages) == 2
        for culprit, message in enumerate(messages):
            assert f"the simulator crashed on {culprit}" in message
            assert message.startswith("ZeroDivisionError" if culprit == rank else "RuntimeError")
    assert finished.returncode != 0
    assert "ZeroDivisionError: the simulator crashed on 1" in finished.stderr


@pytest.mark.slow
def test_a_rank_that_dies_ends_the_run_with_a_checkpoint(tmp_path):
    finished, _ = torchrun("die", tmp_path)
    assert finished.returncode != 0
    assert Result.load(tmp_path / "run").n_evals == 14


@pytest.mark.slow
def test_a_restarted_job_resumes_and_further_optimizers_leave_nothing_open(tmp_path):
    finished, outputs = torchrun("restart", tmp_path, "--max-restarts=1")
    assert finished.returncode == 0, finished.stderr
    for state, start, resources in outputs:
        assert start == 14
        assert_same_progress(state, alone(*ranks.PLAIN))
        # Whatever the resumed optimizer used may still be closing when the first count is taken.
        assert all(last <= first for first, last in zip(resources[0], resources[-1], strict=True))


@pytest.mark.slow
def test_a_busy_rank_is_waited_for_and_a_vanished_one_is_not(tmp_path):
    _, ((n_evals, message), _) = torchrun("vanish", tmp_path, prefix=without_network())
    assert n_evals == 21
    assert message.startswith("rank 0 lost its connection to rank 1")


def test_without_torchrun_the_error_says_so(monkeypatch):
    monkeypatch.delenv("RANK", raising=False)
    with pytest.raises(RuntimeError, match="torchrun"):
        make(distributed=True)
    with pytest.raises(ValueError, match="distributed=True needs an objective"):
        make(None, distributed=True)
