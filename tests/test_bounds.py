"""Bounds in the styles of other libraries."""

import pickle

import numpy as np
import pytest
import torch
from scipy.optimize import Bounds

from tests.runtime.support import line, make
from torchmocsop import Float, problems

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("bounds", [[(0, 1), (10, 20)], ((0, 1), (10, 20)), [[0, 1], [10, 20]]])
@pytest.mark.parametrize(
    "wrap", [lambda b: make(bounds=b), lambda b: make(problems.Problem(line, bounds=b, n_obj=2), bounds=None)]
)
def test_a_form_like_scipys_keeps_its_reading_and_gets_one_warning(bounds, wrap):
    with pytest.warns(UserWarning, match=r"\[0, 10\] by \[1, 20\].*bounds=\(\[0.0, 10.0\], \[1.0, 20.0\]\)") as caught:
        optimizer = wrap(bounds)
    assert len(caught) == 1
    assert pickle.loads(pickle.dumps(optimizer)).ask()[:, 0].max() > 1


@pytest.mark.parametrize("bounds", [[(-5, 5)] * 2, np.array([[-5, 5]] * 2), ([-5, 5], [-5, 5])])
def test_the_same_pair_twice_is_doubted_in_any_form(bounds):
    with pytest.warns(UserWarning, match=r"SciPy, write bounds=\(\[-5.0, -5.0\], \[5.0, 5.0\]\)"):
        make(bounds=bounds)


@pytest.mark.parametrize(
    "bounds",
    [
        ([0, 1], [10, 20]),
        torch.tensor([[0, 1], [10, 20]]),
        Bounds([0, 1], [10, 20]),
        [(0, 0), (10, 20)],
        [(0, 1), (1, 20)],
    ],
)
def test_bounds_beyond_doubt_get_no_warning(bounds):
    assert make(bounds=bounds).ask()[:, 1].max() > 10


@pytest.mark.parametrize(
    ("bounds", "advice"),
    [
        ([(0, 10), (1, 2)], r"SciPy, write bounds=\(\[0.0, 1.0\], \[10.0, 2.0\]\)"),
        ([(0, 1)], r"zip\(\*bounds\)"),
        (np.array([[0, 1]] * 3), r"zip\(\*bounds\)"),
        ((np.zeros((2, 3)), np.ones((2, 3))), "size="),
        ((0, torch.ones(4, 5)), "size="),
        (np.ones((4, 5)), "size="),
        ({"a": (0, 1)}, "variables="),
        ([Float(0, 1), Float(0, 1)], "variables="),
    ],
)
def test_a_refusal_gives_the_spelling_that_works(bounds, advice):
    with pytest.raises(ValueError, match=advice):
        make(bounds=bounds)
