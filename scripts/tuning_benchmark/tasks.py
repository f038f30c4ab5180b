"""The tasks by name."""

import csv
import functools
import math
import runpy
from pathlib import Path

import numpy as np
import torch

from torchmocsop import problems
from torchmocsop.tuning import Choice, Float, Int
from tuning_benchmark.lcbench import COSTS, DEVELOPMENT, HELD_OUT, lcbench_task
from tuning_benchmark.task import Task

_DEVICES = ("titan_rtx_256", "gold_6226", "pixel3", "raspi4", "eyeriss", "fpga")
_TABLES = {
    "macro": ("nas_bench_macro.csv", "layer", ["test_acc", "params", "flops"]),
    "nb201-3": ("nas_bench_201.csv", "edge", ["cifar10_valid_acc", "latency_pixel3", "latency_eyeriss"]),
    "nb201-7": ("nas_bench_201.csv", "edge", ["cifar10_valid_acc", *(f"latency_{device}" for device in _DEVICES)]),
}
GROUPS = {
    "development": [f"lcbench-{data_set}-{cost}" for data_set in DEVELOPMENT for cost in COSTS],
    "held-out": [f"lcbench-{data_set}-{cost}" for data_set in HELD_OUT for cost in COSTS],
    "held-out-5": [f"lcbench-{data_set}-{COSTS[index % 2]}" for index, data_set in enumerate(HELD_OUT[:5])],
}
TASKS = (*_TABLES, "zdt1", "dtlz2", "digits", "border", *GROUPS["development"], *GROUPS["held-out"])


def data_file(name):
    """What the task needs in the data folder, if anything."""
    if name.startswith("lcbench"):
        return "lcbench/model.onnx"
    return _TABLES[name][0] if name in _TABLES else None


def load_task(name, data):
    if name.startswith("lcbench"):
        return lcbench_task(name, data / "lcbench")
    if name in _TABLES:
        return _table_task(name, data)
    return {"digits": _digits_task, "border": _border_task}.get(name, _problem_task)(name)


def _table_task(name, data):
    file_name, prefix, metrics = _TABLES[name]
    with (data / file_name).open(newline="", encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    variables = [column for column in rows[0] if column.startswith(prefix)]
    table = {tuple(row[v] for v in variables): {metric: float(row[metric]) for metric in metrics} for row in rows}
    space = {variable: Choice(sorted({row[variable] for row in rows})) for variable in variables}
    objectives = {metric: "max" if metric.endswith("acc") else "min" for metric in metrics}
    task = Task(name, space, objectives, lambda params: table[tuple(params[v] for v in variables)])
    task.known = lambda: np.array([task.minimized(row) for row in table.values()])
    return task


def _problem_task(name):
    problem = problems.get(name, n_obj=2 if name == "zdt1" else 3, n_var=10).double()
    return problem_task(name, problem)


def problem_task(name, problem):
    objectives = {f"f{index}": "min" for index in range(problem.n_obj)}

    def evaluate(params):
        f = problem(torch.tensor([list(params.values())], dtype=torch.float64))
        return dict(zip(objectives, f[0].tolist(), strict=True))

    space = {f"x{index}": Float(0, 1) for index in range(problem.n_var)}
    return Task(name, space, objectives, evaluate, lambda: problem.pareto_front().numpy())


def _digits_task(name):
    example = runpy.run_path(str(Path(__file__).parents[1] / "examples" / "tune_digits.py"))
    return Task(name, example["SPACE"], example["OBJECTIVES"], functools.partial(example["train"], epochs=3))


def _border_task(name):
    """The whole front lies on two borders: the highest rate that does not diverge, and the largest batch that fits."""
    space = {
        "rate": Float(1e-4, 1, log=True),
        "batch": Int(8, 1024, log=True),
        "width": Int(16, 512, log=True),
        "dropout": Float(0, 0.5),
    }

    def measure(rate, batch, width, dropout):
        if rate > 0.4 / math.sqrt(width) or batch * width > 2**15:
            return {"loss": math.nan, "time": math.nan}
        loss = 2 / math.sqrt(width) - 0.05 * math.log(rate * math.sqrt(width)) + (dropout - 0.2) ** 2
        return {"loss": loss, "time": math.log2(width / math.sqrt(batch))}

    def front():
        rows = [measure(0.4 / math.sqrt(width), min(2**15 // width, 1024), width, 0.2) for width in range(16, 513)]
        return np.array([list(row.values()) for row in rows])

    return Task(name, space, {"loss": "min", "time": "min"}, lambda params: measure(**params), front)
