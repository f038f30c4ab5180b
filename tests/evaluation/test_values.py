import numpy as np
import pytest
import torch

from tests.runtime.support import answer, assert_same, assert_same_result, fenced_line, line, make

WEIGHT = torch.ones((), requires_grad=True)
BUFFER = torch.empty(20, 2)


def scribbling(x):
    f = line(x)
    x.fill_(torch.nan)
    return f


def read_only(x):
    f = line(x).numpy()
    f.flags.writeable = False
    return f


FORMS = {
    "float64": lambda x: line(x).double(),
    "array": lambda x: line(x).numpy(),
    "array with negative strides": lambda x: line(x).flip(0).numpy()[::-1],
    "read-only array": read_only,
    "list": lambda x: line(x).tolist(),
    "list of tensors": lambda x: list(line(x) * WEIGHT),
    "list of lists of scalars": lambda x: [list(row) for row in line(x)],
    "list of arrays": lambda x: list(line(x).numpy()),
    "requires grad": lambda x: line(x) * WEIGHT,
    "no constraints": lambda x: (line(x), None),
    "writes into its input": scribbling,
    "reuses its output": lambda x: BUFFER[: len(x)].copy_(line(x)),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.filterwarnings("error")
def test_every_form_of_output_gives_the_same_search(form):
    expected = make(runs=2, preset="paper").run(50)
    automatic, manual = (make(FORMS[form], runs=2, preset="paper", batch_size=8) for _ in range(2))
    assert_same_result(automatic.run(50), expected)
    while manual.n_evals < 50:
        answer(manual, FORMS[form])
    assert_same_result(manual.result(), expected)
    assert not automatic.archive_f.requires_grad
    assert not manual.archive_f.requires_grad


def test_lists_keep_double_precision():
    optimizer = make(None, dtype=torch.float64)
    optimizer.tell([[0.1, 1e-300]] * len(optimizer.ask()))
    assert optimizer.result().f[0].tolist() == [0.1, 1e-300]


def test_one_objective_or_one_constraint_may_be_a_vector():
    result = make(lambda x: (x.sum(1), 0.5 - x[:, 0]), n_obj=1).run(30)
    assert result.f.shape[1] == result.g.shape[1] == 1


@pytest.mark.parametrize("missing", [[[None, 1]] + [[0, 1]] * 9, np.ma.masked_equal([[7, 1]] + [[0, 1]] * 9, 7)])
def test_missing_values_are_failures(missing):
    optimizer = make(None)
    optimizer.ask()
    with pytest.warns(UserWarning, match="NaN for 1 of 10"):
        optimizer.tell(missing)


@pytest.mark.parametrize(
    ("spoil", "error", "message"),
    [
        (lambda f, g: (f.T, g), ValueError, r"\(10, 2\).*got \(2, 10\)"),
        (lambda f, g: (f[:, :1], g), ValueError, r"\(10, 2\).*got \(10, 1\)"),
        (lambda f, g: (f[:9], g), ValueError, r"\(10, 2\).*got \(9, 2\)"),
        (lambda f, g: tuple(f.T), ValueError, "stack the objectives"),
        (lambda f, g: (f, g[:9]), ValueError, r"\(10, C\).*got \(9, 1\)"),
        (lambda f, g: (f, None), ValueError, r"\(10, 1\).*got none"),
        (lambda f, g: (f, f), ValueError, r"\(10, 1\).*got \(10, 2\)"),
        (lambda f, g: ([[1, 2], [3]], g), ValueError, "rows of one length"),
        (lambda f, g: (None, g), TypeError, "f must be real numbers.*None"),
        (lambda f, g: ({"loss": 1}, g), ValueError, "dict must have 2 names.*loss"),
        (lambda f, g: (f * 1j, g), TypeError, "f must be real numbers"),
        (lambda f, g: ([["1", "2"]] * 10, g), TypeError, "f must be real numbers"),
    ],
)
def test_refused_values_leave_the_batch_open(spoil, error, message):
    spoiling = False
    optimizer = make(lambda x: spoil(*fenced_line(x)) if spoiling else fenced_line(x), preset="paper")
    optimizer.run(10)
    x, spoiling = optimizer.ask(), True
    with pytest.raises(error, match=message):
        optimizer.run(20)
    with pytest.raises(error, match=message):
        optimizer.tell(*spoil(*fenced_line(x)))
    optimizer.tell(*fenced_line(x))
    expected = make(fenced_line, preset="paper")
    expected.run(20)
    assert_same(optimizer.archive_x, expected.archive_x)
