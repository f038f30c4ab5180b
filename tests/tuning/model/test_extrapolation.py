"""Forecasts of learning curves, against curves whose end is known and against scikit-learn."""

import math

import numpy as np
import pytest
from sklearn.linear_model import Ridge

from torchmocsop.tuning.model.extrapolation import Extrapolation, condensed, progress_of

STEPS = 30


def learnt(rows):
    """From functions that give the row at a step."""
    curves = [{step: row(step) for step in range(1, STEPS + 1)} for row in rows]
    return Extrapolation([condensed(curve, curve[STEPS], len(curve[1])) for curve in curves])


def forecast(extrapolation, row, steps, deviations=0.0):
    stage, rows = progress_of({step: row(step) for step in steps}, len(row(1)))
    return extrapolation.predict(stage, rows[None], deviations)[0]


@pytest.mark.parametrize("steps", [range(1, 3), range(1, 10), range(2, 15, 2)])
def test_one_curve_shows_that_a_lead_is_kept_time_multiplies_and_size_stays(steps):
    def training(accuracy, pace, size):
        return lambda step: [0.01 * (STEPS - step) - accuracy, pace * step, size]

    extrapolation = learnt([training(0.9, 2, 100)])
    assert forecast(extrapolation, training(0.6, 70, 5), steps) == pytest.approx([-0.6, 70 * STEPS, 5])
    assert forecast(extrapolation, training(0.6, 70, 5), steps, deviations=3)[2] == 5


def test_the_forecast_is_a_ridge_regression_on_value_and_recent_change():
    shapes = np.random.default_rng(0).uniform([-5, 1.5], [-4.5, 2], (13, 2))
    rows = [lambda step, a=a, b=b: [a + b * b / step**0.5 + a * a / (step + 9)] for a, b in shapes]
    now, half, end = (np.array([row(step)[0] for row in rows]) for step in (4, 2, STEPS))
    x, change = np.c_[now, now - half], (end - now)[1:]
    oracle = Ridge(0.5 * np.abs(change).mean() ** 2).fit(x[1:], change)
    assert forecast(learnt(rows[1:]), rows[0], range(1, 5)) == pytest.approx(now[0] + oracle.predict(x[:1]))


def test_two_deviations_cover_most_ends_of_noisy_curves_but_one_does_not():
    generator = np.random.default_rng(0)
    tables = -generator.random((230, 1)) + generator.normal(-0.1, 0.1, (230, STEPS)).cumsum(1)
    rows = [lambda step, table=table: [table[step - 1]] for table in tables]
    extrapolation = learnt(rows[:30])
    mean, upper = (np.array([forecast(extrapolation, row, range(1, 6), z)[0] for row in rows[30:]]) for z in (0, 1))
    errors = np.abs(tables[30:, -1] - mean) / (upper - mean)
    assert (errors < 2).mean() > 0.85 > (errors < 1).mean()


@pytest.mark.filterwarnings("error")
def test_unknown_and_infinite_metrics_spoil_no_others():
    extrapolation = learnt([lambda step: [-step, math.nan, step, 1], lambda step: [math.nan, math.nan, step, 1]])
    end = forecast(extrapolation, lambda step: [-step - 1, 1, math.inf, math.nan], range(1, 4))
    np.testing.assert_allclose(end, [-STEPS - 1, math.nan, math.inf, math.nan])
