"""The checks of `torchmocsop check`. Each takes a device, and returns whether it passed and what it found."""

import tempfile
import time
from typing import Any

import torch
from torch import Tensor, nn

from torchmocsop import Binary, Choice, Float, Int, MOCSOPOptimizer, indicators, problems

Outcome = tuple[bool, str]

_CPU = torch.device("cpu")
_MOST_ROUNDING = 1e-3
# On the DTLZ2 below, the first points have an IGD of about 0.4, and a finished search one of 0.12.
_MOST_IGD, _MOST_IGD_RATIO = 0.2, 1.3
_TIMED_SECONDS = 0.5


def values(device: torch.device) -> Outcome:
    """The built-in problems in float32 on the device, against float64 on the CPU."""
    errors = {}
    for name in problems.names():
        problem = problems.get(name)
        x = torch.lerp(*problem.bounds, _uniform(16, problem.n_var).double()).float()
        expected = problem(x.double())
        errors[name] = float((problem(x.to(device)).cpu() - expected).norm() / expected.norm())
    if wrong := [name for name, error in errors.items() if not error < _MOST_ROUNDING]:
        return False, f"these differ from the CPU's: {' '.join(wrong)}"
    return True, f"{len(errors)} problems are within {max(errors.values()):.0e} of float64 on the CPU"


def selection(device: torch.device) -> Outcome:
    """Of given points with many ties, the front must be what the definition says."""
    x = _uniform(300, 3)
    f = (x * 40).floor()
    is_dominated = ((f[None] <= f[:, None]).all(2) & (f[None] < f[:, None]).any(2)).any(1)
    optimizer = MOCSOPOptimizer(bounds=([0] * 3, [1] * 3), n_obj=3, initial=(x, f), device=device, seed=0)
    found, expected = (set(map(tuple, rows.tolist())) for rows in (optimizer.result().f, f[~is_dominated]))
    return (
        found == expected,
        f"found {len(found & expected)} of {len(expected)} points, and {len(found - expected)} others",
    )


def search(device: torch.device) -> Outcome:
    passed, details = True, []
    kinds: dict[str, Any] = {"default": {}, "paper": {"preset": "paper"}, "gradients": {"gradients": True}}
    for name, keywords in kinds.items():
        igd = {where: _igd(_small(where, **keywords)) for where in {device, _CPU}}
        passed &= igd[device] < min(_MOST_IGD, _MOST_IGD_RATIO * igd[_CPU])
        details.append(f"{name} {igd[device]:.3f}" + f" (CPU {igd[_CPU]:.3f})" * (device != _CPU))
    return passed, f"IGD on DTLZ2: {', '.join(details)}"


def variables(device: torch.device) -> Outcome:
    """Mixed variables under a constraint that the best point without it would violate."""

    def objective(x: dict[str, Tensor]) -> tuple[Tensor, Tensor]:
        cost = x["share"] + x["count"] + (x["kind"] != 1) + x["bits"].sum(1)
        return cost[:, None], 3.0 - x["count"][:, None]

    space: Any = {"share": Float(0, 1), "count": Int(0, 9), "kind": Choice(["a", "b", "c"]), "bits": Binary(size=4)}
    result = MOCSOPOptimizer(objective, variables=space, n_obj=1, pop_size=20, device=device, seed=0).run(400)
    return 3 <= float(result.f.min()) < 3.5, f"reached {float(result.f.min()):.3f}, where 3 is best"


def network(device: torch.device) -> Outcome:
    """A module on the device learns both ends of a trade-off."""
    model, inputs = nn.utils.skip_init(nn.Linear, 3, 1).to(device), _uniform(16, 3).to(device)
    for weight in model.parameters():
        nn.init.zeros_(weight)
    problem = problems.ModuleProblem(model, lambda net: [(net(inputs) - end).square().mean() for end in (-1, 1)])
    worst = float(MOCSOPOptimizer(problem, gradients=True, pop_size=8, device=device, seed=0).run(200).f.amin(0).max())
    return worst < 0.2, f"both losses fell from 1 to {worst:.3f} or less"


def resume(device: torch.device) -> Outcome:
    with tempfile.TemporaryDirectory() as folder:
        _small(device, log_dir=folder).run(130)
        resumed = _small(device, log_dir=folder, resume=True).run(300)
    is_same = torch.equal(resumed.x, _small(device).run(300).x)
    return is_same, f"a resumed run has {'the same bits as' if is_same else 'other bits than'} a whole one"


def speed(device: torch.device) -> Outcome:
    """It fails only by an exception."""
    details = []
    for pop_size, n_var in ((105, 12), (496, 300)):
        times = {where: _microseconds(where, pop_size, n_var) for where in {device, _CPU}}
        details.append(f"N={pop_size} D={n_var} {times[device]:.1f}" + f" (CPU {times[_CPU]:.1f})" * (device != _CPU))
    return True, f"microseconds per evaluation: {', '.join(details)}"


def compiled(device: torch.device) -> Outcome:
    start = time.perf_counter()
    igd = _igd(_small(device, compile=True))
    return igd < _MOST_IGD, f"IGD {igd:.3f} after {time.perf_counter() - start:.0f} s"


CHECKS = {check.__name__: check for check in (values, selection, search, variables, network, resume, speed)}


def _uniform(*shape: int) -> Tensor:
    return torch.rand(shape, generator=torch.Generator().manual_seed(0))


def _small(device: torch.device, **keywords: Any) -> MOCSOPOptimizer:
    return MOCSOPOptimizer(problems.DTLZ2(n_var=8), pop_size=28, device=device, seed=0, **keywords)


def _igd(optimizer: MOCSOPOptimizer) -> float:
    return indicators.igd(optimizer.run(900).f, problems.DTLZ2().pareto_front(500))


def _microseconds(device: torch.device, pop_size: int, n_var: int) -> float:
    optimizer = MOCSOPOptimizer(problems.DTLZ2(n_var=n_var), pop_size=pop_size, device=device, seed=0)
    before, start = optimizer.run(3 * pop_size).n_evals, time.perf_counter()
    # The result is on the CPU, so the device has finished.
    count = optimizer.run(max_time=_TIMED_SECONDS).n_evals - before
    return 1e6 * (time.perf_counter() - start) / max(count, 1)
