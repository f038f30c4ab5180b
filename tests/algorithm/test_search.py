"""The whole algorithm: its quality beside the paper's, and what a CPU can prove about its behaviour on a GPU."""

import statistics

import pytest
import torch
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode

from torchmocsop import MOCSOPOptimizer, Preset, indicators, problems
from torchmocsop.algorithm.presets import PRESETS


def median_igd(problem, preset, max_evals, runs, **keywords):
    result = MOCSOPOptimizer(problem, preset=preset, runs=runs, seed=0, **keywords).run(max_evals)
    return statistics.median(indicators.igd(run.f, problem.pareto_front()) for run in result.runs)


@pytest.mark.parametrize(
    ("name", "n_obj", "published"),
    [
        ("dtlz2", 3, 0.050304),
        pytest.param("dtlz1", 3, 0.018976, marks=pytest.mark.slow),
        pytest.param("dtlz3", 5, 0.19533, marks=pytest.mark.slow),
        pytest.param("wfg4", 5, 1.1755, marks=pytest.mark.slow),
    ],
)
def test_the_paper_preset_reaches_the_papers_igd(name, n_obj, published, device):
    assert median_igd(problems.get(name, n_obj=n_obj), "paper", 30_000 * n_obj, 5, device=device) < 1.02 * published


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "n_obj", "best_published"),
    [("dtlz4", 3, 0.065424), ("dtlz5", 3, 0.0054706), ("dtlz7", 3, 0.066499), ("dtlz3", 8, 0.38983)],
)
def test_the_adaptive_preset_beats_table_2_on_biased_irregular_and_multimodal_problems(name, n_obj, best_published):
    assert median_igd(problems.get(name, n_obj=n_obj), "adaptive", 30_000 * n_obj, 3) < best_published


def test_the_archive_becomes_the_swarm_and_only_moved_survivors_have_a_velocity():
    problem = problems.DTLZ2()
    optimizer = MOCSOPOptimizer(problem, preset="paper", seed=0)
    optimizer.step()
    moved = optimizer.ask()
    optimizer.tell(problem(moved))
    optimizer.step()
    assert torch.equal(optimizer.positions, optimizer.archive_x)
    was_moved = (optimizer.positions[0, :, None] == moved).all(2).any(1)
    has_velocity = optimizer.velocities[0].ne(0).any(1)
    assert has_velocity.any()
    assert not (has_velocity & ~was_moved).any()


def test_without_the_swarm_update_the_moved_swarm_flies_on():
    problem = problems.DTLZ2()
    optimizer = MOCSOPOptimizer(problem, preset=Preset(name="ablation", swarm_update=False), seed=0)
    optimizer.step()
    moved = optimizer.ask()
    optimizer.step()
    assert torch.equal(optimizer.positions[0], moved)


class Stalls(TorchDispatchMode):
    """Records the operations that make the host wait for a GPU."""

    WAITING = ("_local_scalar_dense", "item", "is_nonzero", "nonzero", "masked_select", "unique", "bincount", "equal")
    ALSO_WAITING = ("repeat_interleave", "_linalg_check_errors", "linalg_solve.", "lift_fresh")

    def __init__(self):
        super().__init__()
        self.seen = []

    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        name = str(func).removeprefix("aten.")
        by_mask = name.startswith(("index.", "index_put")) and any(
            index is not None and index.dtype == torch.bool for index in args[1]
        )
        if by_mask or name.lstrip("_").startswith(tuple(one.lstrip("_") for one in self.WAITING + self.ALSO_WAITING)):
            self.seen.append(name)
        return func(*args, **(kwargs or {}))


class HostCopies(TorchFunctionMode):
    def __init__(self):
        super().__init__()
        self.seen = []

    def __torch_function__(self, func, types, args=(), kwargs=None):
        if getattr(func, "__name__", "") in ("cpu", "numpy", "tolist", "__array__"):
            self.seen.append(func.__name__)
        return func(*args, **(kwargs or {}))


def test_a_generation_of_the_paper_waits_for_the_device_at_most_four_times_and_copies_nothing():
    optimizer = MOCSOPOptimizer(problems.DTLZ2(n_obj=10), preset="paper", seed=0, device="cpu")
    optimizer.step()
    for _ in range(10):
        with Stalls() as stalls, HostCopies() as copies:
            optimizer.step()
        assert 2 <= len(stalls.seen) <= 4, stalls.seen
        assert not copies.seen


@pytest.mark.parametrize("preset", PRESETS)
def test_no_tensor_of_a_many_objective_generation_is_made_without_a_device(preset):
    problem = problems.DTLZ2(n_obj=10)
    expected = MOCSOPOptimizer(problem, preset=preset, seed=0, device="cpu").run(1500).f
    with torch.device("meta"):
        found = MOCSOPOptimizer(problem, preset=preset, seed=0, device="cpu").run(1500).f
    assert torch.equal(found, expected)


@pytest.mark.parametrize("runs", [1, 3])
def test_a_swarm_too_large_to_join_has_the_same_survivors(runs, monkeypatch):
    def points():
        optimizer = MOCSOPOptimizer(problems.DTLZ2(), pop_size=20, runs=runs, seed=0, device="cpu")
        return torch.cat([run.x for run in optimizer.run(600).runs])

    joined = points()
    monkeypatch.setattr("torchmocsop.algorithm.population._MOST_JOINED", 0)
    assert torch.equal(points(), joined)
