"""Time an evaluation of DTLZ2, search included, beside NSGA-III of pymoo, pygmo and EvoMO (the `benchmark` extra).

    python scripts/benchmark_speed.py --warm-up-only          # fills the compile cache and prints the compile times
    python scripts/benchmark_speed.py --csv docs/data/speed.csv
    python scripts/benchmark_speed.py --cases A B --contenders 'paper-*' pymoo --clock cpu

Everything runs on one thread, without logging. After a warm-up the contenders take turns, each carrying its own run on
by the same number of evaluations, so all are timed in the same phases of the search and end on equal budgets.
"""

import experiments.threads  # noqa: F401

# isort: split
import argparse
import fnmatch
import importlib.util
import statistics
import sys
import time
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from pathlib import Path

import torch
from experiments.contenders import CONTENDERS, PEERS, Case
from experiments.output import Row, hardware, markdown, write_csv

CASES = {
    case.name: case
    for case in (
        Case("A", n_obj=3, pop_size=105, n_var=12, layers=(13, 0), generations=30),
        Case("B", n_obj=10, pop_size=275, n_var=19, layers=(3, 2), generations=10),
        Case("C", n_obj=3, pop_size=496, n_var=300, layers=(30, 0), generations=5),
        Case("D", n_obj=5, pop_size=4845, n_var=500, layers=(16, 0), generations=1),
    )
}
CLOCKS = {"wall": time.perf_counter, "cpu": time.process_time}


@dataclass(frozen=True)
class Timing:
    """Microseconds are per evaluation. `compile_s` is the wall time that the warm-up took beyond its evaluations."""

    case: str
    contender: str
    median_us: float
    min_us: float
    max_us: float
    compile_s: float | None
    n_evals: int
    igd: float | None


def timed(work: Callable[[int], None], n_evals: int, clock: Callable[[], float], device: torch.device) -> float:
    def now() -> float:
        if device.type == "cuda":
            torch.cuda.synchronize(device)
        return clock()

    start = now()
    work(n_evals)
    return now() - start


def measure(case: Case, names: list[str], options: argparse.Namespace) -> list[Timing]:
    # Twenty runs of the largest case would take longer than all else together.
    names = [name for name in names if case.name != "D" or "runs20" not in name]
    contenders = {name: CONTENDERS[name](case, options.device, options.seed) for name in names}
    warm_up = {}
    for name, contender in contenders.items():
        warm_up[name] = timed(contender.advance, case.pop_size + case.block, time.perf_counter, options.device)
        print(f"{case.name} {name}: warmed up in {warm_up[name]:.1f} s", file=sys.stderr, flush=True)
    if options.warm_up_only:
        return []

    samples: dict[str, list[float]] = {name: [] for name in names}
    for repeat in range(options.repeats):
        for name, contender in contenders.items():
            before = contender.n_evals
            goal = max(case.pop_size + (repeat + 2) * case.block, before + 1)
            seconds = timed(contender.advance, goal, CLOCKS[options.clock], options.device)
            samples[name].append(1e6 * seconds / (contender.runs * (contender.n_evals - before)))

    timings = []
    for name, contender in contenders.items():
        median = statistics.median(samples[name])
        extra = max(0.0, warm_up[name] - 1e-6 * median * contender.runs * case.block)
        spread = median, min(samples[name]), max(samples[name])
        compile_s = extra if name.endswith("compiled") else None
        timings.append(Timing(case.name, name, *spread, compile_s, contender.n_evals, contender.igd()))
    return timings


def speed_ups(cost: dict[str, float]) -> dict[str, dict[str, float | None]]:
    """For each contender, the time of pymoo and of the fastest peer over its own. The second needs all peers."""
    fastest = min(cost[peer] for peer in PEERS) if cost.keys() >= PEERS.keys() else None
    others = {"times_pymoo": cost.get("pymoo"), "times_fastest_peer": fastest}
    return {name: {title: theirs and theirs / own for title, theirs in others.items()} for name, own in cost.items()}


def by_case(rows: list[Row], column: str) -> list[Row]:
    table: dict[object, dict[str, object]] = {}
    for row in rows:
        if row[column] is not None:
            table.setdefault(row["contender"], {"contender": row["contender"]})[str(row["case"])] = row[column]
    return list(table.values())


def parse(arguments: list[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--contenders", nargs="+", default=["*"], help=f"names or patterns: {', '.join(CONTENDERS)}")
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--generations", type=int, help="of MOCSOP in a repeat; by default 30, 10, 5 and 1")
    parser.add_argument("--clock", choices=CLOCKS, default="wall", help="cpu: process time, for a busy machine")
    parser.add_argument("--device", type=torch.device, default="cpu", help="pymoo and pygmo stay on the CPU")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--warm-up-only", action="store_true", help="only fill the compile cache")
    parser.add_argument("--csv", type=Path, help="where to write the timings")
    options = parser.parse_args(arguments)

    if options.repeats < 1 or (options.generations is not None and options.generations < 1):
        parser.error("--repeats and --generations must be at least 1")
    if options.device.type == "cuda" and not torch.cuda.is_available():
        parser.error("--device cuda needs a CUDA device, and torch finds none")
    if options.device.type != "cpu" and options.clock == "cpu":
        parser.error("--clock cpu cannot time work on another device")
    for pattern in options.contenders:
        if not fnmatch.filter(CONTENDERS, pattern):
            parser.error(f"--contenders {pattern!r} matches none of {', '.join(CONTENDERS)}")
    names = [name for name in CONTENDERS if any(fnmatch.fnmatch(name, pattern) for pattern in options.contenders)]
    options.contenders = [name for name in names if name.endswith("compiled") or not options.warm_up_only]
    for peer in PEERS.keys() & options.contenders:
        if importlib.util.find_spec(peer.partition("-")[0]) is None:
            parser.error(f"{peer} is not installed: install torchmocsop[benchmark], or choose other --contenders")
    return options


def main(arguments: list[str] | None = None) -> None:
    options = parse(arguments)
    torch.set_num_threads(1)
    rows: list[Row] = []
    for name in options.cases:
        case = replace(CASES[name], generations=options.generations or CASES[name].generations)
        timings = measure(case, options.contenders, options)
        ratios = speed_ups({timing.contender: timing.median_us for timing in timings})
        rows += [asdict(timing) | ratios[timing.contender] for timing in timings]
        if options.csv and rows:
            write_csv(options.csv, rows)
    if options.warm_up_only:
        return

    print(f"{hardware(options.device)}, {options.clock} clock, median of {options.repeats}, seed {options.seed}\n")
    tables = {
        "Microseconds per evaluation": by_case(rows, "median_us"),
        "Speed over pymoo's": by_case(rows, "times_pymoo"),
        "Speed over the fastest peer's": by_case(rows, "times_fastest_peer"),
        "IGD at the end (median over runs)": by_case(rows, "igd"),
        "Evaluations per run behind that IGD": by_case(rows, "n_evals"),
        "Seconds spent compiling, or loading from the compile cache": by_case(rows, "compile_s"),
    }
    for title, table in tables.items():
        if table:
            print(f"{title}\n\n{markdown(table)}")


if __name__ == "__main__":
    main()
