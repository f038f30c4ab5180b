"""The rules that all indicators share."""

import math

import numpy as np
import pytest
import torch

from torchmocsop.indicators import estimate_hypervolume, hypervolume, igd, igd_plus, normalized_hypervolume

F = [[1.0, 2.0], [2.0, 0.5]]
FRONT = [[0.0, 3.0], [3.0, 0.0]]
REF = [3.0, 4.0]

each_indicator = pytest.mark.parametrize(
    ("indicator", "target", "of_nothing"),
    [
        (igd, FRONT, math.inf),
        (igd_plus, FRONT, math.inf),
        (normalized_hypervolume, FRONT, 0),
        (hypervolume, REF, 0),
        (estimate_hypervolume, REF, 0),
    ],
)


@each_indicator
def test_failed_rows_are_left_out(indicator, target, of_nothing):
    failed = [[math.nan, 0], [math.inf, 0], [0, -math.inf]]
    assert indicator(F + failed, target) == indicator(F, target) != of_nothing
    for nothing in (failed, [], torch.empty(0, 2)):
        assert indicator(nothing, target) == of_nothing


@each_indicator
def test_any_container_gives_the_same_float_and_is_left_unchanged(indicator, target, of_nothing, device):
    expected = indicator(F, target)
    assert type(expected) is float
    for convert in (
        np.array,
        np.asfortranarray,
        lambda values: torch.tensor(values, dtype=torch.float64, device=device),
        lambda values: torch.tensor(values, dtype=torch.bfloat16, device=device, requires_grad=True),
    ):
        f, other = convert(F), convert(target)
        assert indicator(f, other) == indicator(list(f), list(other)) == expected
        assert (f.tolist(), other.tolist()) == (F, target)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: igd([[1, 2, 3]], FRONT), ValueError, r"f must have shape \(n, 2\) to match front, got \(1, 3\)"),
        (lambda: igd([1, 2], FRONT), ValueError, r"f must have shape \(n, 2\).*got \(2,\)"),
        (lambda: igd([[1, 2], [3]], FRONT), ValueError, "f must have rows of equal length"),
        (lambda: igd([["1", "2"]], FRONT), TypeError, "f must hold real numbers"),
        (lambda: igd(F, None), TypeError, "front must hold real numbers, got None"),
        (lambda: igd(F, []), ValueError, "front must have shape.*at least one point"),
        (lambda: igd(F, [[0, math.nan]]), ValueError, "front must be finite, got nan"),
        (lambda: hypervolume(F, [1, math.inf]), ValueError, "ref must be finite, got inf"),
        (lambda: hypervolume(F, FRONT), ValueError, r"ref must have shape \(M,\).*got \(2, 2\)"),
        (lambda: hypervolume(F, [1, 1, 1]), ValueError, r"\(n, 3\) to match ref, got \(2, 2\)"),
        (lambda: hypervolume(F, REF, [True]), ValueError, r"maximize must be one bool or 2.*got \[True\]"),
        (lambda: hypervolume(F, REF, ["max", "min"]), TypeError, "maximize must hold bools"),
        (lambda: estimate_hypervolume(F, REF, n_samples=0), ValueError, "n_samples must be at least 1, got 0"),
        (lambda: normalized_hypervolume(F, FRONT, seed=0.5), TypeError, "seed must be an integer, got 0.5"),
    ],
)
def test_mistakes_are_named(call, error, message):
    with pytest.raises(error, match=message):
        call()
