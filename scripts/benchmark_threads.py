"""What threads gain for large swarms, and what they cost `torchmocsop run dtlz2` while another process is busy.

    python scripts/benchmark_threads.py

Both are wall times, so the machine must be idle. Each figure is the median of interleaved repeats.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time

import torch
from experiments.output import markdown

from torchmocsop import MOCSOPOptimizer, problems

# M, N and D of the cases in docs/performance.md, and generations per repeat.
LARGE = {"C": (3, 496, 300, 20), "D": (5, 4845, 500, 2)}
THREAD_VARIABLES = ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS")


def ratio(seconds, first, second, repeats):
    return statistics.median(seconds(first) / seconds(second) for _ in range(repeats))


def two_threads(n_obj, pop_size, n_var, generations, repeats):
    """How many times faster than one."""
    problem = problems.DTLZ2(n_obj=n_obj, n_var=n_var)
    optimizers = {count: MOCSOPOptimizer(problem, pop_size=pop_size, seed=0, device="cpu") for count in (1, 2)}

    def seconds(threads):
        torch.set_num_threads(threads)
        start = time.perf_counter()
        for _ in range(generations):
            optimizers[threads].step()
        return time.perf_counter() - start

    ratio(seconds, 1, 2, 1)
    return ratio(seconds, 1, 2, repeats)


def beside_a_busy_core(max_evals, repeats):
    """The time that the command reports with torch's default threads, over that with one."""
    usual = {name: value for name, value in os.environ.items() if name not in THREAD_VARIABLES}

    def seconds(environment):
        with tempfile.TemporaryDirectory() as folder:
            flags = ["--json", "--seed=0", "--device=cpu", f"--max-evals={max_evals}", f"--log-dir={folder}"]
            command = [sys.executable, "-m", "torchmocsop", "run", "dtlz2", *flags]
            return json.loads(subprocess.check_output(command, env=environment))["seconds"]

    with subprocess.Popen([sys.executable, "-c", "while True: pass"]) as busy:
        try:
            return ratio(seconds, usual, usual | dict.fromkeys(THREAD_VARIABLES, "1"), repeats)
        finally:
            busy.kill()


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--max-evals", type=int, default=90_000, help="of the command")
    options = parser.parse_args()
    figures = {
        f"Speed with two threads over one, {name}": two_threads(*case, options.repeats) for name, case in LARGE.items()
    }
    figures["Time with default threads over one, beside a busy core"] = beside_a_busy_core(
        options.max_evals, options.repeats
    )
    print(markdown([{"figure": name, "value": value} for name, value in figures.items()]))


if __name__ == "__main__":
    main()
