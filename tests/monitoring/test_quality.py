import math

import moocore
import numpy as np
import pytest
import torch

from torchmocsop import indicators, problems
from torchmocsop.monitoring.quality import QUICK, Quality, measure, score


def sphere(n, n_obj, seed=0):
    points = torch.rand(n, n_obj, dtype=torch.float64, generator=torch.Generator().manual_seed(seed))
    return 1.02 * points / points.norm(dim=1, keepdim=True)


def test_mixed_directions_keep_the_users_reference_point():
    front = torch.tensor([[0.9, 10], [0.8, 5]], dtype=torch.float64)
    quality = measure([front], maximize=[True, False], pareto_front=None, reference_point=[0, 20])
    assert quality == Quality(None, None, pytest.approx(13), True, False, (0, 20))


def test_without_a_reference_point_one_is_put_beyond_the_front():
    front = torch.tensor([[10.0, 5.0, 0.0], [0.0, 5.0, 0.0]])
    quality = measure([front], maximize=[True, False, False], pareto_front=None, reference_point=None)
    assert quality.reference_point == pytest.approx((-1, 5.5, 0.1))
    assert quality.hv == pytest.approx(11 * 0.5 * 0.1)


def test_a_known_front_gives_medians_and_the_normalised_volume_unless_a_reference_is_given():
    true_front = torch.tensor([[0.0, -1.0], [1.0, 0.0]], dtype=torch.float64)
    fronts = [true_front + torch.tensor([shift, 0]) for shift in (0.0, 0.25, 0.5)]
    options = {"maximize": [False, True], "pareto_front": true_front}
    quality = measure(fronts, reference_point=None, **options)
    assert (quality.igd, quality.igd_plus, quality.hv_normalized) == (0.25, 0.25, True)
    assert quality.hv == pytest.approx(0.85 * 0.1 / 1.1**2)
    assert measure(fronts, reference_point=[1, -2], **options).hv == 0.75


def test_runs_without_a_feasible_point_count_as_worst():
    front, empty = sphere(5, 2), torch.empty(0, 2)
    options = {"maximize": [False] * 2, "pareto_front": front, "reference_point": None}
    assert measure([front, empty, front], **options).igd == 0
    assert measure([front, empty, empty], **options) == Quality(None, None, 0, True, True, None)
    assert measure([empty], **options | {"pareto_front": None}) == Quality(None, None, 0, True, False, None)


@pytest.mark.parametrize(("n", "n_obj", "exact"), [(1, 1, True), (126, 5, True), (12, 30, True), (45, 8, False)])
def test_the_volume_is_exact_while_that_is_cheap(n, n_obj, exact):
    front, reference = sphere(n, n_obj), [1.1] * n_obj
    quality = measure([front], maximize=[False] * n_obj, pareto_front=None, reference_point=reference)
    assert quality.hv_exact is exact
    expected = 0.08 if n_obj == 1 else moocore.hypervolume(front.numpy(), ref=reference)
    assert quality.hv == pytest.approx(expected, rel=1e-12 if exact else 5e-3)


def test_fifty_objectives_get_a_seeded_estimate():
    options = {"maximize": [False] * 50, "pareto_front": None, "reference_point": [1.0] * 50}
    quality = measure([torch.full((1, 50), 0.5)], **options)
    assert not quality.hv_exact
    assert math.isclose(quality.hv, 0.5**50)
    assert measure([sphere(20, 50)], **options) == measure([sphere(20, 50)], **options)


def test_quick_scores_of_many_runs_are_close_to_the_full_ones():
    true_front, fronts = problems.DTLZ2(n_obj=5).pareto_front(), [sphere(126, 5, seed) for seed in range(9)]
    scores = score(fronts, maximize=[False] * 5, pareto_front=true_front, reference_point=None, effort=QUICK)
    for name, indicator in (("igd", indicators.igd), ("hv", indicators.normalized_hypervolume)):
        full = [indicator(front, true_front) for front in fronts]
        for level in (0.25, 0.5, 0.75):
            assert scores.quantile(name, level) == pytest.approx(np.quantile(full, level), rel=0.03)
