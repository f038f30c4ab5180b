"""Measure peak memory, time against N and D, and start-up, on DTLZ2 in float32 with one thread.

    python scripts/benchmark_scale.py --csv docs/data/scale.csv --plot docs/images/scale.png

Memory is the peak resident size of a fresh process, torch included. It needs Linux or macOS.
"""

import experiments.threads  # noqa: F401

# isort: split
import argparse
import multiprocessing
import resource
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import torch
from experiments.output import Row, hardware, markdown, write_csv

from torchmocsop import MOCSOPOptimizer, problems

PRESETS = ("paper", "adaptive")
N_OBJ = 5
# (N, D), the largest first, so that the peak of a fresh process is its own.
SWEEPS = {
    "pop_size": [(size, 100) for size in (20_000, 5000, 1500, 400, 105)],
    "n_var": [(105, size) for size in (100_000, 10_000, 1000, 100, 10)],
}
AXIS_LABELS = {"pop_size": "N (D = 100)", "n_var": "D (N = 105)"}
IMPORTS = ("import torchmocsop", "from torchmocsop import MOCSOPOptimizer")


@dataclass(frozen=True)
class Point:
    preset: str
    sweep: str
    pop_size: int
    n_var: int
    us_per_evaluation: float
    peak_mb: float | None


def start(preset: str, pop_size: int, n_var: int) -> MOCSOPOptimizer:
    problem = problems.DTLZ2(n_obj=N_OBJ, n_var=n_var)
    return MOCSOPOptimizer(problem, pop_size=pop_size, preset=preset, seed=0, device="cpu", dtype=torch.float32)


def peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6


def in_fresh_process(function: Callable[..., Any], *arguments: object) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def sweep(preset: str, name: str, sizes: list[tuple[int, int]], seconds: float) -> list[Point]:
    """The median over the generations after the first, for at least so many seconds at each size."""
    points: list[Point] = []
    for pop_size, n_var in sizes:
        optimizer = start(preset, pop_size, n_var)
        optimizer.step()
        costs, deadline = [], time.perf_counter() + seconds
        while not costs or time.perf_counter() < deadline:
            before, began = optimizer.n_evals, time.perf_counter()
            optimizer.step()
            costs.append(1e6 * (time.perf_counter() - began) / (optimizer.n_evals - before))
        optimizer.result()
        peak = None if points else peak_megabytes()
        points.append(Point(preset, name, pop_size, n_var, statistics.median(costs), peak))
    return points


def memory_growth(preset: str, generations: int) -> float:
    """By what share the peak grows after the first fifth of a run."""
    optimizer, peaks = start(preset, 496, 300), []
    for _ in range(generations):
        optimizer.step()
        peaks.append(peak_megabytes())
    return peaks[-1] / peaks[generations // 5] - 1


def start_up(repeats: int) -> list[Row]:
    def python(*arguments: str) -> subprocess.CompletedProcess[str]:
        return subprocess.run([sys.executable, *arguments], capture_output=True, text=True, check=True)

    rows = []
    for statement in IMPORTS:
        code = f"import time, torch; t = time.perf_counter(); {statement}; print(time.perf_counter() - t)"
        seconds = statistics.median(float(python("-c", code).stdout) for _ in range(repeats))
        rows.append({"figure": f"`{statement}` after torch, s", "value": seconds})

    durations = []
    for _ in range(repeats):
        began = time.perf_counter()
        python("-m", "torchmocsop", "--help")
        durations.append(time.perf_counter() - began)
    return [*rows, {"figure": "`torchmocsop --help`, s", "value": statistics.median(durations)}]


def plot(points: list[Point], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 3.2), layout="constrained")
    for axes, name in zip(figure.subplots(1, len(SWEEPS)), SWEEPS, strict=True):
        for preset in PRESETS:
            line = [point for point in points if (point.preset, point.sweep) == (preset, name)]
            sizes, costs = [getattr(point, name) for point in line], [point.us_per_evaluation for point in line]
            axes.loglog(sizes, costs, marker="o", label=preset)
        axes.set(xlabel=AXIS_LABELS[name], ylabel="µs per evaluation")
        axes.grid(alpha=0.3)
        axes.legend()
    figure.suptitle(f"DTLZ2 with {N_OBJ} objectives, eager, one thread", fontsize="medium")
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=100)


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--csv", type=Path, help="where to write the times and peaks")
    parser.add_argument("--plot", type=Path, help="where to draw time against N and D")
    parser.add_argument("--quick", action="store_true", help="leave out the largest sizes, to try the script")
    options = parser.parse_args(arguments)
    skipped, seconds, generations, repeats = (2, 0.02, 10, 1) if options.quick else (0, 0.7, 250, 3)

    points: list[Point] = []
    figures: list[Row] = []
    for preset in PRESETS:
        for name, sizes in SWEEPS.items():
            line = in_fresh_process(sweep, preset, name, sizes[skipped:], seconds)
            points += line
            if name == "n_var":
                title = f"{preset}: time at D = {line[0].n_var:,} over D = {line[1].n_var:,}"
                figures.append({"figure": title, "value": line[0].us_per_evaluation / line[1].us_per_evaluation})
        title = f"{preset}: relative growth of the peak from generation {generations // 5} to {generations}"
        figures.append({"figure": title, "value": in_fresh_process(memory_growth, preset, generations)})

    rows = [asdict(point) for point in points]
    print(f"{hardware(torch.device('cpu'))}\n\n{markdown(rows)}\n{markdown(figures + start_up(repeats))}")
    if options.csv:
        write_csv(options.csv, rows)
    if options.plot:
        plot(points, options.plot)


if __name__ == "__main__":
    main()
