"""Measure the share of wall time that a run folder costs, on one-minute runs of DTLZ2.

Each case runs in a new process, so loading TensorBoard and matplotlib counts. Two figures are given. "Logging" is the
time inside the logger, measured in place. "All" also has the checkpoints and the true front: it compares the whole run
with the same search without `log_dir`, and so needs an idle machine. `--command` makes that comparison for the
time that `torchmocsop run dtlz2` reports.
"""

import argparse
import json
import multiprocessing
import os
import statistics
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor

import torch

from torchmocsop import MOCSOPOptimizer, problems

# Objectives, particles (None is the default), runs.
CASES = [(3, None, 1), (15, None, 1)]
LARGE_CASES = [(3, None, 20), (15, None, 20), (5, 4845, 1), (3, 2016, 20)]


def build(case, **options):
    n_obj, pop_size, runs = case
    torch.set_num_threads(1)
    return MOCSOPOptimizer(problems.DTLZ2(n_obj=n_obj), pop_size=pop_size, runs=runs, seed=0, device="cpu", **options)


def logged_run(case, seconds):
    """The wall time, the part of it in the logger, the evaluations per run, and the numbers of points and pictures."""
    began = time.perf_counter()
    from torchmocsop.monitoring.run_logger import RunLogger

    in_logger = time.perf_counter() - began

    def timed(method):
        def call(*arguments):
            nonlocal in_logger
            entered = time.perf_counter()
            method(*arguments)
            in_logger += time.perf_counter() - entered

        return call

    RunLogger.observe, RunLogger.finish = timed(RunLogger.observe), timed(RunLogger.finish)
    with tempfile.TemporaryDirectory() as folder:
        result = build(case, log_dir=folder).run(max_time=seconds, progress=False)
        wall = time.perf_counter() - began
        from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

        events = EventAccumulator(folder, size_guidance={"scalars": 0, "images": 0}).Reload()
    return wall, in_logger, result.n_evals, len(events.Scalars("quality/hv")), len(events.Images("front/objectives"))


def plain_run(case, n_evals):
    optimizer, began = build(case), time.perf_counter()
    optimizer.run(n_evals, progress=False)
    return time.perf_counter() - began


def in_new_process(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def command_ratios(repeats):
    """The command and its search without `log_dir`, in turns, on one thread."""
    for _ in range(repeats):
        with tempfile.TemporaryDirectory() as folder:
            command = [sys.executable, "-m", "torchmocsop", "run", "dtlz2", "--seed=0", "--device=cpu", "--json"]
            one_thread = os.environ | {"OMP_NUM_THREADS": "1"}
            summary = json.loads(subprocess.check_output([*command, "--log-dir", folder], env=one_thread))
        plain = in_new_process(plain_run, CASES[0], summary["n_evals"])
        print(f"{summary['seconds']:.2f} s with logging, {plain:.2f} s without", flush=True)
        yield summary["seconds"] / plain


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=60, help="length of each run (default: 60)")
    parser.add_argument("--large", action="store_true", help="add cases with 20 runs and thousands of particles")
    parser.add_argument("--logging-only", action="store_true", help="skip the runs without log_dir")
    parser.add_argument("--command", action="store_true", help="time `torchmocsop run dtlz2` instead, three times")
    arguments = parser.parse_args()
    if arguments.command:
        print(f"Median ratio: {statistics.median(command_ratios(3)):.2f}")
        return
    print("| M | N | Runs | Seconds | Points | Pictures | Logging | All |\n" + "|---" * 8 + "|")
    for case in CASES + LARGE_CASES * arguments.large:
        wall, in_logger, n_evals, points, pictures = in_new_process(logged_run, case, arguments.seconds)
        whole = "" if arguments.logging_only else f"{1 - in_new_process(plain_run, case, n_evals) / wall:.1%}"
        sizes = f"{case[0]} | {build(case).pop_size} | {case[2]}"
        print(f"| {sizes} | {wall:.0f} | {points} | {pictures} | {in_logger / wall:.1%} | {whole} |", flush=True)


if __name__ == "__main__":
    main()
