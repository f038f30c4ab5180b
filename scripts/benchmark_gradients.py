"""What gradients bring: on LSMOP, on multimodal DTLZ, and for a network's weights beside a sweep of Adam trainings.

    python scripts/benchmark_gradients.py [PART ...] [--csv docs/data/gradients.csv]

Each figure is a median over runs. With --csv, the rows of the parts that were run replace those in the file. The exit
status is 1 if a target is missed. The part `network` needs the extra `examples`.
"""

import argparse
import csv
import math
import statistics
import sys
import time
from pathlib import Path

import torch
from examples import two_task_network as two_tasks
from experiments import catalog
from experiments.output import hardware, markdown, verdict, write_csv
from experiments.quoted import quoted

from torchmocsop import MOCSOPOptimizer, indicators, problems
from torchmocsop.algorithm.presets import DEFAULT_PRESET

BUDGET = 150_000
NETWORK_BUDGET = 3000
ADAM_RATES = (0.01, 0.03, 0.1)


def timed(function, *arguments, **keywords):
    """The function's result, and its times as columns."""
    wall, cpu = time.perf_counter(), time.process_time()
    result = function(*arguments, **keywords)
    return result, {"wall_s": time.perf_counter() - wall, "cpu_s": time.process_time() - cpu}


def measure_igd(case, problem, pop_size, budget, options, gradients=True):
    """A row for runs that advance together; its times are for all of them."""
    settings = {"preset": options.preset, "runs": options.runs, "seed": options.seed, "device": "cpu"}
    optimizer = MOCSOPOptimizer(problem, pop_size=pop_size, gradients=gradients, **settings)
    result, times = timed(optimizer.run, round(budget * options.budget_share))
    front = problem.pareto_front()
    igd = statistics.median(indicators.igd(run.f, front) for run in result.runs)
    counts = {"n_evals": result.n_evals, "n_grad_evals": result.n_grad_evals}
    return {"case": case, "metric": "igd", "value": igd, **counts, **times}


def beside(row, name, baseline):
    # A baseline that achieved nothing proves nothing, and NaN meets no target.
    ratio = row["value"] / baseline if baseline else math.nan
    return {**row, "baseline": name, "baseline_value": baseline, "ratio": ratio}


def lsmop(options, wrap=lambda problem: problem, limit=0.6):
    ratios = []
    for name in catalog.LSMOP:
        instance = catalog.large(name, BUDGET)
        problem = wrap(problems.get(name, n_obj=instance.n_obj, n_var=instance.n_var))
        row = measure_igd(name, problem, instance.pop_size, BUDGET, options)
        row = beside(row, "Table 5", quoted(5, instance)["MOCSOP"])
        ratios.append(row["ratio"])
        yield row
    mean = statistics.geometric_mean(ratios)
    yield {"case": "geometric mean", "ratio": mean, "target": f"ratio <= {limit}", "verdict": verdict(mean <= limit)}


def scrambled(options):
    return lsmop(options, lambda problem: problems.Scrambled(problem, options.seed), limit=0.8)


def wide(options):
    row = measure_igd("LSMOP1 D=10000", problems.LSMOP1(n_obj=3, n_var=10_000), 496, BUDGET, options)
    yield {**row, "target": "value <= 0.05", "verdict": verdict(row["value"] <= 0.05)}


def multimodal(options):
    for name in ("DTLZ1", "DTLZ3"):
        instance = catalog.standard(name, 3)
        setting = problems.get(name, n_obj=3, n_var=instance.n_var), instance.pop_size, instance.budget, options
        without = measure_igd(f"{name} without gradients", *setting, gradients=False)
        yield without
        row = beside(measure_igd(name, *setting), "without gradients", without["value"])
        yield {**row, "target": "ratio <= 1.05", "verdict": verdict(row["ratio"] <= 1.05)}


def network(options):
    """Adam gets as many gradients for each learning rate, and the best rate is the baseline. Times are per run."""
    training, held_out = two_tasks.digits()
    budget, measured = round(NETWORK_BUDGET * options.budget_share), {}

    def record(case, networks, **columns):
        volumes = {"value": two_tasks.hypervolume(networks, training)}
        volumes["held_out"] = two_tasks.hypervolume(networks, held_out)
        measured.setdefault(case, []).append(volumes | columns)

    for seed in range(options.seed, options.seed + options.runs):
        start = two_tasks.build_network(seed)
        (front, count), times = timed(two_tasks.search, start, training, budget, seed, preset=options.preset)
        record("MOCSOP", front, n_evals=budget, n_grad_evals=count, **times)
        for lr in ADAM_RATES:
            sweep, times = timed(two_tasks.adam_sweep, start, training, count, lr=lr)
            record(f"Adam sweep lr={lr}", sweep, n_evals=count, n_grad_evals=count, **times)
    ours, *sweeps = (
        {"case": case, "metric": "hv"} | {name: statistics.median(run[name] for run in runs) for name in runs[0]}
        for case, runs in measured.items()
    )
    yield from sweeps
    best = max(sweeps, key=lambda row: row["value"])
    row = beside(ours, best["case"], best["value"])
    yield {**row, "target": "ratio >= 1", "verdict": verdict(row["ratio"] >= 1)}


PARTS = {part.__name__: part for part in (lsmop, scrambled, wide, multimodal, network)}


def update_csv(path, rows):
    stored = list(csv.DictReader(path.read_text(encoding="utf-8").splitlines())) if path.exists() else []
    kept = [row for row in stored if row["part"] != rows[0]["part"]]
    write_csv(path, kept + rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}; by default all")
    parser.add_argument("--preset", default=DEFAULT_PRESET)
    parser.add_argument("--runs", type=int, default=5)
    parser.add_argument("--seed", type=int, default=100)
    parser.add_argument("--budget-share", type=float, default=1.0, help="the part of each budget to spend")
    parser.add_argument("--csv", type=Path)
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"PART must be one of {', '.join(PARTS)}, got {', '.join(sorted(unknown))}")

    torch.set_num_threads(1)
    machine, missed = hardware(torch.device("cpu")), []
    setting = {"preset": options.preset, "runs": options.runs, "seed": options.seed, "hardware": machine}
    for part in options.parts or PARTS:
        rows = list(PARTS[part](options))
        print(f"{part}, on {machine}\n\n{markdown(rows)}", flush=True)
        missed += [f"{part}: {row['case']}" for row in rows if row.get("verdict") == verdict(False)]
        if options.csv:
            update_csv(options.csv, [{"part": part, **setting, **row} for row in rows])
    if missed:
        sys.exit(f"Missed: {'; '.join(missed)}")


if __name__ == "__main__":
    main()
