import pytest
import torch

from torchmocsop.algorithm.selection.directions import reference_directions
from torchmocsop.algorithm.selection.rounding import lattice_of, round_to


@pytest.mark.parametrize(("n", "n_obj"), [(400, 2), (496, 3), (1001, 5)])
def test_a_point_gets_the_direction_nearest_on_the_simplex(n, n_obj, device):
    weights = reference_directions(n, n_obj)
    points = torch.rand(2, n_obj, 300, generator=torch.Generator().manual_seed(0), dtype=torch.float64) ** 2
    lattice = lattice_of(weights, points.to(device).device)
    found = round_to(lattice, points.to(device)).cpu()
    nearest = torch.cdist((points / points.sum(1, keepdim=True)).mT, weights.expand(2, -1, -1)).argmin(2)
    assert torch.equal(found, nearest)


@pytest.mark.parametrize(("n", "n_obj"), [(1500, 3), (3000, 6)])
def test_a_lattice_with_gaps_still_finds_each_direction(n, n_obj):
    weights = reference_directions(n, n_obj)
    assert round_to(lattice_of(weights, weights.device), 3 * weights.T[None] + 0.01)[0].tolist() == list(range(n))


def test_the_origin_and_failed_points_get_some_direction():
    lattice = lattice_of(reference_directions(496, 3), torch.device("cpu"))
    found = round_to(lattice, torch.tensor([0, torch.nan]).expand(1, 3, 2))
    assert ((found >= 0) & (found < 496)).all()


@pytest.mark.parametrize(("n", "n_obj"), [(105, 3), (500, 3), (770, 10), (500, 1)])
def test_few_or_irregular_directions_have_no_lattice(n, n_obj):
    assert lattice_of(reference_directions(n, n_obj), torch.device("cpu")) is None
