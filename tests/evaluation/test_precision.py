import pytest
import torch

from tests.runtime.support import answer, line, make
from torchmocsop import pointwise

LOSSY = {
    "offset": lambda x: line(x).double() + 1e9,
    "underflow": lambda x: line(x).double().numpy() * [1, 1e-60],
    "point by point": pointwise(lambda point: [point[0].item(), 1e7 - point[1].item()]),
    "one of a list": [lambda x: x[:, 0], lambda x: x[:, 1].double() - 1e9],
}


@pytest.mark.parametrize("kind", LOSSY)
def test_values_that_float32_merges_get_one_warning(kind):
    with pytest.warns(UserWarning, match="can hardly tell apart; pass dtype=torch.float64") as caught:
        make(LOSSY[kind]).run(50)
    assert len(caught) == 1


def test_told_values_are_watched_too():
    with pytest.warns(UserWarning, match="between 1000000000"):
        answer(make(None), LOSSY["offset"])


@pytest.mark.filterwarnings("error")
def test_float64_constants_and_ordinary_values_get_no_warning():
    assert make(LOSSY["offset"], dtype=torch.float64).run(50).f[:, 0].unique().numel() > 1
    make(lambda x: x[:, :2].double().sin().square() + x[:, :2].double().cos().square()).run(50)
    make(lambda x: (x[:, :2].sin().square() + x[:, :2].cos().square()).numpy()).run(50)
    make(lambda x: line(x).double().numpy() * [1e-20, 1e20] + [0, 1e22]).run(50)
