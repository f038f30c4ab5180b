import math
import statistics

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from torchmocsop import problems
from torchmocsop.indicators import igd, igd_plus


@given(st.integers(1, 20), st.integers(1, 20), st.sampled_from([1, 2, 3, 7, 50, 300]), st.integers(0, 1000))
def test_distances_match_plain_loops_with_ties_and_dominated_rows(n, n_front, n_obj, seed):
    rng = np.random.default_rng(seed)
    f, front = (rng.integers(-3, 4, (rows, n_obj)).tolist() for rows in (n, n_front))
    assert igd(f, front) == pytest.approx(statistics.mean(min(math.dist(a, r) for a in f) for r in front))
    plus = statistics.mean(min(math.dist(list(map(max, a, r)), r) for a in f) for r in front)
    assert igd_plus(f, front) == pytest.approx(plus)


@pytest.mark.parametrize(
    ("n_obj", "n", "expected"),
    [
        (3, 105, (0.018975, 0.050300, 0.203993)),
        (5, 126, (0.063325, 0.194899, 1.179108)),
        (6, 132, (0.081114, 0.255684, 1.748796)),
        (8, 156, (0.097272, 0.314875, 2.949002)),
        (10, 275, (0.109722, 0.422126, 4.537736)),
        (15, 135, (0.184513, 0.619411, 9.279040)),
    ],
)
def test_igd_of_the_papers_lattices_matches_platemo(n_obj, n, expected):
    suite = [problems.get(name, n_obj) for name in ("dtlz1", "dtlz2", "wfg4")]
    found = [igd(problem.pareto_front(n), problem.pareto_front()) for problem in suite]
    assert found == pytest.approx(expected, abs=5e-7)


def test_float32_far_from_the_origin_does_not_cancel():
    front = 4096 + torch.arange(60.0).view(30, 2)
    assert igd(front, front) == 0
    assert igd(front + torch.tensor([2**-10, 0]), front) == 2**-10


@pytest.mark.parametrize("unit", [1e-200, 1e200])
def test_any_units_work(unit):
    assert igd([[3 * unit, 4 * unit], [1e300, 1e300]], [[0, 0], [0, 0]]) / unit == pytest.approx(5)
    assert igd([[3 * unit, 4 * unit], [1e300, 1e300]], [[6 * unit, 8 * unit]]) / unit == pytest.approx(5)


def test_igd_plus_follows_each_objectives_direction():
    assert igd_plus([[1, 1]], [[4, 5]]) == 0
    assert igd_plus([[1, 1]], [[4, 5]], maximize=[True, False]) == 3
    assert igd_plus([[1, 1]], [[4, 5]], maximize=True) == 5
