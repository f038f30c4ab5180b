"""Trials with a time limit. Each runs in a process of its own, since nothing else can be ended inside a C call."""

import contextlib
import ctypes
import multiprocessing
import os
import signal
import sys
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess
from time import monotonic
from typing import Any

import torch

from torchmocsop._fork import make_fork_safe
from torchmocsop.tuning.shipping import Shipped, WorkerCannotStart, arrived
from torchmocsop.tuning.worker import Job, Outcome, call_objective

_PR_SET_PDEATHSIG = 1
# Seconds between looks at whether the process is alive, and for it to clean up once it has answered.
_POLL, _GRACE = 0.2, 5.0


def run_job_within(seconds: float, job: Job) -> Outcome:
    make_fork_safe()
    method = start_method()
    context: Any = multiprocessing.get_context(method)
    receiver, sender = context.Pipe(duplex=False)
    process = context.Process(target=_serve, args=(job if method == "fork" else Shipped(job), sender))
    with receiver:
        with sender:
            _start(process)
        try:
            return _await(process, receiver, seconds)
        finally:
            _kill(process)


def start_method() -> str:
    """Forking takes any objective and costs milliseconds, but is safe only on Linux, and only before CUDA is used."""
    if sys.platform != "linux" or torch.cuda.is_initialized():
        return "spawn"
    if not torch.cuda.device_count():  # Unlike `is_available`, this does not spoil later forks.
        return "fork"
    _start(probe := multiprocessing.get_context("fork").Process(target=_use_cuda))
    probe.join()
    return "spawn" if probe.exitcode else "fork"


def _use_cuda() -> None:
    try:
        torch.zeros((), device="cuda", requires_grad=True).backward()
    except RuntimeError:
        sys.exit(1)


def _start(process: BaseProcess) -> None:
    # The workers of some pools are daemons, which may have no children lest those outlive them. Ours cannot.
    parent = multiprocessing.current_process()
    is_daemon, parent.daemon = parent.daemon, False
    try:
        process.start()
    finally:
        parent.daemon = is_daemon


def _serve(shipped: Any, sender: Connection) -> None:
    if hasattr(os, "setpgid"):
        os.setpgid(0, 0)  # so that the processes which the trial starts end with it
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    try:
        job = arrived(shipped)
    except WorkerCannotStart as error:
        sender.send(error)
        return
    sender.send(None)
    sender.send(call_objective(job, after_report=sender.send))


def _await(process: BaseProcess, receiver: Connection, seconds: float) -> Outcome:
    """The process sends None as the trial starts, then each report, then the outcome."""
    curve: list[dict[str, Any]] = []
    started: float | None = None
    while (left := _POLL if started is None else started + seconds - monotonic()) > 0:
        alive = process.is_alive()
        try:
            if not receiver.poll(min(left, _POLL)):
                if alive:
                    continue
                raise EOFError  # Its own children keep the pipe open.
            message = receiver.recv()
        except (EOFError, OSError):
            process.join(_GRACE)
            if started is None:
                raise WorkerCannotStart.died() from None
            error = f"the trial's process died with exit code {process.exitcode}"
            return Outcome("failed", {}, curve, error, monotonic() - started, raised=True)
        if isinstance(message, WorkerCannotStart):
            raise message
        if isinstance(message, Outcome):
            process.join(_GRACE)
            return message
        if message is None:
            started = monotonic()
        else:
            curve.append(message)
    error = f"TimeoutError: the trial timed out after trial_timeout={seconds:g} seconds"
    return Outcome("failed", {}, curve, error, seconds, raised=True)


def _kill(process: BaseProcess) -> None:
    if hasattr(os, "killpg") and process.pid is not None:
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(process.pid, signal.SIGKILL)
    process.kill()
    process.join(_GRACE)
