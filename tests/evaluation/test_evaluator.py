import pytest
import torch

from tests.runtime.support import N_VAR, Recorder, assert_same, assert_same_result, every_preset, line, make
from torchmocsop import MOCSOPOptimizer, problems


@every_preset
@pytest.mark.parametrize(("runs", "batch_size"), [(1, 1), (1, 4), (3, 2), (3, 7), (3, 1000)])
def test_batch_size_limits_calls_and_changes_nothing(preset, runs, batch_size):
    recorder = Recorder()
    result = make(recorder, preset=preset, runs=runs, batch_size=batch_size).run(35)
    assert max(map(len, recorder.batches)) <= batch_size
    assert len(recorder.rows) == 35 * runs
    assert_same_result(result, make(preset=preset, runs=runs).run(35))


def test_each_chunk_has_equally_many_rows_of_every_run():
    recorder = Recorder()
    make(recorder, runs=3, batch_size=7).run(10)
    assert_same(torch.cat([x.view(3, -1, N_VAR) for x in recorder.batches], 1), make(runs=3).ask().view(3, -1, N_VAR))


def test_batch_size_applies_to_built_in_problems():
    problem, sizes = problems.DTLZ2(), []
    optimizer = MOCSOPOptimizer(problem, pop_size=10, batch_size=4)
    problem.register_forward_hook(lambda _, x, f: sizes.append(len(f)))
    optimizer.run(10)
    assert sizes == [4, 4, 2]


@pytest.mark.parametrize("runs", [1, 4])
def test_running_out_of_gpu_memory_halves_the_chunk(runs):
    refused = []

    def small_gpu(x):
        if len(x) > 3:
            refused.append(len(x))
            raise torch.cuda.OutOfMemoryError("CUDA out of memory")
        return line(x)

    assert_same_result(make(small_gpu, runs=runs).run(50), make(runs=runs).run(50))
    assert refused == {1: [10, 5], 4: [40, 20, 8, 4]}[runs]


def test_a_single_row_that_does_not_fit_is_the_users_error():
    def no_room(x):
        raise torch.cuda.OutOfMemoryError("CUDA out of memory")

    with pytest.raises(torch.cuda.OutOfMemoryError):
        make(no_room).run(10)


@pytest.mark.slow
def test_compiling_leaves_the_objective_alone_and_the_budget_out_of_the_search():
    def never_compiled(x):
        assert not torch.compiler.is_compiling()
        return problem(x).numpy()

    problem = problems.ZDT1(n_var=4)
    options = {"pop_size": 10, "seed": 0, "compile": True, "preset": "paper", "device": "cpu"}
    whole, pieces = (MOCSOPOptimizer(problem, **options) for _ in range(2))
    for budget in (3, 25, 47, 95):
        pieces.run(budget)
    assert_same_result(pieces.result(), whole.run(95))
    for result in (whole.result(), MOCSOPOptimizer(never_compiled, bounds=problem.bounds, n_obj=2, **options).run(95)):
        torch.testing.assert_close(result.f, problem(result.x))
