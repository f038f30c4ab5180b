"""`pointwise(executor=...)` on real threads, processes and Dask."""

import itertools
import multiprocessing
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import BrokenExecutor, CancelledError, ProcessPoolExecutor, ThreadPoolExecutor

import pytest
import torch

from tests.runtime.support import assert_same, assert_same_result, fenced_line, make
from torchmocsop import Choice, Float, Int, pointwise

needs_fork = pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
VARIABLES = {"a": Float(0, 1), "n": Int(1, 9, size=2), "kind": Choice([("x", 1), None])}


def simulate(point):
    """Ends out of order."""
    time.sleep(0.004 * point[1].item())
    return fenced_line(point[None])


def fragile(point):
    if point[3] > 0.7:
        raise ZeroDivisionError("the mesh broke")
    return simulate(point)


def score(params):
    f = {"cost": params["a"] + sum(params["n"]), "loss": 1 / params["n"][0] + (params["kind"] == ("x", 1))}
    return f, {"wide": params["n"][1] - 7}


def deadly(point):
    if point[3] > 0.7 and multiprocessing.parent_process():
        os._exit(1)
    return simulate(point)


def forked_pool():
    return ProcessPoolExecutor(2, multiprocessing.get_context("fork"))


def dask_client(**options):
    from dask.distributed import Client

    return Client(n_workers=1, host="127.0.0.1", protocol="tcp://", dashboard_address=None, silence_logs=100, **options)


EXECUTORS = {
    "threads": lambda: ThreadPoolExecutor(3),
    "fork": forked_pool,
    "spawn": lambda: ProcessPoolExecutor(1, multiprocessing.get_context("spawn")),
    "dask": lambda: dask_client(processes=False, threads_per_worker=3),
}


@pytest.fixture(
    scope="module",
    params=["threads", pytest.param("fork", marks=needs_fork), pytest.param("spawn", marks=pytest.mark.slow), "dask"],
)
def executor(request):
    with EXECUTORS[request.param]() as pool:
        yield pool


@pytest.mark.parametrize("keywords", [{}, {"runs": 2, "batch_size": 3, "keep_best": 20}])
def test_the_search_is_the_same_as_without_it(executor, keywords):
    optimizer = make(pointwise(simulate, executor=executor), **keywords)
    optimizer.run(13)
    assert_same_result(optimizer.run(25), make(fenced_line, **keywords).run(25))


def test_workers_get_named_variables(executor):
    pooled, serial = (
        make(pointwise(score, pool), bounds=None, variables=VARIABLES).run(25) for pool in (executor, None)
    )
    assert_same_result(pooled, serial)
    assert (pooled.objective_names, pooled.constraint_names) == (("cost", "loss"), ("wide",))


def test_a_crash_may_be_a_failed_row(executor):
    def as_nan(x):
        return tuple(part.where(x[:, 3:] <= 0.7, torch.nan) for part in fenced_line(x))

    with pytest.warns(UserWarning, match="raised ZeroDivisionError: the mesh broke|returned NaN") as caught:
        result = make(pointwise(fragile, executor, on_error="fail")).run(30)
    assert (len(caught), result.n_failed > 0) == (2, True)
    with pytest.warns(UserWarning, match="returned NaN"):
        assert_same_result(result, make(as_nan).run(30))


def test_a_crash_reaches_the_caller_and_the_run_goes_on_once_it_is_mended(executor):
    function = pointwise(fragile, executor)
    optimizer = make(function)
    with pytest.raises(ZeroDivisionError, match="the mesh broke"):
        optimizer.run(30)
    function.function = simulate
    assert_same_result(optimizer.run(30), make(fenced_line).run(30))


def test_a_pickle_leaves_the_executor_out(executor):
    optimizer = make(pointwise(simulate, executor))
    optimizer.step()
    assert_same_result(pickle.loads(pickle.dumps(optimizer)).run(45), make(fenced_line).run(45))


def test_rows_run_side_by_side_and_no_more_than_the_budget():
    meeting, calls = threading.Barrier(3, timeout=30), []

    def meet(point):
        calls.append(meeting.wait())
        return fenced_line(point[None])

    with ThreadPoolExecutor(3) as pool:
        make(pointwise(meet, pool)).run(6)
    assert len(calls) == 6


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM, None])
@pytest.mark.parametrize("runs", [1, 2])
def test_an_interruption_loses_no_finished_row(stop, runs, tmp_path):
    """The first point outlasts all the others, so none of theirs has reached the search."""
    tickets, others_done, release, finished = itertools.count(), threading.Event(), threading.Event(), []

    def straggling(point):
        if next(tickets):
            finished.append(point)
            if len(finished) == 10 * runs - 1:
                pool.submit(others_done.set)  # It runs on this thread, after this call has been marked as done.
            return fenced_line(point[None])
        assert others_done.wait(30)
        if stop is not None:
            os.kill(os.getpid(), stop)
            release.wait(30)
        raise TimeoutError

    with ThreadPoolExecutor(2) as pool:
        with pytest.raises((KeyboardInterrupt, SystemExit) if stop else TimeoutError):
            make(pointwise(straggling, pool), runs=runs, log_dir=tmp_path).run(30)
        release.set()
    for again in (ThreadPoolExecutor(1), None):
        repeated = []
        function = pointwise(lambda point: repeated.append(point) or fenced_line(point[None]), again)  # noqa: B023
        resumed = make(function, runs=runs)
        resumed.load_state_dict(torch.load(tmp_path / "checkpoint.pt"))
        assert_same_result(resumed.run(10), make(fenced_line, runs=runs).run(10))
        assert len(repeated) == 1


def test_an_executor_that_drops_its_queue_is_not_waited_for():
    def closing(point):
        submitted.wait(30)
        pool.shutdown(wait=False, cancel_futures=True)
        return fenced_line(point[None])

    class Watched(ThreadPoolExecutor):
        def submit(self, *call):
            future = super().submit(*call)
            if next(count) == 10:
                submitted.set()
            return future

    submitted, count = threading.Event(), itertools.count(1)
    with Watched(1) as pool, pytest.raises(CancelledError, match="shut down"):
        (optimizer := make(pointwise(closing, pool))).run(10, max_time=30)
    assert optimizer.n_evals == 1


@needs_fork
def test_a_function_that_cannot_reach_a_process_is_no_failed_row():
    with forked_pool() as pool, pytest.raises(Exception, match="top level of a module"):
        make(pointwise(lambda point: point[:2], pool, on_error="fail")).run(2)


@needs_fork
def test_a_dead_worker_is_named_and_a_new_pool_carries_on():
    with forked_pool() as pool:
        optimizer = make(function := pointwise(deadly, pool, on_error="fail"))
        with pytest.raises(BrokenExecutor, match="A worker died"):
            optimizer.run(30)
    with ThreadPoolExecutor(2) as function.executor:
        assert_same_result(optimizer.run(30), make(fenced_line).run(30))


@pytest.mark.slow
def test_a_point_that_kills_its_dask_worker_may_be_a_failed_row():
    import dask.distributed  # before the setting, whose end would otherwise remove Dask's defaults too

    points = [[0.5] * 4, [0.9] * 4, [0.6] * 4]
    with dask.config.set({"distributed.scheduler.allowed-failures": 0}), dask_client(threads_per_worker=1) as client:
        optimizer = make(pointwise(deadly, client, on_error="fail"), initial=points, batch_size=1)
        with pytest.warns(UserWarning, match="KilledWorker|returned NaN"):
            result = optimizer.run(3)
    assert result.n_failed == 1
    assert_same(result.x, torch.tensor(points[:1]))


AFTER_THREADS = """
import multiprocessing, signal, torch
from concurrent.futures import ProcessPoolExecutor
from torchmocsop import MOCSOPOptimizer, pointwise

def simulate(point):
    signal.alarm(60)  # A worker that hangs breaks the pool instead.
    square = torch.ones(600, 600)
    (square @ square).exp()
    return point[:2]

torch.set_num_threads(2)
torch.ones(2_000_000).exp()
with ProcessPoolExecutor(2, multiprocessing.get_context("fork")) as pool:
    optimizer = MOCSOPOptimizer(pointwise(simulate, pool), bounds=(0, [1] * 5000), n_obj=2)
    print(optimizer.run(4).n_evals, torch.get_num_threads())
"""


@pytest.mark.slow
@needs_fork
def test_a_pool_that_forks_after_work_on_several_threads_does_not_hang():
    environment = os.environ | {"OMP_NUM_THREADS": "2", "MKL_NUM_THREADS": "2"}
    done = subprocess.run([sys.executable, "-c", AFTER_THREADS], env=environment, capture_output=True, text=True)
    assert done.stdout.split() == ["4", "2"], done.stderr


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"executor": ThreadPoolExecutor}, "executor must be"),
        ({"executor": 4}, "got 4"),
        ({"on_error": "skip"}, "'skip'"),
    ],
)
def test_mistakes_are_named(keywords, message):
    with pytest.raises((TypeError, ValueError), match=message):
        pointwise(simulate, **keywords)
