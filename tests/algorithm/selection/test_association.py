import pytest
import torch

from torchmocsop.algorithm.selection.association import along_and_across, associate, prepare_directions, to_unit
from torchmocsop.algorithm.selection.directions import reference_directions


def case(n_directions, n_obj, device):
    points = torch.rand(2, n_obj, 400, generator=torch.Generator().manual_seed(0)).to(device)
    return points, prepare_directions(reference_directions(n_directions, n_obj), points)


@pytest.mark.parametrize(("n_directions", "n_obj"), [(105, 3), (275, 10), (5000, 2), (60, 50)])
def test_each_point_gets_the_direction_of_least_perpendicular_distance(n_directions, n_obj, device):
    points, directions = case(n_directions, n_obj, device)
    niche = associate(to_unit(points), directions)
    exact = to_unit(directions.unit.double()[None])[0]
    squared = points.double().square().sum(1).unsqueeze(-1) - (points.double().mT @ exact).square()
    least = squared.amin(-1).clamp(min=0).sqrt()
    torch.testing.assert_close(along_and_across(points, directions, niche)[1].double(), least, rtol=0, atol=2e-5)


def test_reduced_precision_matmul_does_not_change_the_association(device):
    points, directions = case(496, 3, device)
    expected, precision = associate(to_unit(points), directions), torch.get_float32_matmul_precision()
    torch.set_float32_matmul_precision("medium")
    try:
        with torch.autocast(device.type, dtype=torch.bfloat16):
            assert torch.equal(associate(to_unit(points), directions), expected)
    finally:
        torch.set_float32_matmul_precision(precision)
