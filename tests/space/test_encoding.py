import json
import math

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from torchmocsop.space.encoding import Encoding
from torchmocsop.space.space import Space
from torchmocsop.space.variables import Binary, Choice, Float, Int

CPU = torch.device("cpu")
DTYPES = [torch.float32, torch.float64]
NETWORK = {
    "width": Int(8, 512, step=8, log=True, size=(2, 3), when={"use": True}),
    "lr": Float(1e-5, 1e-1, log=True),
    "use": Binary(size=2),
    "opt": Choice(["sgd", "adam", (3, 3), None]),
    "momentum": Float(0.5, 0.99, when={"opt": ["sgd", None]}),
    "dropout": Float(0, 0.5, step=0.1),
    "shift": Int(-3, 4),
}


def encoded(variables, dtype=torch.float32):
    return Encoding(variables, dtype, CPU)


def sample(encoding, n):
    """Rows from all over the box, after those of its two corners."""
    lower, upper = encoding.lower, encoding.upper
    shares = torch.rand(n, len(lower), generator=torch.Generator().manual_seed(0), dtype=lower.dtype)
    return encoding.rows(torch.cat([lower[None], upper[None], torch.lerp(lower, upper, shares)]))


@pytest.mark.parametrize("dtype", DTYPES)
def test_the_objective_gets_what_params_says_in_the_promised_types(dtype):
    encoding = encoded(NETWORK, dtype)
    rows = sample(encoding, 50)
    batch = encoding.batch(rows)
    assert {name: (tuple(part.shape[1:]), part.dtype) for name, part in batch.items()} == {
        "width": ((2, 3), torch.int64),
        "use": ((2,), torch.bool),
        **dict.fromkeys(("lr", "momentum", "dropout"), ((), dtype)),
        **dict.fromkeys(("opt", "shift"), ((), torch.int64)),
    }
    for index, row in enumerate(rows):
        params, own = encoding.params(row), {name: part[index].tolist() for name, part in batch.items()}
        assert params["opt"] is NETWORK["opt"].choices[own["opt"]]
        assert params["dropout"] in (0, 0.1, 0.2, 0.3, 0.4, 0.5)
        assert own["dropout"] == torch.tensor(params["dropout"], dtype=dtype)
        assert all(params[name] == own[name] for name in ("lr", "use", "shift"))
        assert params.get("momentum", 0.5) == own["momentum"]
        assert ("momentum" in params) == (params["opt"] in ("sgd", None))
        for used, widths, given_widths in zip(
            own["use"], params.get("width", [[None] * 3] * 2), own["width"], strict=True
        ):
            assert (widths, given_widths) == ((given_widths, given_widths) if used else ([None] * 3, [8] * 3))


@given(st.floats(1e-9, 1e6), st.floats(1.01, 1e9), st.booleans(), st.sampled_from(DTYPES))
def test_floats_reach_their_ends_and_never_pass_them(low, ratio, log, dtype):
    values = sample(encoded([Float(low, low * ratio, log=log)], dtype), 20).flatten().tolist()
    assert low <= min(values) == values[0] == pytest.approx(low, rel=2e-7, abs=0)
    assert low * ratio >= max(values) == values[1] == pytest.approx(low * ratio, rel=2e-7, abs=0)


@pytest.mark.parametrize("variable", [Int(-3, 4, step=3), Choice(["a", "b", "c"]), Float(0.1, 1, step=0.4)])
def test_every_level_has_an_equal_share_of_the_box(variable):
    shares = sample(encoded([variable]), 3000).unique(return_counts=True)[1] / 3000
    assert shares.tolist() == pytest.approx([1 / 3] * 3, abs=0.03)


@pytest.mark.parametrize("variable", [Float(1e-6, 1e-2, log=True), Int(100, 10**6, log=True)])
def test_a_logarithmic_variable_is_even_across_decades(variable):
    decades = np.log10(sample(encoded([variable]), 2000).numpy() / variable.low)
    assert np.histogram(decades, range(5))[0] / 2000 == pytest.approx([0.25] * 4, abs=0.04)


@pytest.mark.parametrize("variable", [Int(1, 2**24), Int(0, 2**23 - 1), Int(-(2**24), -5), Int(1, 10**7, log=True)])
def test_the_widest_integers_stay_in_range(variable):
    assert sample(encoded([variable]), 0).flatten().tolist() == pytest.approx([variable.low, variable.high], rel=1e-6)
    assert sample(encoded([variable]), 0).max() <= variable.high


@pytest.mark.parametrize("dtype", DTYPES)
def test_points_are_read_back_from_every_form(dtype):
    encoding = encoded(NETWORK, dtype)
    rows = sample(encoding, 20)
    params = [encoding.params(row) for row in rows]
    for form in (rows, rows.tolist(), rows.numpy(), params, encoding.batch(rows)):
        assert torch.allclose(encoding.rows(encoding.read_points(form)), rows, rtol=1e-6, atol=0)
    assert encoding.read_points(params[3]).equal(encoding.read_points(rows[3]))
    assert encoding.read_points([]).shape == (0, 13)


def test_only_active_floats_have_a_gradient_also_at_their_bounds():
    encoding = encoded({"a": Float(0.5, 8, log=True), "b": Int(2, 9, log=True), "c": Float(0, 1, when={"b": 2})})
    x = torch.stack([encoding.lower, encoding.upper]).requires_grad_()
    encoding.rows(x).sum().backward()
    assert torch.allclose(x.grad, torch.tensor([[0.5, 0, 1], [8, 0, 0]]))


def test_a_list_numbers_its_columns_and_names_parents_by_place():
    encoding = encoded([Binary(size=2), Choice(["a", "b"]), Int(1, 3, when={1: "b"})])
    rows = torch.tensor([[1.0, 0, 0, 1], [0, 0, 1, 3]])
    assert encoding.batch(rows) is rows
    assert [encoding.params(row) for row in rows] == [[[True, False], "a", None], [[False, False], "b", 3]]
    assert encoding.table(rows) == {"x1": [True, False], "x2": [False, False], "x3": ["a", "b"], "x4": [None, 3]}


@pytest.mark.parametrize("variables", [NETWORK, [Binary(size=1), Choice(np.arange(3)), Int(1, 3, when={1: [0, 2]})]])
def test_the_plain_form_decodes_alike(variables):
    encoding = encoded(variables)
    plain = json.loads(json.dumps(encoding.to_plain()))
    loaded = Encoding.from_plain(plain, torch.float32, CPU)
    assert plain == encoding.to_plain() == loaded.to_plain()
    assert all(loaded.params(row) == encoding.params(row) for row in sample(encoding, 20))


def test_choices_that_are_code_are_loaded_as_text():
    plain = encoded({"a": Choice([torch.nn.ReLU, math.nan]), "b": Choice([lambda: 1, lambda: 2])}).to_plain()
    assert Encoding.from_plain(plain, torch.float32, CPU).params(torch.tensor([0, 1])) == {
        "a": "ReLU",
        "b": "<lambda> #1",
    }


def test_plain_floats_need_no_grid():
    encoding = encoded({"a": Float(-1, 2, size=3), "b": Float(1, 2, log=True), "c": Float(0.5, 0.5)})
    assert encoding.grid is None
    assert sample(encoding, 0).tolist() == [[-1, -1, -1, 1, 0.5], [2, 2, 2, 2, 0.5]]


def test_a_block_is_as_many_columns_for_tuning():
    space = Space(
        {"mask": Binary(size=(2, 1)), "k": Choice([(1, 1), (3, 3)], size=2, when={"on": True}), "on": Binary()}
    )
    assert space.names == ("mask[0,0]", "mask[1,0]", "k[0]", "k[1]", "on")
    listed = list(space.configurations())
    assert len(set(listed)) == 4 * (4 + 1)
    assert all(space.encode(space.decode(c), "") == space.encode(space.flat(c), "") == c for c in listed)
    assert space.encode({"mask": torch.tensor([[True], [False]]), "k": [(3, 3), (1, 1)], "on": 1}, "") == (
        1,
        0,
        1,
        0,
        1,
    )


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Binary(size=0), "Binary: size"),
        (lambda: Int(0, 1, size=(2, 1.5)), "Int: size"),
        (lambda: Choice([1], size=True), "Choice: size"),
        (lambda: Float(0, 1, size=(10**6, 10**6)), "at most 1,000,000"),
        (lambda: encoded([Binary(size=10**6)] * 2), "at most 1,000,000"),
        (lambda: encoded([]), "at least one"),
        (lambda: encoded(Binary(size=3)), "a dict or a list"),
        (lambda: encoded([Binary(), (0, 1)]), r"variables\[1\] must be a Float"),
        (lambda: encoded({"a": Binary}), r"variables\['a'\] must be a Float"),
        (lambda: encoded({"a": Binary(size=1), "a[0]": Binary()}), r"'a\[0\]' twice"),
        (lambda: encoded({"a": Binary(size=2), "b": Binary(size=3, when={"a": True})}), "'b'.*must begin with"),
        (lambda: encoded({"seed": Int(0, 2**31)}), "'seed'.*dtype=torch.float64"),
        (lambda: encoded({"at": Float(1e6, 2e6, step=0.01)}), "'at'.*dtype=torch.float64"),
        (lambda: encoded({"far": Float(0, 1e38)}), "'far'"),
        (lambda: encoded({"a": Int(0, 8, step=2)}).read_points([[2], [3]]), "row 1: 'a' must be a value"),
        (lambda: encoded({"a": Int(0, 8)}).read_points([[9]]), "'a' must be a value"),
        (lambda: encoded({"a": Int(0, 8)}).read_points([[math.inf]]), "'a' must be a value"),
        (lambda: encoded({"a": Float(0, 1)}).read_points([[math.nan]]), "'a' must be a value"),
        (lambda: encoded({"a": Choice([16, 32])}).read_points([[16]]), "index of a choice"),
        (lambda: encoded({"a": Binary(size=2)}).read_points([[1, 0, 1]]), r"shape \(k, 2\)"),
        (lambda: encoded({"a": Binary(size=2)}).read_points([{"a": [True]}]), r"'a' must have shape \(2,\)"),
        (lambda: encoded({"a": Binary(size=2)}).read_points({"a": torch.ones(4, 3)}), r"'a' must have shape \(4, 2\)"),
        (lambda: encoded({"a": Binary(), "b": Binary()}).read_points({"a": True}), "a value for 'b'"),
    ],
)
def test_bad_input_is_refused_by_name(build, message):
    with pytest.raises((TypeError, ValueError), match=message):
        build()
