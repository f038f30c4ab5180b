import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from tests.runtime.support import Recorder, assert_same, every_mode, every_preset, fenced_line, line, make, row_set
from torchmocsop.space.box import cast_bounds


@every_mode
@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.filterwarnings("error")
def test_candidates_stay_within_the_bounds_as_written(preset, runs, dtype):
    lower = torch.tensor([0, -0.1, 0.7, 0.1, -1e30], dtype=torch.float64)
    upper = torch.tensor([1e-12, 0.1, 1.1, 0.1, 1e30], dtype=torch.float64)
    free = lower < upper

    def toward_both_corners(x):
        unit = ((x - lower) / (upper - lower))[:, free]
        return torch.stack([unit.sum(1), -unit.sum(1)], 1)

    recorder = Recorder(toward_both_corners)
    make(recorder, bounds=(lower, upper), dtype=dtype, preset=preset, runs=runs).run(400)
    x = recorder.rows
    assert ((x.double() >= lower) & (x.double() <= upper))[:, free].all()
    assert (x[:, 3] == torch.tensor(0.1, dtype=dtype)).all()


@every_preset
@pytest.mark.filterwarnings("error")
def test_all_variables_may_be_fixed(preset):
    assert make(bounds=([0.25] * 4, [0.25] * 4), preset=preset).run(200).x.tolist() == [[0.25] * 4]


@given(st.lists(st.floats(-1e30, 1e30), min_size=2, max_size=2).map(sorted))
@pytest.mark.filterwarnings("ignore:bounds")
def test_the_cast_box_is_the_largest_inside(pair):
    lower, upper = torch.tensor(pair, dtype=torch.float64)[:, None]
    low, high = (np.float32(side.item()) for side in cast_bounds(lower, upper, torch.float32))
    assert float(np.nextafter(low, np.float32("-inf"))) < pair[0]
    assert float(np.nextafter(high, np.float32("inf"))) > pair[1]
    assert pair[0] <= float(low) <= float(high) <= pair[1] or low == high == np.float32(pair[0])


def test_a_coarse_box_suggests_float64(recwarn):
    make(bounds=([0, 1e6], [1, 1e6 + 1]), dtype=torch.float64)
    assert not recwarn
    with pytest.warns(UserWarning, match="variable 1 leave only about 17 distinct values.*float64"):
        make(bounds=([0, 1e6], [1, 1e6 + 1]))


def points(count):
    return torch.rand(count, 4, generator=torch.Generator().manual_seed(count))


@every_mode
@pytest.mark.parametrize("count", [1, 10, 27])
def test_initial_points_are_evaluated_first(preset, runs, count):
    recorder = Recorder()
    optimizer = make(recorder, initial=points(count).numpy(), preset=preset, runs=runs)
    optimizer.run(count)
    assert_same(recorder.rows, points(count).repeat(runs, 1))
    optimizer.step()
    assert optimizer.archive_x.shape == (runs, 10, 4)


@every_mode
@pytest.mark.parametrize("count", [2, 10, 27])
def test_known_points_are_not_evaluated_and_come_back_unchanged(preset, runs, count):
    x = points(count)
    f = -line(x)
    f[1] = torch.tensor([0.123, 0.456])  # Better than anything that the objective can give.
    recorder = Recorder(lambda x: -line(x))
    optimizer = make(recorder, initial=(x, f), maximize=True, preset=preset, runs=runs)
    assert optimizer.n_evals == 0
    assert_same(optimizer.result().f, f[1:2])
    optimizer.run(max(10 - count, 1))
    assert not row_set(x) & row_set(recorder.rows) or count >= 10
    for run in optimizer.run(100).runs:
        assert_same((run.x, run.f), (x[1:2], f[1:2]))


def test_known_points_may_have_constraints():
    x = points(5)
    result = make(fenced_line, initial=(x, *fenced_line(x))).run(35)
    assert_same((result.f, result.g), fenced_line(result.x))
    with pytest.raises(ValueError, match="initial ones included"):
        make(fenced_line, initial=(x, line(x))).run(35)


def test_initial_spellings():
    two = [[0.1] * 4, [0.0] * 4]
    for initial in (two, tuple(two), (two, None), torch.tensor(two, requires_grad=True)):
        x = make(initial=initial, bounds=(0, [0.1] * 4)).ask()
        torch.testing.assert_close(x[:2], torch.tensor(two))
        assert x.double().max() <= 0.1
    assert_same(make(initial=torch.empty(0, 4)).ask(), make().ask())


@pytest.mark.parametrize(
    ("initial", "message"),
    [
        ([[0.5] * 4, [0.5, 2, 0.5, 0.5], [-1] * 4], r"row 1 has 2.0 outside \[0.0, 1.0\] for variable 1.*\[1, 2\]"),
        ([[torch.nan] * 4], "row 0 has nan"),
        ([[0.5] * 3], r"initial x must have shape \(k, 4\).*\(1, 3\)"),
        (([[0.5] * 4], [[1, 2, 3]]), r"initial f must have shape \(1, 2\).*\(1, 3\)"),
    ],
)
def test_bad_initial_points_are_refused(initial, message):
    with pytest.raises(ValueError, match=message):
        make(initial=initial)
