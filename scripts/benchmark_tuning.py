"""Compare `tune` with Optuna's samplers by regret, and time a proposal.

    python scripts/benchmark_tuning.py regret --data FOLDER --csv docs/data/tuning.csv
    python scripts/benchmark_tuning.py cost

FOLDER holds nas_bench_macro.csv and nas_bench_201.csv; docs/tuning.md describes them. Every finished run is cached,
so an interrupted comparison resumes.
"""

import argparse
import csv
import functools
import hashlib
import json
import runpy
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import moocore
import numpy as np
import optuna
import torch

from torchmocsop import indicators, problems, tuning
from torchmocsop.integrations.optuna import MOCSOPSampler
from torchmocsop.tuning import Choice, Float, Int, Study, tune

BUDGETS = (50, 100, 200)
DEVICES = ("titan_rtx_256", "gold_6226", "pixel3", "raspi4", "eyeriss", "fpga")
TABLES = {
    "macro": ("nas_bench_macro.csv", "layer", ["test_acc", "params", "flops"]),
    "nb201-3": ("nas_bench_201.csv", "edge", ["cifar10_valid_acc", "latency_pixel3", "latency_eyeriss"]),
    "nb201-7": ("nas_bench_201.csv", "edge", ["cifar10_valid_acc", *(f"latency_{device}" for device in DEVICES)]),
}
TASKS = (*TABLES, "zdt1", "dtlz2", "digits")
SAMPLERS = {
    "sampler": MOCSOPSampler,
    "random": optuna.samplers.RandomSampler,
    "nsga2": functools.partial(optuna.samplers.NSGAIISampler, population_size=20),
    "tpe": optuna.samplers.TPESampler,
    "gp": optuna.samplers.GPSampler,
}


@dataclass
class Task:
    name: str
    space: dict
    objectives: dict[str, str]
    evaluate: Callable[[dict], dict]
    front: np.ndarray | None  # minimised; None where it is unknown

    def minimized(self, metrics):
        return [float(metrics[name]) * (-1 if way == "max" else 1) for name, way in self.objectives.items()]


def load_task(name, data, digits_epochs):
    if name in TABLES:
        return table_task(name, data)
    if name == "digits":
        example = runpy.run_path(str(Path(__file__).parent / "examples" / "tune_digits.py"))
        train = functools.partial(example["train"], epochs=digits_epochs)
        return Task(f"digits-{digits_epochs}-epochs", example["SPACE"], example["OBJECTIVES"], train, None)
    problem = problems.get(name, n_obj=2 if name == "zdt1" else 3, n_var=10).double()
    objectives = {f"f{index}": "min" for index in range(problem.n_obj)}

    def evaluate(params):
        f = problem(torch.tensor([list(params.values())], dtype=torch.float64))
        return dict(zip(objectives, f[0].tolist(), strict=True))

    space = {f"x{index}": Float(0, 1) for index in range(10)}
    return Task(name, space, objectives, evaluate, problem.pareto_front().numpy())


def table_task(name, data):
    file_name, prefix, metrics = TABLES[name]
    with (data / file_name).open(newline="", encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    variables = [column for column in rows[0] if column.startswith(prefix)]
    table = {tuple(row[v] for v in variables): {metric: float(row[metric]) for metric in metrics} for row in rows}
    space = {variable: Choice(sorted({row[variable] for row in rows})) for variable in variables}
    objectives = {metric: "max" if metric.endswith("acc") else "min" for metric in metrics}
    task = Task(name, space, objectives, lambda params: table[tuple(params[v] for v in variables)], None)
    task.front = non_dominated([task.minimized(row) for row in table.values()])
    return task


def non_dominated(points):
    return moocore.filter_dominated(np.array(points))


def suggest(trial, space):
    params = {}
    for name, parameter in space.items():
        if any(params[parent] != value for parent, value in (parameter.when or {}).items()):
            continue
        if isinstance(parameter, Choice):
            params[name] = parameter.choices[trial.suggest_categorical(name, range(len(parameter.choices)))]
        else:
            method = trial.suggest_int if isinstance(parameter, Int) else trial.suggest_float
            params[name] = method(name, parameter.low, parameter.high, log=parameter.log)
    return params


def search(task, method, seed, trials):
    """The minimised objectives of every trial, in order."""
    if method == "tune":
        study = tune(
            task.evaluate, task.space, objectives=task.objectives, max_trials=trials, seed=seed, progress=False
        )
        return [task.minimized(trial.metrics) for trial in study.trials]
    study = optuna.create_study(directions=["minimize"] * len(task.objectives), sampler=SAMPLERS[method](seed=seed))
    study.optimize(lambda trial: task.minimized(task.evaluate(suggest(trial, task.space))), n_trials=trials)
    return [trial.values for trial in study.trials]


def cached_search(task, method, seed, trials, cache):
    """Runs are kept by Optuna's version or by a digest of our source, so a changed engine is measured again."""
    version = optuna.__version__
    if method in ("tune", "sampler"):
        package = Path(tuning.__file__).parents[1]
        sources = sorted(file for part in ("tuning", "integrations") for file in (package / part).glob("*.py"))
        version = hashlib.sha256(b"".join(file.read_bytes() for file in sources)).hexdigest()[:12]
    path = cache / task.name / f"{method}-{version}-seed{seed}.json"
    if not path.exists() or len(json.loads(path.read_text())["f"]) < trials:
        started = time.process_time()
        run = {"f": search(task, method, seed, trials), "cpu_per_trial": (time.process_time() - started) / trials}
        path.parent.mkdir(parents=True, exist_ok=True)
        path.with_suffix(".part").write_text(json.dumps(run))
        path.with_suffix(".part").replace(path)
    return json.loads(path.read_text())


def regret_against(front):
    """1 - HV / HV of `front`, with objectives scaled to its range and the reference point at 1.1."""
    low, extent = front.min(0), np.ptp(front, axis=0)

    def volume(points):
        return indicators.hypervolume((np.array(points) - low) / extent, [1.1] * len(low))

    whole = volume(front)
    return lambda points: 1 - volume(points) / whole


def compare(args):
    seeds = range(args.first_seed, args.first_seed + args.seeds)
    rows = []
    for name in args.tasks:
        task, runs = load_task(name, args.data, args.digits_epochs), {}
        for method, _, limit in (entry.partition(":") for entry in args.methods):
            n_seeds, trials = map(int, limit.split("x")) if limit else (args.seeds, args.trials)
            runs[method] = trials, [cached_search(task, method, seed, trials, args.cache) for seed in seeds[:n_seeds]]
        front = task.front
        if front is None:
            front = non_dominated([f for _, group in runs.values() for run in group for f in run["f"]])
        regret = regret_against(front)
        for method, (trials, group) in runs.items():
            for budget in [budget for budget in BUDGETS if budget < trials] + [trials]:
                lower, median, upper = np.quantile([regret(run["f"][:budget]) for run in group], [0.25, 0.5, 0.75])
                row = {"task": task.name, "method": method, "trials": budget, "seeds": len(group)}
                row |= {"median_regret": f"{median:.3g}", "lower_quartile": f"{lower:.3g}"}
                row |= {"upper_quartile": f"{upper:.3g}"}
                row["cpu_ms_per_trial"] = f"{1000 * np.mean([run['cpu_per_trial'] for run in group]):.1f}"
                rows.append(row)
                print(*(f"{key}={value}" for key, value in row.items()), flush=True)
    if args.csv:
        with args.csv.open("w", newline="") as file:
            writer = csv.DictWriter(file, rows[0], lineterminator="\n")
            writer.writeheader()
            writer.writerows(rows)


def cost(args):
    """Each study starts from random trials. The timed stretch is long enough to hold a refit of the kernels."""
    generator = torch.Generator().manual_seed(0)
    for n_obj in args.n_obj:
        problem = problems.get("dtlz2", n_obj=n_obj, n_var=n_obj + 7).double()
        space = {f"x{index}": Float(0, 1) for index in range(problem.n_var)}
        objectives = {f"f{index}": "min" for index in range(n_obj)}
        for known in args.known:
            x = torch.rand(known, problem.n_var, generator=generator, dtype=torch.float64)
            pairs = zip(x.tolist(), problem(x).tolist(), strict=True)
            initial = [(dict(zip(space, a, strict=True)), dict(zip(objectives, b, strict=True))) for a, b in pairs]
            study = Study(space, objectives=objectives, initial=initial, seed=0)
            started = time.process_time()
            for _ in range(args.proposals):
                trial = study.ask()
                f = problem(torch.tensor([list(trial.params.values())], dtype=torch.float64))
                study.tell(trial, dict(zip(objectives, f[0].tolist(), strict=True)))
            mean = 1000 * (time.process_time() - started) / args.proposals
            print(f"objectives={n_obj} trials={known} cpu_ms_per_proposal={mean:.1f}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    commands = parser.add_subparsers(required=True)
    regret = commands.add_parser("regret", help="regret after 50, 100 and 200 trials")
    regret.set_defaults(command=compare)
    regret.add_argument("--data", type=Path, help="the folder of the two tables")
    regret.add_argument("--tasks", nargs="+", choices=TASKS, default=TASKS)
    methods_help = f"tune or any of {', '.join(SAMPLERS)}; gp:3x50 limits one to 3 seeds of 50 trials"
    regret.add_argument("--methods", nargs="+", default=["tune", "random", "nsga2", "tpe"], help=methods_help)
    regret.add_argument("--seeds", type=int, default=20)
    regret.add_argument("--first-seed", type=int, default=0, help="the engine was tuned on seeds from 1000")
    regret.add_argument("--trials", type=int, default=200)
    regret.add_argument("--digits-epochs", type=int, default=3)
    regret.add_argument("--cache", type=Path, default=Path("runs/benchmark_tuning"))
    regret.add_argument("--csv", type=Path)
    timing = commands.add_parser("cost", help="CPU time per proposal in long studies")
    timing.set_defaults(command=cost)
    timing.add_argument("--n-obj", type=int, nargs="+", default=[3, 7])
    timing.add_argument("--known", type=int, nargs="+", default=[1000, 10_000], help="trials before the timed ones")
    timing.add_argument("--proposals", type=int, default=200)
    args = parser.parse_args()
    if args.command is compare:
        if unknown := {entry.partition(":")[0] for entry in args.methods} - {"tune", *SAMPLERS}:
            parser.error(f"--methods must be {methods_help}; got {sorted(unknown)}")
        for file_name in {TABLES[name][0] for name in args.tasks if name in TABLES}:
            if args.data is None or not (args.data / file_name).is_file():
                parser.error(f"--data must be a folder that holds {file_name}, got {args.data}")
    torch.set_num_threads(1)
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    warnings.simplefilter("ignore", optuna.exceptions.ExperimentalWarning)
    args.command(args)


if __name__ == "__main__":
    main()
