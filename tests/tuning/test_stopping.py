"""The stopping rule, on curves whose ends are known, and against moocore's dominance and hypervolume."""

import math
import pickle

import moocore
import numpy as np
import pytest

from torchmocsop.tuning.stopping import Stopper

pytestmark = pytest.mark.filterwarnings("error")
STEPS = 40


def training(error, *constants):
    return lambda step: [error + 0.5 / step, *constants]


def run(stopper, row, steps=range(1, STEPS + 1)):
    """The step at which the training ended, which the stopper is told."""
    rule, curve = pickle.loads(pickle.dumps(stopper.rule())), {}
    for step in steps:
        curve[step] = row(step)
        if rule.stops(curve):
            stopper.add(curve)
            return step
    stopper.add(curve, curve[step])
    return step


def after(*rows, n_obj=2, max_steps=STEPS):
    stopper = Stopper(n_obj, max_steps)
    for row in rows:
        stopper.add({step: row(step) for step in range(1, STEPS + 1)}, row(STEPS))
    return stopper


@pytest.mark.parametrize("max_steps", [STEPS, None])
def test_a_small_model_goes_on_however_inaccurate_and_a_large_one_does_not(max_steps):
    stopper = after(*(training(0.1 + 0.01 * k, 100 + k) for k in range(5)), max_steps=max_steps)
    assert run(stopper, training(0.8, 200)) <= 3
    assert run(stopper, training(0.9, 99.9)) == STEPS


def test_time_is_compared_at_the_same_step():
    def timed(error, pace):
        return lambda step: [error + 0.5 / step, pace * step]

    stopper = after(timed(0.1, 1.0), timed(0.05, 3.0))
    assert run(stopper, timed(0.5, 2.0)) <= 5, "its time so far is less than the others' in all"
    assert run(stopper, timed(0.5, 0.9)) == STEPS


@pytest.mark.parametrize("n_obj", [1, 2, 4])
def test_where_curves_keep_their_order_the_whole_front_survives_and_steps_are_saved(n_obj):
    generator, stopper = np.random.default_rng(0), Stopper(n_obj, STEPS)
    ends = generator.random((80, n_obj)) + generator.random((80, 1))
    steps = np.array([run(stopper, training(*end)) for end in ends])
    assert (steps[moocore.is_nondominated(ends)] == STEPS).all()
    assert steps.mean() < 0.6 * STEPS


def test_where_noisy_curves_cross_little_hypervolume_is_lost():
    generator, stopper = np.random.default_rng(0), Stopper(2, STEPS)
    ends, lags = generator.random((100, 2)), generator.uniform(0.5, 2, 100)

    def noisy(end, lag):
        return lambda step: [end[0] + lag * (math.exp(-step / 6) + generator.normal(0, 0.005)), end[1]]

    steps = np.array([run(stopper, noisy(*pair)) for pair in zip(ends, lags, strict=True)])
    assert moocore.hypervolume(ends[steps == STEPS], ref=1) > 0.97 * moocore.hypervolume(ends, ref=1)
    assert steps.mean() < 0.5 * STEPS


def test_a_slow_starter_gets_its_turn_while_nothing_completes_but_a_hopeless_trial_never():
    def slow(step):
        return [-1 + 0.54 / step - 0.002 * step, 1]

    stopper = after(training(-1, 1))
    steps = [run(stopper, slow) for _ in range(60)]
    assert steps[0] < STEPS == max(steps)
    stopper.add({10**6: slow(1)})
    assert run(stopper, training(5, 1)) <= 3


@pytest.mark.parametrize(("scale", "shift"), [(1e-9, 0), (1e12, 0), (1, -1e3)])
def test_units_do_not_matter(scale, shift):
    def decisions(scale, shift):
        stopper, ends = Stopper(2, STEPS), np.random.default_rng(1).random((25, 3))
        return [run(stopper, lambda step, e=e: [scale * (e[0] + e[2] / step - 9) + shift, e[1]]) for e in ends]

    assert decisions(scale, shift) == decisions(1, 0)


def test_a_limit_that_will_be_broken_stops_a_trial_that_is_within_it_so_far():
    def timed(error, pace):
        return lambda step: [error + 0.5 / step, pace * step - 100]

    stopper = after(timed(0.5, 1), timed(0.4, 2), timed(0.45, 1.5), timed(0.3, 3), n_obj=1)
    assert run(stopper, timed(0.1, 5)) * 5 < 100
    assert run(stopper, timed(0.1, 2.2)) == STEPS


def test_while_none_is_feasible_only_those_that_come_closer_go_on():
    stopper = after(training(0.1, 5), n_obj=1)
    assert [run(stopper, training(0.9, excess)) == STEPS for excess in (6, 4, 4.5, -1)] == [False, True, False, True]


def test_a_diverged_trial_stops_and_one_without_an_objective_goes_on():
    stopper = after(training(0.1, 1))
    assert run(stopper, training(math.inf, 0)) <= 3
    assert run(stopper, training(1e20, 1)) <= 3
    assert run(stopper, training(math.nan, 2)) == STEPS
    assert run(stopper, training(0.05, 1)) == STEPS


def test_reports_may_skip_the_steps_of_the_checks():
    assert run(after(training(0.1, 1)), training(0.9, 2), range(9, STEPS, 9)) == 9


def test_the_rule_stays_small_in_a_long_study():
    stopper = Stopper(2, 10)
    for x in np.linspace(0, 1, 600):
        stopper.add({step: [x + 1 / step, -x] for step in range(1, 11)}, [x + 0.1, -x])
    assert len(pickle.dumps(stopper.rule())) < 20_000
