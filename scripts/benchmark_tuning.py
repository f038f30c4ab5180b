"""Compare `tune` with other searches by regret, and time a proposal.

    python scripts/benchmark_tuning.py regret --data FOLDER --tasks held-out --methods tune stopping tpe --budgets 10 20
    python scripts/benchmark_tuning.py cost

Budgets count whole trainings. Every finished run is cached, so an interrupted comparison resumes. To measure another
version, put it on PYTHONPATH and name its runs, as in `--methods tune@0.1.0`; that name then finds them in the cache.

FOLDER holds these files, which are not distributed with the project:

    lcbench/             model.onnx and encoding.json from github.com/slds-lmu/yahpo_data
    nas_bench_macro.csv  a row per architecture of NAS-Bench-Macro (Su et al., CVPR 2021): layer1 to layer8, test_acc,
                         params, flops
    nas_bench_201.csv    a row per architecture of NAS-Bench-201 (Dong and Yang, ICLR 2020): six edge... columns,
                         cifar10_valid_acc after 12 epochs, and from HELP (Lee et al., NeurIPS 2021) latency_ with
                         titan_rtx_256, gold_6226, pixel3, raspi4, eyeriss and fpga
"""

import argparse
import csv
import time
from collections import defaultdict
from pathlib import Path

import numpy as np
import torch
from tuning_benchmark.cache import all_points, cached_run, points_within
from tuning_benchmark.methods import METHODS
from tuning_benchmark.tasks import GROUPS, TASKS, data_file, load_task, problem_task

from torchmocsop import problems
from torchmocsop.tuning import Study


def compare(args):
    rows = [row for name in args.tasks for row in measure(load_task(name, args.data), args)]
    medians = defaultdict(list)
    for row in rows:
        medians[row["method"], row["budget"]].append(float(row["median_regret"]))
    for (method, budget), values in medians.items():
        print(f"all tasks: method={method} budget={budget} geometric_mean={np.prod(values) ** (1 / len(values)):.3g}")
    if args.csv:
        with args.csv.open("w", newline="") as file:
            writer = csv.DictWriter(file, rows[0], lineterminator="\n")
            writer.writeheader()
            writer.writerows(rows)


def measure(task, args):
    """A row for each method and budget."""
    seeds, runs = range(args.first_seed, args.first_seed + args.seeds), {}
    for method in args.methods:
        runs[method] = [cached_run(args.cache, task, method, seed, max(args.budgets)) for seed in seeds]
    regret = task.regret(all_points(args.cache, task))
    for method, group in runs.items():
        for budget in args.budgets:
            points = [points_within(run, budget) for run in group]
            started = [sum(spent <= budget for spent, _ in run["trials"]) for run in group]
            lower, median, upper = np.quantile(list(map(regret, points)), [0.25, 0.5, 0.75])
            row = {"task": task.name, "method": method, "budget": budget, "seeds": len(group)}
            row |= {"median_regret": f"{median:.3g}", "lower_quartile": f"{lower:.3g}"}
            row |= {"upper_quartile": f"{upper:.3g}", "trials": f"{np.mean(started):.1f}"}
            row["complete_trials"] = f"{np.mean(list(map(len, points))):.1f}"
            row["cpu_ms_per_trial"] = f"{1000 * np.mean([run['cpu_per_trial'] for run in group]):.1f}"
            print(*(f"{key}={value}" for key, value in row.items()), flush=True)
            yield row


def cost(args):
    """Each study starts from random trials. The timed stretch holds a fit of the kernels."""
    generator = np.random.default_rng(0)
    for n_obj in args.n_obj:
        task = problem_task("dtlz2", problems.get("dtlz2", n_obj=n_obj, n_var=n_obj + 7).double())
        for known in args.known:
            tried = [{name: generator.random() for name in task.space} for _ in range(known)]
            initial = [(params, task.evaluate(params)) for params in tried]
            study = Study(task.space, objectives=task.objectives, initial=initial, seed=0)
            started = time.process_time()
            for _ in range(args.proposals):
                trial = study.ask()
                study.tell(trial, task.evaluate(trial.params))
            mean = 1000 * (time.process_time() - started) / args.proposals
            print(f"objectives={n_obj} trials={known} cpu_ms_per_proposal={mean:.1f}", flush=True)


def check_comparison(parser, args):
    args.tasks = [name for entry in args.tasks for name in GROUPS.get(entry, [entry])]
    methods = {entry.partition("@")[0] for entry in args.methods}
    if unknown := methods - set(METHODS):
        parser.error(f"--methods must be among {', '.join(METHODS)}; got {sorted(unknown)}")
    if min(args.seeds, *args.budgets) < 1:
        parser.error("--seeds and --budgets must be at least 1")
    if (limited := methods & {"stopping", "qlognehvi"}) and not all(name.startswith("lcbench") for name in args.tasks):
        parser.error(f"{' and '.join(sorted(limited))} can run on the tasks of LCBench only")
    for file_name in filter(None, map(data_file, args.tasks)):
        if args.data is None or not (args.data / file_name).is_file():
            parser.error(f"--data must be a folder that holds {file_name}, got {args.data}")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    commands = parser.add_subparsers(required=True)
    regret = commands.add_parser("regret", help="regret by task, method and budget")
    regret.set_defaults(command=compare)
    regret.add_argument("--data", type=Path, metavar="FOLDER")
    regret.add_argument("--tasks", nargs="+", choices=[*GROUPS, *TASKS], default=["held-out"])
    regret.add_argument("--methods", nargs="+", default=["tune", "tpe"], help=", ".join(METHODS))
    regret.add_argument("--budgets", type=int, nargs="+", default=[25, 50])
    regret.add_argument("--seeds", type=int, default=10)
    regret.add_argument("--first-seed", type=int, default=0)
    regret.add_argument("--cache", type=Path, default=Path("runs/benchmark_tuning"))
    regret.add_argument("--csv", type=Path)
    timing = commands.add_parser("cost", help="CPU time per proposal")
    timing.set_defaults(command=cost)
    timing.add_argument("--n-obj", type=int, nargs="+", default=[3, 7])
    timing.add_argument("--known", type=int, nargs="+", default=[25, 1000, 10_000], help="trials before the timed ones")
    timing.add_argument("--proposals", type=int, default=50)
    args = parser.parse_args()
    if args.command is compare:
        check_comparison(parser, args)
    torch.set_num_threads(1)
    args.command(args)


if __name__ == "__main__":
    main()
