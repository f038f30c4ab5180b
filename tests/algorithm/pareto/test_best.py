import pytest
import torch

from tests.runtime.support import Recorder, assert_same, every_mode, fenced_line, line, make, row_set, undominated
from torchmocsop.algorithm.pareto.best import spread_rows


@every_mode
@pytest.mark.parametrize("cap", [True, 200])
def test_the_result_is_the_best_of_everything_evaluated(preset, runs, cap):
    recorder = Recorder(fenced_line)
    options = {"preset": preset, "runs": runs}
    optimizer, plain = make(recorder, keep_best=cap, **options), make(fenced_line, **options)
    result = optimizer.run(325)
    everything = torch.cat([batch.view(runs, -1, 4) for batch in recorder.batches], 1)
    for run, x in zip(result.runs, everything, strict=True):
        x = x[x[:, 0] >= 0.4]
        assert row_set(run.x) == row_set(x[undominated(line(x))])
        assert len(run.x) > 10
    plain.run(325)
    assert_same(optimizer.archive_x, plain.archive_x)


def test_the_cap_holds_and_keeps_the_ends():
    recorder = Recorder(lambda x: torch.stack([x[:, 0], -x[:, 0]], 1))
    result = make(recorder, keep_best=25, pop_size=40).run(1005)
    assert len(result.f) == 25
    assert_same(result.f[[0, -1], 0], torch.stack(recorder.rows[:, 0].aminmax()))
    assert result.f[:, 0].diff().max() < 2 / 16


def test_known_points_count_as_evaluated():
    x = torch.linspace(0, 1, 30)[:, None].repeat(1, 4)
    assert len(make(None, initial=(x, torch.stack([x[:, 0], -x[:, 0]], 1)), keep_best=True).result().x) == 30


@pytest.mark.parametrize("n_obj", [2, 20])
def test_thinning_favours_sparse_regions(n_obj):
    t = torch.cat([torch.linspace(0, 0.001, 1000), torch.linspace(0.1, 1, 10)])
    rows = spread_rows(torch.stack([t, 1 - t] * (n_obj // 2), 1), 20)
    assert len(set(rows.tolist())) == 20
    assert set(range(1000, 1010)) <= set(rows.tolist())
