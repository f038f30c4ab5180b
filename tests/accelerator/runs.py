"""Searches of every kind on a simulated GPU. As a program, it prints what they did there as JSON."""

import json
import sys
import tempfile
import traceback
import warnings

import torch
from simulated_gpu import Recording, simulated_gpu
from torch import nn

from tests.accelerator.determinism import OrderWatch
from torchmocsop import Binary, Choice, Float, Int, MOCSOPOptimizer, problems
from torchmocsop.cli import self_test

SMALL = {"pop_size": 24, "seed": 0}
BOX = {"bounds": ([0] * 5, [1] * 5), "n_obj": 2}
MIXED = {
    "rate": Float(1e-3, 1, log=True),
    "width": Int(8, 64, step=8, size=2),
    "kind": Choice(["a", "b", "c"]),
    "bits": Binary(size=6),
}


def fenced(x):
    f = torch.stack([x[:, 0], 1 - x[:, 0] + x[:, 1:].square().sum(1)], 1)
    return f, 0.4 - x[:, :1], (x[:, 1:2] - x[:, 2:3]) / 1000


def mixed(x):
    return torch.stack([x["rate"] + x["bits"].sum(1), x["width"].sum(1) / 64 - x["bits"].sum(1) + x["kind"]], 1)


def network(device):
    model, batch = nn.Sequential(nn.Linear(3, 4), nn.Tanh(), nn.Linear(4, 2)).to(device), torch.ones(5, 3).to(device)
    return problems.ModuleProblem(model, lambda model, batch: model(batch).square().mean(0), batches=[batch])


SEARCHES = {
    "two objectives": lambda _: {"objective": problems.ZDT1(n_var=5)},
    "many objectives and variables": lambda _: {"objective": problems.DTLZ2(n_obj=5, n_var=120), "runs": 2},
    "one objective in float64": lambda _: {**BOX, "objective": lambda x: x[:, :1], "n_obj": 1, "dtype": torch.float64},
    "constraints": lambda _: {"objective": fenced, **BOX, "maximize": [True, False], "noisy": True},
    "aspirations": lambda _: {"objective": problems.DTLZ2(n_var=5), "aspirations": [[0.5, 0.5, 0.5]]},
    "gradients": lambda _: {"objective": fenced, **BOX, "gradients": True},
    "mixed variables": lambda _: {"objective": mixed, "variables": MIXED, "n_obj": 2},
    "small space": lambda _: {"objective": lambda x: x[:, :2] - x[:, 2:], "variables": [Int(0, 5, size=4)], "n_obj": 2},
    "network": lambda device: {"objective": network(device), "gradients": True},
    "paper": lambda _: {"objective": problems.DTLZ2(n_obj=4, n_var=6), "preset": "paper"},
    "paper with gradients": lambda _: {"objective": fenced, **BOX, "gradients": True, "preset": "paper"},
    "paper with mixed variables": lambda _: {"objective": mixed, "variables": MIXED, "n_obj": 2, "preset": "paper"},
}


def search(name, device):
    """The calls of generation 3, in which nothing rare is due."""
    optimizer = MOCSOPOptimizer(**SEARCHES[name](device), **SMALL, device=device)
    with OrderWatch() as watch:
        optimizer.step()
    stored = optimizer.state_dict()
    stored["search"]["generation"] = 3
    optimizer.load_state_dict(stored)
    with Recording() as usual:
        optimizer.step()
    assert len(optimizer.result().f)
    return {"waits": [call.name for call in usual.calls if call.waits], "unordered": sorted(watch.found)}


def built_in_problems(device):
    with OrderWatch() as watch:
        for problem in map(problems.get, problems.names()):
            x = (sum(problem.bounds) / 3).float().repeat(3, 1).to(device).requires_grad_()
            torch.autograd.grad(problem(x).sum(), x)
    return {"unordered": sorted(watch.found)}


def logging(device):
    with tempfile.TemporaryDirectory() as folder:
        options = {"log_dir": folder, "keep_best": 30, "device": device}
        MOCSOPOptimizer(fenced, **BOX, **SMALL, **options).run(130, tol=1e-3)
    return {}


def checks(device):
    failed = [name for name in ("values", "selection", "network", "resume") if not self_test.CHECKS[name](device)[0]]
    assert not failed, failed
    return {}


def without_float64(device):
    """As on Apple's GPUs."""
    module = nn.Linear(5, 2).to(device)
    for dtype in (torch.float32, torch.float64):
        for objective in ({"objective": module, **BOX}, {"objective": network(device).to(device)}):
            optimizer = MOCSOPOptimizer(**objective, **SMALL, gradients=True, dtype=dtype)
            assert (optimizer.device.type, optimizer.run(90).n_grad_evals > 0) == ("cpu", True)
    with warnings.catch_warnings(record=True) as caught:
        MOCSOPOptimizer(module, **BOX, **SMALL, device=device).run(50)
    assert ["no float64" in str(one.message) for one in caught] == [True]
    return {}


CASES = [*SEARCHES, *(case.__name__ for case in (built_in_problems, logging, checks, without_float64))]


def report(name):
    try:
        with simulated_gpu(has_float64=name != "without_float64") as device, Recording() as whole:
            found = search(name, device) if name in SEARCHES else globals()[name](device)
    except Exception:
        return {"error": traceback.format_exc()}
    return {**found, "operations": sorted({(call.name, str(call.dtype)) for call in whole.calls if call.launches})}


if __name__ == "__main__":
    print(json.dumps({name: report(name) for name in sys.argv[1:] or CASES}))
