import random

import numpy as np
import pytest
import torch

from tests.runtime.support import (
    N_VAR,
    Recorder,
    answer,
    assert_same,
    assert_same_result,
    every_mode,
    every_preset,
    fenced_line,
    igd_to_line,
    line,
    make,
    row_set,
    undominated,
)
from torchmocsop import MOCSOPOptimizer, problems


@every_mode
def test_finds_the_front(preset, runs, device):
    result = make(preset=preset, runs=runs, pop_size=20, device=device).run(1500)
    assert len(result.runs) == runs
    assert result.preset == preset
    assert result.feasible
    for run in result.runs:
        assert igd_to_line(run.f) < 0.04
        assert undominated(run.f).all()
        torch.testing.assert_close(run.f, line(run.x))


@every_mode
@pytest.mark.parametrize("objective", [line, fenced_line])
def test_run_step_and_ask_tell_agree(preset, runs, objective):
    stepped, manual = make(objective, preset=preset, runs=runs), make(None, preset=preset, runs=runs)
    for generation in range(1, 6):
        assert stepped.step().generation == generation
    while manual.n_evals < stepped.n_evals:
        answer(manual, objective)
    assert_same_result(manual.result(), stepped.result())
    assert_same_result(make(objective, preset=preset, runs=runs).run(stepped.n_evals), stepped.result())


def test_a_generation_of_the_paper_is_two_batches():
    recorder = Recorder()
    make(recorder, preset="paper", runs=2).step()
    assert [len(batch) for batch in recorder.batches] == [20, 20, 20]


@every_mode
@pytest.mark.parametrize("budget", [3, 10, 25])
def test_budget_is_spent_exactly(preset, runs, budget):
    recorder = Recorder()
    optimizer = make(recorder, preset=preset, runs=runs)
    assert optimizer.run(budget).n_evals == optimizer.run(budget).n_evals == optimizer.run(1).n_evals == budget
    assert len(recorder.rows) == budget * runs


@every_mode
def test_a_cut_batch_counts_and_its_remainder_is_asked(preset, runs):
    recorder = Recorder()
    optimizer = make(recorder, preset=preset, runs=runs)
    result = optimizer.run(3)
    for run, x in zip(result.runs, recorder.rows.view(runs, 3, N_VAR), strict=True):
        assert row_set(run.x) == row_set(x[undominated(line(x))])
    whole = make(preset=preset, runs=runs).ask().view(runs, -1, N_VAR)
    assert_same(optimizer.ask(), whole[:, 3:].flatten(0, 1))


@every_mode
def test_a_longer_run_extends_a_shorter_one(preset, runs):
    problem = problems.DTLZ4()
    whole, pieces = (MOCSOPOptimizer(problem, pop_size=37, seed=1, preset=preset, runs=runs) for _ in range(2))
    for budget in (3, 37, 50, 51, 333, 500):
        pieces.run(budget)
    assert_same_result(pieces.result(), whole.run(500))
    assert_same(pieces.state_dict(), whole.state_dict())


@every_preset
@pytest.mark.parametrize("trouble", [lambda f: f * 1000 - 5, lambda f: f * torch.nan, torch.zeros_like])
@pytest.mark.filterwarnings("ignore:the objective returned NaN")
def test_runs_are_independent(preset, trouble):
    def disturbed(x):
        f = line(x).view(3, -1, 2)
        return torch.cat([f[0], trouble(f[1]), f[2]])

    plain, troubled = (make(objective, preset=preset, runs=3).run(600).runs for objective in (line, disturbed))
    assert_same_result(plain[0], troubled[0])
    assert_same_result(plain[2], troubled[2])
    assert row_set(plain[0].x) != row_set(plain[2].x)


@every_preset
@pytest.mark.parametrize("pop_size", [2, 3, 7])
@pytest.mark.parametrize("n_obj", [1, 2, 10])
@pytest.mark.filterwarnings("error")
def test_tiny_swarms_in_one_variable(preset, pop_size, n_obj):
    centres = torch.linspace(0.2, 0.8, n_obj)
    sizes = {"pop_size": pop_size, "n_obj": n_obj, "runs": 2}
    optimizer = make(lambda x: (x - centres) ** 2, bounds=([0], [1]), preset=preset, **sizes)
    result = optimizer.run(12 * pop_size)
    assert optimizer.positions.shape == optimizer.velocities.shape == optimizer.archive_x.shape == (2, pop_size, 1)
    assert optimizer.archive_f.shape == (2, pop_size, n_obj)
    assert len(result.f)
    assert_same(result.f, (result.x - centres) ** 2)


@every_preset
def test_fifty_objectives(preset):
    result = MOCSOPOptimizer(problems.DTLZ2(n_obj=50), pop_size=60, seed=0, preset=preset).run(300)
    assert result.f.shape[1] == 50
    assert result.f.isfinite().all()


@every_mode
def test_maximizing_mirrors_minimizing(preset, runs):
    signs = torch.tensor([-1.0, 1.0])
    plain = make(preset=preset, runs=runs)
    mirrored = make(lambda x: line(x) * signs, maximize=[True, False], preset=preset, runs=runs)
    assert row_set(mirrored.run(205).f) == row_set(plain.run(205).f * signs)
    assert_same(mirrored.archive_f, plain.archive_f * signs)


def test_global_random_state_is_neither_read_nor_changed():
    def global_state():
        return torch.get_rng_state(), np.random.get_state()[1].tolist(), random.getstate()

    before = global_state()
    first = make(seed=None).run(60)
    assert_same(global_state(), before)
    assert make(seed=None).result().seed != first.seed
    torch.rand(1)
    assert_same_result(make(seed=first.seed).run(60), first)


def test_what_is_handed_out_is_a_copy():
    optimizer, untouched = make(), make()
    assert optimizer.positions.shape == (1, 10, N_VAR)
    assert optimizer.archive_f.shape == (1, 0, 2)
    for _ in range(5):
        x = optimizer.ask()
        f = line(x)
        assert_same(optimizer.ask().clone(), x.clone())
        x.zero_()
        optimizer.tell(f)
        result = optimizer.result()
        views = (optimizer.positions, optimizer.velocities, optimizer.archive_x, optimizer.archive_f)
        for tensor in (f, result.x, result.f, *views):
            tensor.fill_(7)
        answer(untouched)
    assert_same(optimizer.state_dict(), untouched.state_dict())


@pytest.mark.parametrize("stop", [True, np.True_, torch.tensor(True)])
def test_a_callback_stops_the_run_by_returning_true(stop):
    seen = []
    callbacks = [lambda snapshot: stop if snapshot.generation == 3 else 17, lambda s: seen.append(s.generation)]
    optimizer = make(callbacks=callbacks)
    assert optimizer.run().generation == 3
    assert optimizer.stop_requested
    assert seen == [1, 2, 3]
    assert optimizer.run(300).n_evals == 300


def test_callbacks_are_called_in_ask_tell():
    optimizer = make(None, callbacks=lambda snapshot: snapshot.generation == 2)
    while not optimizer.stop_requested:
        answer(optimizer)
    assert optimizer.generation == 2


def test_max_time_ends_the_run():
    assert make().run(max_time=0).n_evals == 0
    assert make().run(10**9, max_time=0.05).n_evals < 10**9
    assert make().run(30, max_time=3600).n_evals == 30


@pytest.mark.parametrize(("n_obj", "pop_size"), [(2, 100), (3, 105), (5, 126), (10, 275), (15, 135)])
def test_default_population_is_the_papers(n_obj, pop_size):
    assert MOCSOPOptimizer(problems.DTLZ2(n_obj=n_obj)).pop_size == pop_size


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_built_in_problems_follow_the_optimizer(dtype, device):
    optimizer = MOCSOPOptimizer(problems.WFG4(), pop_size=10, dtype=dtype, device=device, seed=0)
    result = optimizer.run(35)
    assert (optimizer.archive_f.dtype, optimizer.archive_f.device.type) == (dtype, device.type)
    assert (result.f.dtype, result.f.device.type) == (dtype, "cpu")


@every_mode
def test_no_tensor_is_made_off_the_device(preset, runs):
    def search():
        options = {"keep_best": 5, "maximize": [True, False], "batch_size": 7, "initial": [[0.5] * N_VAR]}
        optimizer = make(fenced_line, preset=preset, runs=runs, **options)
        optimizer.run(45)
        optimizer.load_state_dict(optimizer.state_dict())
        answer(optimizer, fenced_line)
        result = optimizer.run(95)
        return result, result.pick(), result.pick([1, 2])

    with torch.device("meta"):
        result, *rows = search()
    expected, *expected_rows = search()
    assert_same_result(result, expected)
    assert rows == expected_rows


@pytest.mark.parametrize("mode", [torch.no_grad, torch.inference_mode])
def test_grad_modes_can_be_mixed(mode):
    with mode():
        optimizer = make(fenced_line, maximize=[False, True])
        optimizer.run(25)
        answer(optimizer, fenced_line)
    assert_same_result(optimizer.run(75), make(fenced_line, maximize=[False, True]).run(75))


@every_preset
def test_a_callers_autocast_does_not_reach_the_search(preset):
    plain, mixed = (
        MOCSOPOptimizer(problems.WFG2(), pop_size=45, seed=0, preset=preset, device="cpu") for _ in range(2)
    )
    with torch.autocast("cpu"):
        result = mixed.run(250)
    assert_same_result(result, plain.run(250))
