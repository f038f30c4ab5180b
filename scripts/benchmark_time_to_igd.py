"""How long a fresh process, imports included, takes to reach the IGD that the best peer has after a minute.

    python scripts/benchmark_time_to_igd.py peers
    python scripts/benchmark_time_to_igd.py ours

Each search runs once, on one thread, on shuffled and mirrored LSMOP with 3 objectives. All call the same torch
objective. Fronts are scored after the process has ended. The curves replace those of the same methods in
docs/data/time-to-igd.csv, from which the plot is drawn. Needs the `experiments` extra.
"""

import experiments.threads  # noqa: F401

# isort: split
import argparse
import itertools
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from experiments.catalog import POP_SIZES, Instance
from experiments.output import Row, markdown, read_csv, write_csv
from experiments.peers import Search
from experiments.recording import build, peer_task

from torchmocsop import MOCSOPOptimizer, indicators

OURS = "torchmocsop"
GROUPS = {"ours": (OURS,), "peers": ("pymoo NSGA-III", "EvoMO NSGA-III", "EvoMO LMOCSO"), "plot": ()}
SECONDS = {"ours": 25.0, "peers": 60.0}
PROBLEMS = ("LSMOP1", "LSMOP5", "LSMOP9")
POP_SIZE = POP_SIZES[3]
# The clock is read after every stride of evaluations, and a front is kept when the time has grown by this factor.
STRIDE, GROWTH = 4 * POP_SIZE, 1.05


def parse(arguments: list[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    add = parser.add_argument
    add("group", choices=GROUPS, help="whom to run; plot runs nobody")
    add("--seconds", type=float, help="for each search (default: 25 for ours, 60 for the peers)")
    add("--clock", choices=("wall", "cpu"), default="wall", help="cpu suits a machine that is not idle")
    add("--problems", nargs="+", choices=PROBLEMS, default=PROBLEMS)
    add("--n-var", type=int, default=1000)
    add("--seed", type=int, default=0)
    add("--docs", type=Path, default=Path(__file__).resolve().parents[1] / "docs", help="for data/ and images/")
    add("--child", nargs=4, help=argparse.SUPPRESS)
    options = parser.parse_args(arguments)
    options.seconds = options.seconds or SECONDS.get(options.group)
    return options


def instance_of(problem: str, options: argparse.Namespace) -> Instance:
    return Instance(problem, 3, options.n_var, POP_SIZE, 0, "scrambled")


def search(options: argparse.Namespace) -> None:
    """The work of the fresh process."""
    method, name, launched, file = options.child
    clock = time.process_time if options.clock == "cpu" else lambda: time.time() - float(launched)
    problem = build(instance_of(name, options), options.seed)
    front_at: Callable[[int], np.ndarray]
    if method == OURS:
        optimizer = MOCSOPOptimizer(problem, pop_size=POP_SIZE, seed=options.seed, device="cpu")

        def front_at(n_evals: int) -> np.ndarray:
            return optimizer.run(n_evals, progress=False).f.numpy()
    else:
        task = peer_task(problem, POP_SIZE, options.seed, lambda _: clock() / options.seconds)
        front_at = Search(method.removeprefix("pymoo "), task).front_at

    times, fronts = [], []
    for n_evals in itertools.count(STRIDE, STRIDE):
        front, now = front_at(n_evals), clock()
        if not times or now >= min(times[-1][0] * GROWTH, options.seconds):
            times.append((now, n_evals))
            fronts.append(front)
        if now >= options.seconds:
            break
    np.savez(file, *fronts, times=times)


def measure(method: str, problem: str, options: argparse.Namespace) -> list[Row]:
    true_front = build(instance_of(problem, options)).pareto_front()
    settings = {name: getattr(options, name) for name in ("n_var", "seed", "clock")}
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in {**settings, "seconds": options.seconds}.items()]
    with tempfile.TemporaryDirectory() as folder:
        file = str(Path(folder) / "fronts.npz")
        command = [sys.executable, __file__, options.group, *flags, "--child", method, problem, str(time.time()), file]
        subprocess.run(command, check=True)
        with np.load(file) as saved:
            return [
                {"problem": problem, "method": method, **settings, "seconds": seconds, "evaluations": int(n_evals)}
                | {"igd": indicators.igd(saved[f"arr_{index}"], true_front)}
                for index, (seconds, n_evals) in enumerate(saved["times"].tolist())
            ]


def curves_of(rows: list[Row]) -> dict[str, dict[str, np.ndarray]]:
    """By problem and method, the pairs of seconds and IGD."""
    curves: dict[str, dict[str, list]] = {}
    for row in rows:
        curves.setdefault(row["problem"], {}).setdefault(row["method"], []).append((row["seconds"], row["igd"]))
    return {problem: {name: np.array(pairs) for name, pairs in found.items()} for problem, found in curves.items()}


def race(curves: dict[str, np.ndarray]) -> Row:
    """The best peer's last IGD, and when each side first has it."""
    peers = {name: curve for name, curve in curves.items() if name != OURS}
    if not peers:
        return {}
    best = min(peers, key=lambda name: peers[name][-1, 1])
    igd = float(peers[best][-1, 1])
    line: dict[str, object] = {"best peer": best, "its last IGD": igd}
    for side, name in (("its", best), ("our", OURS)):
        if name in curves:
            reached = [seconds for seconds, value in curves[name].tolist() if value <= igd]
            line[f"{side} seconds to it"] = reached[0] if reached else f"over {curves[name][-1, 0]:.0f}"
    return line


def plot(curves: dict[str, dict[str, np.ndarray]], path: Path) -> None:
    from matplotlib.figure import Figure
    from matplotlib.ticker import NullFormatter

    figure, lines = Figure(figsize=(3.4 * len(curves), 3.3), layout="constrained"), {}
    order = [*GROUPS["ours"], *GROUPS["peers"]]
    for axes, (problem, found) in zip(figure.subplots(1, len(curves), squeeze=False)[0], curves.items(), strict=True):
        for name, curve in found.items():
            width = 2.5 if name == OURS else 1.3
            (lines[name],) = axes.loglog(*curve.T, color=f"C{order.index(name)}", linewidth=width)
        if line := race(found):
            lines["the best peer's last IGD"] = axes.axhline(line["its last IGD"], color="gray", linestyle=":")
        axes.set(title=f"{problem}, shuffled", xlabel="seconds since the process began")
        axes.set_xticks([2, 5, 10, 20, 60], ["2", "5", "10", "20", "60"])
        axes.xaxis.set_minor_formatter(NullFormatter())
    figure.supylabel("IGD (lower is better)", fontsize="medium")
    figure.legend(lines.values(), lines, loc="outside lower center", ncols=len(lines), fontsize="small")
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=90)


def main(arguments: list[str] | None = None) -> None:
    options = parse(arguments)
    if options.child:
        search(options)
        return
    data = options.docs / "data" / "time-to-igd.csv"
    rows = read_csv(data)
    if any((row["n_var"], row["seed"]) != (options.n_var, options.seed) for row in rows):
        sys.exit(f"{data} holds curves of another --n-var or --seed; choose another --docs")
    for problem, method in itertools.product(options.problems, GROUPS[options.group]):
        others = [row for row in rows if (row["problem"], row["method"]) != (problem, method)]
        rows = sorted(others + measure(method, problem, options), key=lambda row: (row["problem"], row["method"]))
        write_csv(data, rows)
    if not rows:
        sys.exit(f"{data} holds no curves yet")
    curves = curves_of(rows)
    plot(curves, options.docs / "images" / "time-to-igd.png")
    print(markdown([{"problem": problem, **race(found)} for problem, found in curves.items()]))


if __name__ == "__main__":
    main()
