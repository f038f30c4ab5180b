import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from torchmocsop import problems
from torchmocsop.indicators import estimate_hypervolume, hypervolume, normalized_hypervolume


def inclusion_exclusion(f, ref):
    subsets = (subset for size in range(1, len(f) + 1) for subset in itertools.combinations(f, size))
    return sum((-1) ** (len(subset) + 1) * (ref - np.max(subset, 0)).clip(0).prod() for subset in subsets)


@given(st.integers(1, 6), st.integers(1, 6), st.integers(0, 1000))
def test_volumes_match_inclusion_exclusion_with_ties_and_outsiders(n, n_obj, seed):
    f, ref = np.random.default_rng(seed).integers(-2, 5, (n, n_obj)), np.full(n_obj, 3)
    expected = inclusion_exclusion(f, ref)
    assert hypervolume(f, ref) == pytest.approx(expected)
    assert estimate_hypervolume(f, ref, n_samples=50_000) == pytest.approx(expected, rel=0.03)


@pytest.mark.parametrize("volume", [hypervolume, estimate_hypervolume])
def test_mixed_directions_keep_the_users_signs(volume):
    f = [[0.9, 10], [0.8, 5], [-1, 0], [5, 21]]
    assert volume(f, [0, 20], maximize=[True, False]) == pytest.approx(13, rel=1e-3)
    assert volume([[2, 3]], [0, 1], maximize=True) == pytest.approx(4)
    assert volume([[2, 3]], [0, 1]) == 0


def test_the_exact_volume_states_its_limit():
    assert hypervolume(np.zeros((1, 31)), np.full(31, 2)) == 2**31
    with pytest.raises(ValueError, match=r"at most 31 objectives.*got 32; estimate_hypervolume"):
        hypervolume(np.zeros((1, 32)), np.ones(32))


@pytest.mark.parametrize(("n", "n_obj", "limit"), [(14, 30, 12), (135, 15, 32), (275, 10, 100), (50_000, 8, 250)])
def test_a_front_that_would_take_minutes_is_refused(n, n_obj, limit):
    f = np.random.default_rng(0).dirichlet(np.ones(n_obj), n)
    with pytest.raises(ValueError, match=f"at most {limit} non-dominated rows.*use estimate_hypervolume"):
        hypervolume(f, np.ones(n_obj))


def test_dominated_repeated_and_outside_rows_do_not_count_toward_the_limit():
    rng = np.random.default_rng(0)
    front, ref = rng.dirichlet(np.ones(30), 5), np.ones(30)
    worse = np.tile(front, (500, 1)) + 0.1 * rng.random((2500, 30))
    f = np.concatenate([worse, front, front, 2 * np.eye(30)])
    assert hypervolume(f, ref) == pytest.approx(inclusion_exclusion(front, ref))


def test_any_size_lifts_the_limit(monkeypatch):
    monkeypatch.setattr("torchmocsop.indicators.volume._MOST_POINTS", {4: 5})
    f, ref = np.random.default_rng(0).dirichlet(np.ones(4), 6), np.ones(4)
    assert hypervolume(f[:5], ref) == pytest.approx(inclusion_exclusion(f[:5], ref))
    with pytest.raises(ValueError, match="at most 5"):
        hypervolume(f, ref)
    assert hypervolume(f, ref, any_size=True) == pytest.approx(inclusion_exclusion(f, ref))


@pytest.mark.parametrize("n_obj", [10, 50, 200])
def test_the_estimate_finds_volumes_that_are_a_sliver_of_their_box(n_obj):
    rng = np.random.default_rng(0)
    f, ref = rng.random((4, n_obj)), np.ones(n_obj)
    f = np.concatenate([f, f + rng.normal(0, 0.01, f.shape).clip(max=0)])
    estimate = estimate_hypervolume(np.tile(f, (9, 1)), ref, n_samples=100_000)
    assert estimate / inclusion_exclusion(f, ref) == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize(
    ("n", "n_obj", "exponent", "n_samples"),
    [(63, 3, 1, 100), (65, 4, 1, 20_000), (130, 5, 1, 20_000), (40, 9, 0.1, 5000)],
)
def test_the_estimate_is_unbiased_and_within_its_stated_error(n, n_obj, exponent, n_samples):
    f, ref = np.random.default_rng(1).random((n, n_obj)) ** exponent, np.ones(n_obj)
    exact, box = hypervolume(f, ref), (ref - f.min(0)).prod()
    errors = np.array([estimate_hypervolume(f, ref, n_samples=n_samples, seed=seed) - exact for seed in range(40)])
    assert abs(errors.mean()) < 4 * errors.std() / math.sqrt(len(errors))
    assert errors.std() < 1.3 * math.sqrt(exact * (box - exact) / n_samples)


def test_the_estimate_depends_on_its_seed_alone():
    f, ref = np.random.default_rng(0).random((20, 4)), np.ones(4)
    first, same, other = (estimate_hypervolume(f, ref, n_samples=1_100_000, seed=seed) for seed in (1, 1, 2))
    assert first == same != other
    assert first == pytest.approx(hypervolume(f, ref), abs=2e-3)


@pytest.mark.parametrize(
    ("n_obj", "n", "linear", "spherical"),
    [
        (3, 105, 0.844401, 0.563024),
        (5, 126, 0.974960, 0.794849),
        (6, 132, 0.989145, 0.854421),
        (8, 156, 0.997581, 0.924066),
        (10, 275, 0.99967, 0.9698),
        (15, 135, 0.99991, 0.9906),
    ],
)
def test_normalised_volume_of_the_papers_lattices_matches_platemo(n_obj, n, linear, spherical):
    for name, expected in (("dtlz1", linear), ("dtlz2", spherical), ("wfg4", spherical)):
        problem = problems.get(name, n_obj)
        f, front = problem.pareto_front(n), problem.pareto_front()
        four_standard_errors = 4 * math.sqrt(expected * (1 - expected) / 1e6)
        assert normalized_hypervolume(f, front) == pytest.approx(expected, abs=four_standard_errors)
        if n_obj <= 6:
            exact = (
                normalized_hypervolume(f, front) if n_obj == 3 else hypervolume(f / front.amax(0) / 1.1, [1] * n_obj)
            )
            assert exact == pytest.approx(expected, abs=5e-7)


def test_normalisation_starts_at_zero_or_the_best_negative_value():
    front = [[0, 1], [1, 0]]
    assert normalized_hypervolume([[0.55, 0.55], [0, 1.2]], front) == pytest.approx(0.25)
    assert normalized_hypervolume([[-1, 0.55], [0.1, 0]], front) == pytest.approx(0.75)
    assert normalized_hypervolume([[-0.55, 0.55]], [[0, 1], [-1, 0]], maximize=[True, False]) == pytest.approx(0.25)
    assert normalized_hypervolume([[2, 2]], front) == 0
    assert normalized_hypervolume([[-1, -1]], [[-3, -2], [-2, -3]]) == 0
