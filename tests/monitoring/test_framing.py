import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from torchmocsop.monitoring.framing import enclose, inside, steady_limits

UNKNOWN = np.empty((0, 2))
LINE = np.array([[0.0, 1.0], [0.5, 0.5], [1.0, 0.0]])


@given(arrays(float, st.tuples(st.integers(0, 4), st.just(3)), elements=st.floats(-1e29, 1e29)))
def test_limits_hold_every_point_and_have_a_width(points):
    limits = enclose(points)
    assert (limits[0] < limits[1]).all()
    assert inside(points, limits).all()


def test_limits_are_round_numbers():
    assert enclose(np.array([[1e-6, 103.0], [1.0001, 187.0]])).tolist() == [[0, 100], [1, 190]]


def test_axes_stay_while_the_front_fills_them_and_follow_once_it_does_not():
    first = steady_limits(10 * LINE, UNKNOWN, None)
    assert np.array_equal(steady_limits(7 * LINE, UNKNOWN, first), first)
    assert np.array_equal(steady_limits(UNKNOWN, UNKNOWN, first), first)
    assert steady_limits(LINE, UNKNOWN, first).tolist() == [[0, 0], [1, 1]]
    assert steady_limits(LINE * [20, 9], UNKNOWN, first).tolist() == [[0, 0], [20, 10]]


def test_an_outlier_does_not_move_the_axes_off_the_true_front():
    front = np.concatenate([np.repeat(LINE, 5, axis=0), [[0.0, 300.0]]])
    assert steady_limits(front, LINE, enclose(100 * LINE)).tolist() == [[0, 0], [1, 1]]
