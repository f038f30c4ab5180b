import moocore
import pytest
import torch

from torchmocsop.algorithm.selection.hypervolume import contribution_merit

REFERENCE = [1e3, 1e3]


def sequential_cut(points, excess):
    for _ in range(excess):
        least = moocore.hv_contributions(points, ref=REFERENCE).argmin()
        points = torch.cat([points[:least], points[least + 1 :]])
    return points


@pytest.mark.parametrize("power", [0.3, 1, 3])
@pytest.mark.parametrize("excess", [1, 10, 40])
def test_the_cut_keeps_the_volume_that_one_removal_at_a_time_keeps(power, excess, device):
    first = torch.rand(100, generator=torch.Generator().manual_seed(excess), dtype=torch.float64)
    points = torch.stack([first, 1 - first**power], 1)
    competing = torch.arange(100) >= 20
    arguments = points.T[None], competing[None], torch.tensor([[excess]])
    merit = contribution_merit(*(one.to(device) for one in arguments))[0].cpu()
    kept, expected = points[merit.topk(80 - excess).indices], sequential_cut(points[competing], excess)
    whole, ours, theirs = (moocore.hypervolume(one, ref=REFERENCE) for one in (points[competing], kept, expected))
    assert not merit[~competing].any()
    assert whole - ours <= (1.1 if excess > 1 else 1) * (whole - theirs) + 1e-9


@pytest.mark.parametrize("copies", [2, 6, 30])
@pytest.mark.parametrize("copied", [0, 1, 3])
def test_one_of_many_equal_points_stays(copied, copies):
    points = torch.tensor([[0, 0.5, 0.9, 1], [1, 0.5, 0.4, 0]])[None, :, [0, 1, 2, 3] + [copied] * (copies - 1)]
    merit = contribution_merit(points, torch.ones(1, 3 + copies, dtype=torch.bool), torch.tensor([[copies]]))[0]
    assert sorted(points[0, 0, merit.topk(3).indices].tolist()) == [0, 0.5, 1]
