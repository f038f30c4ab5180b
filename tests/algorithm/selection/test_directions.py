import itertools

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from torchmocsop.algorithm.selection import directions
from torchmocsop.algorithm.selection.directions import lattice, reference_directions


def plain_layer(divisions, n_obj):
    rows = [row for row in itertools.product(range(divisions + 1), repeat=n_obj) if sum(row) == divisions]
    return torch.tensor(rows, dtype=torch.float64) / divisions


def nearest_neighbour_distances(points):
    return torch.cdist(points, points).fill_diagonal_(torch.inf).amin(1)


@pytest.mark.parametrize(
    ("n", "n_obj", "outer", "inner"),
    [(7, 2, 6, 0), (105, 3, 13, 0), (496, 3, 30, 0), (126, 5, 5, 0), (132, 6, 4, 1), (156, 8, 3, 2)],
)
def test_lattice_sizes_give_the_two_layer_lattice_in_order(n, n_obj, outer, inner):
    expected = plain_layer(outer, n_obj)
    if inner:
        expected = torch.cat([expected, plain_layer(inner, n_obj) / 2 + 1 / (2 * n_obj)])
    assert torch.equal(reference_directions(n, n_obj), expected)
    assert torch.equal(lattice(n, n_obj), expected.clamp_min(1e-6))


@pytest.mark.parametrize(
    ("max_points", "n_obj", "count"),
    [
        (100, 3, 91),
        (275, 10, 275),
        (135, 15, 135),
        (4845, 5, 4845),
        (10_000, 3, 9870),
        (10_000, 8, 6435),
        (10_000, 10, 7007),
        (10_000, 15, 6120),
        (10_000, 50, 2550),
        (2, 5, 2),
        (10, 1, 1),
    ],
)
def test_lattice_is_the_largest_that_fits(max_points, n_obj, count):
    points = lattice(max_points, n_obj)
    assert points.shape == (count, n_obj)


def check_directions(n, n_obj):
    points = reference_directions(n, n_obj)
    assert points.shape == (n, n_obj)
    assert points.min() >= 0
    assert (points.sum(1) - 1).abs().max() < 1e-12
    if n_obj > 1:
        assert len(points.round(decimals=4).unique(dim=0)) == n
    if n >= n_obj:
        assert (points.amax(0) == 1).all()


@given(st.integers(2, 130), st.integers(1, 12))
def test_any_size_is_kept_exactly_with_distinct_directions_and_the_axes(n, n_obj):
    check_directions(n, n_obj)


@pytest.mark.parametrize(("n", "n_obj"), [(20_000, 5), (1500, 3), (2000, 12), (49, 50), (51, 50), (200, 60), (5, 1)])
def test_extreme_sizes(n, n_obj):
    check_directions(n, n_obj)


@pytest.mark.parametrize(("n", "n_obj", "smaller"), [(100, 3, 91), (200, 3, 190), (100, 5, 85), (200, 10, 110)])
def test_sizes_between_lattices_are_even_and_cover_more_than_the_smaller_lattice(n, n_obj, smaller):
    points, probes = reference_directions(n, n_obj), lattice(3000, n_obj)
    gaps = nearest_neighbour_distances(points)
    assert gaps.min() > 0.6 * gaps.max()
    assert torch.cdist(probes, points).amin(1).mean() < torch.cdist(probes, lattice(smaller, n_obj)).amin(1).mean()
    assert (points.mean(0) * n_obj - 1).abs().max() < 0.1


def test_fewer_directions_than_objectives_are_orthogonal_and_ignore_no_objective():
    assert ((reference_directions(3, 8) > 0).sum(0) == 1).all()


@pytest.mark.parametrize(("n", "n_obj"), [(40, 3), (40, 6), (3, 6), (21, 3), (4, 1)])
def test_global_settings_neither_matter_nor_change(n, n_obj):
    expected, expected_lattice = reference_directions(n, n_obj), lattice(n, n_obj)
    directions._cached_directions.cache_clear()
    random_state = torch.get_rng_state()
    torch.set_default_device("meta")
    torch.set_default_dtype(torch.float16)
    try:
        found, found_lattice = reference_directions(n, n_obj), lattice(n, n_obj)
    finally:
        torch.set_default_device(None)
        torch.set_default_dtype(torch.float32)
    assert torch.equal(found, expected)
    assert torch.equal(found_lattice, expected_lattice)
    assert torch.equal(torch.get_rng_state(), random_state)


def test_callers_cannot_spoil_the_cache():
    with torch.inference_mode():
        reference_directions(17, 3).zero_()
    again = reference_directions(17, 3)
    assert not again.is_inference()
    assert again.sum().item() == pytest.approx(17)
