import itertools
import math

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from torchmocsop.space.space import Space
from torchmocsop.tuning import Choice, Float, Int
from torchmocsop.tuning.model.cube import Cube, as_tensor, uniform


def values_of(parameter):
    space = Space({"p": parameter})
    return [space.decode(codes)["p"] for codes in space.configurations()]


def draws(space, count):
    codes = Cube(space).to_codes(uniform(torch.Generator().manual_seed(0), count, len(space.names)))
    return [space.decode(tuple(row)) for row in codes.tolist()]


@pytest.mark.parametrize(
    ("parameter", "expected"),
    [
        (Float(0, 0.5, step=0.1), [0.0, 0.1, 0.2, 0.3, 0.4, 0.5]),
        (Float(0.1, 1, step=0.4), [0.1, 0.5, 0.9]),
        (Float(0.5, 2, step=0.5, log=True), [0.5, 1.0, 1.5, 2.0]),
        (Float(3, 3), [3.0]),
        (Int(-3, 4, step=3), [-3, 0, 3]),
        (Int(8, 32, step=8, log=True), [8, 16, 24, 32]),
        (Int(2**60, 2**60 + 2), [2**60, 2**60 + 1, 2**60 + 2]),
    ],
)
def test_a_grid_has_exactly_its_values_and_draws_reach_them_all(parameter, expected):
    assert values_of(parameter) == expected
    assert {type(value) for value in values_of(parameter)} == {type(expected[0])}
    assert {params["p"] for params in draws(Space({"p": parameter}), 200)} == set(expected)


@pytest.mark.parametrize("parameter", [Float(1e-6, 1e-2, log=True), Int(100, 10**6, log=True)])
def test_log_draws_are_even_across_decades(parameter):
    decades = np.log10([params["p"] / parameter.low for params in draws(Space({"p": parameter}), 2000)])
    assert np.histogram(decades, range(5))[0] / 2000 == pytest.approx([0.25] * 4, abs=0.04)


@given(st.floats(1e-9, 1e6), st.floats(1.001, 1e6), st.booleans(), st.floats(-1, 2))
def test_any_point_gives_a_value_in_range_that_encodes_back(low, ratio, log, position):
    space = Space({"f": Float(low, low * ratio, log=log), "i": Int(math.ceil(low), math.ceil(low * ratio), log=log)})
    cube = Cube(space)
    codes = cube.to_codes(as_tensor([[position] * 2]))
    params = space.decode(tuple(codes[0].tolist()))
    assert low <= params["f"] <= low * ratio
    assert space.encode(params, "") == tuple(codes[0].tolist())
    assert cube.to_codes(cube.to_unit(codes))[0].tolist() == pytest.approx(codes[0].tolist(), rel=1e-9)


def test_choices_come_back_as_the_objects_given():
    choices = ["ab", None, (3, 3), [1], {"k": 1}, np.ones(2), torch.nn.ReLU, 1, True, 1.0]
    space = Space({"c": Choice(choices)})
    assert all(found is given for found, given in zip(values_of(Choice(choices)), choices, strict=True))
    assert [space.encode({"c": value}, "") for value in ([1], float("1"), True)] == [(3,), (9,), (8,)]


def test_nested_conditions_in_any_order_match_a_plain_listing():
    space = Space(
        {
            "dilation": Int(1, 2, when={"kernel": (3, 3), "depth": range(2, 4)}),
            "kernel": Choice([3, (3, 3)], when={"block": ["conv", "separable"]}),
            "block": Choice(["conv", "separable", "dense"]),
            "depth": Int(1, 3),
        }
    )
    expected = set()
    for dilation, kernel, block, depth in itertools.product(
        [1, 2], [3, (3, 3)], space.parameters[2].choices, [1, 2, 3]
    ):
        params = {"block": block, "depth": depth}
        if block != "dense":
            params["kernel"] = kernel
            if kernel == (3, 3) and depth > 1:
                params["dilation"] = dilation
        expected.add(frozenset(params.items()))
    listed = [frozenset(space.decode(codes).items()) for codes in space.configurations()]
    assert len(listed) == len(expected)
    assert set(listed) == expected == {frozenset(params.items()) for params in draws(space, 1000)}


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Float(1, 0), "low must be at most high"),
        (lambda: Float(0, 1, log=True), "low must be positive"),
        (lambda: Float(0, math.inf), "high must be a finite number"),
        (lambda: Float("0", 1), "low must be a finite number"),
        (lambda: Float(0, 1, step=0), "step must be positive"),
        (lambda: Int(0, 2.5), "high must be a whole number"),
        (lambda: Int(0, 2**70), r"at most 2\*\*53"),
        (lambda: Choice([]), "at least one"),
        (lambda: Choice("abc"), "list or tuple"),
        (lambda: Choice({"a", "b"}), "list or tuple"),
        (lambda: Choice(["a", "a"]), "'a' twice"),
        (lambda: Choice(range(10**12)), "at most 10000"),
        (lambda: Space({}), "at least one"),
        (lambda: Space({"a": [1, 2]}), r"space\['a'\] must be a Float"),
        (lambda: Space({"a": Int(0, 1, when={"b": 1})}), "must name one of"),
        (lambda: Space({"a": Int(0, 1, when={"b": "z"}), "b": Choice(["x"])}), "got 'z'"),
        (lambda: Space({"a": Int(0, 1, when={"b": 0.5}), "b": Float(0, 1)}), "must name a Choice"),
        (lambda: Space({"a": Int(0, 1, when={"b": 1}), "b": Int(0, 1, when={"a": 1})}), "cycle"),
    ],
)
def test_a_bad_space_is_refused_by_name(build, message):
    with pytest.raises((TypeError, ValueError), match=message):
        build()
