"""Values in the forms that users of other libraries write."""

import math
import pickle

import numpy as np
import pandas as pd
import pytest
import torch

from tests.runtime.support import answer, assert_same, assert_same_result, fenced_line, line, make
from torchmocsop import Float, Result, pointwise

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def columns(x):
    return list(line(x).unbind(1))


def named(x):
    return dict(zip(("cost", "gain"), columns(x), strict=True))


@pytest.mark.parametrize("batch_size", [None, 1, 3, 8])
@pytest.mark.parametrize("form", [columns, named, lambda x: [column.numpy() for column in columns(x)]])
def test_columns_are_read_as_columns_also_in_a_later_batch_of_two(form, batch_size):
    optimizer = make(form, batch_size=batch_size)
    optimizer.run(8)
    resumed = make(form, batch_size=batch_size)
    resumed.load_state_dict(optimizer.state_dict())
    assert_same_result(resumed.run(32), make().run(32))


@pytest.mark.parametrize("keywords", [{"batch_size": 2}, {"pop_size": 2, "preset": "paper"}])
def test_a_square_list_keeps_its_reading_as_rows_and_the_doubt_is_named(keywords):
    with pytest.warns(UserWarning, match=r"rows or its columns.*torch.stack\(columns, 1\)") as caught:
        result = make(lambda x: list(line(x)), **keywords).run(20)
    assert len(caught) == 1
    assert_same_result(result, make(**keywords).run(20))
    assert_same_result(make(named, **keywords).run(20), result)


def test_columns_that_were_misread_are_not_mixed_with_right_ones():
    with pytest.warns(UserWarning, match="rows or its columns"), pytest.raises(ValueError, match="earlier ones"):
        make(columns, batch_size=2).run(3)


def test_constraints_may_be_a_list_of_columns():
    result = make(lambda x: (columns(x), [0.4 - x[:, 0], x[:, 1] - 0.9, -x[:, 2]])).run(30)
    assert_same(result.g, torch.stack([0.4 - result.x[:, 0], result.x[:, 1] - 0.9, -result.x[:, 2]], 1))


@pytest.mark.parametrize(
    "keywords",
    [
        {"maximize": ["min", "max"]},
        {"maximize": ("Minimize", "MAX")},
        {"maximize": {"cost": "min", "gain": True}},
        {"maximize": {"gain": "max", "cost": "min"}, "objective_names": ["cost", "gain"]},
    ],
)
def test_directions_may_be_words_and_give_the_number_of_objectives(keywords):
    result = make(named, n_obj=None, **keywords).run(30)
    assert result.objective_names == ("cost", "gain")
    assert_same_result(result, make(maximize=[False, True]).run(30))


def test_dicts_name_objectives_and_constraints_whatever_their_later_order(tmp_path):
    def objective(x):
        parts = named(x), {"low": 0.4 - x[:, 0], "high": x[:, 0] - 0.9}, {"tie": x[:, 1] - x[:, 2]}
        return parts if optimizer.n_evals == 0 else tuple(dict(reversed(part.items())) for part in parts)

    optimizer = make(objective, log_dir=tmp_path, equality_tol=0.5)
    optimizer.run(15)
    optimizer = make(objective, log_dir=tmp_path, equality_tol=0.5, resume=True)
    optimizer.run(40)
    result = pickle.loads(pickle.dumps(Result.load(tmp_path)))
    assert (tmp_path / "front.csv").read_text().startswith("cost,gain,low,high,tie,x1,")
    assert result.constraint_names == ("low", "high", "tie")
    assert_same((result.f, result.g[:, 0]), (line(result.x), 0.4 - result.x[:, 0]))


@pytest.mark.parametrize(
    ("f", "g", "message"),
    [
        ({"cost": [0] * 10, "gian": [0] * 10}, {"low": [0] * 10}, "keys.*'gain'.*got.*'gian'"),
        ([[0, 0]] * 10, {"lwo": [0] * 10}, "keys.*'low'.*got.*'lwo'"),
        ([[0, 0]] * 10, {"low": [0] * 9}, r"g\['low'\] must have shape \(10,\)"),
        ([[0, 0]] * 10, {"low": ["a"] * 10}, r"g\['low'\] must be real numbers"),
    ],
)
def test_a_bad_column_is_named(f, g, message):
    optimizer = make(None)
    answer(optimizer, lambda x: (named(x), {"low": -x[:, 0]}))
    assert len(optimizer.ask()) == 10
    with pytest.raises((TypeError, ValueError), match=message):
        optimizer.tell(f, g)


@pytest.mark.parametrize(
    "objective",
    [
        lambda x: pd.DataFrame(named(x)),
        lambda x: [{"cost": cost, "gain": gain} for cost, gain in line(x)],
        pointwise(lambda x: pd.Series(line(x[None])[0].tolist(), ["cost", "gain"])),
    ],
)
@pytest.mark.parametrize("batch_size", [None, 2])
def test_tables_and_records_are_read_by_name(objective, batch_size):
    result = make(objective, objective_names=["gain", "cost"], batch_size=batch_size).run(20)
    assert_same(result.f, line(result.x).flip(1))


def test_a_table_with_other_labels_is_read_by_position():
    result = make(lambda x: pd.DataFrame(named(x)), objective_names=["a", "b"]).run(20)
    assert_same(result.f, line(result.x))


@pytest.mark.parametrize(
    ("objective", "names"),
    [
        (lambda x: (line(x), [-x[:, 0], -x[:, 1:3]], []), ("g1", "g2", "g3")),
        (lambda x: (line(x), list(-x[:, :3, None].transpose(0, 1))), ("g1", "g2", "g3")),
        (lambda x: (line(x), {"a": -x[:, :1], "b": -x[:, 1:3].numpy()}), ("a", "b[0]", "b[1]")),
        (pointwise(lambda x: (line(x[None])[0], {"a": -x[0], "b": (-x[1:3]).tolist()})), ("a", "b[0]", "b[1]")),
    ],
)
def test_constraints_may_come_in_blocks(objective, names):
    result = make(objective).run(20)
    assert_same((result.g, result.constraint_names), (-result.x[:, :3], names))


def test_a_resume_that_would_swap_named_columns_is_refused():
    optimizer = make(named)
    optimizer.run(10)
    with pytest.raises(ValueError, match=r"objectives are \['cost', 'gain'\] there and \['gain', 'cost'\] here"):
        make(named, objective_names=["gain", "cost"]).load_state_dict(optimizer.state_dict())


def test_names_pick_among_more_columns():
    result = make(lambda x: {"note": "text", **named(x)}, objective_names=["gain", "cost"]).run(20)
    assert_same(result.f, line(result.x).flip(1))


def test_tell_takes_an_objectives_whole_output():
    optimizer = make(None)
    optimizer.tell(fenced_line(optimizer.ask()))
    assert_same_result(optimizer.result(), make(fenced_line).run(10))


@pytest.mark.parametrize(
    "objective",
    [
        lambda x: (line(x), x[:, 0] > 0.5),
        lambda x: (line(x), (x[:, :1] > 0.5).numpy()),
        lambda x: (line(x), [-x[:, 1], x[:, 0] > 0.5]),
        lambda x: (line(x), {"wide": x[:, 0] > 0.5}),
        lambda x: (line(x), None, x[:, 0] > 0.5),
        pointwise(lambda x: (line(x[None])[0], bool(x[0] > 0.5))),
    ],
)
def test_true_is_a_violation_with_one_warning(objective):
    with pytest.warns(UserWarning, match="True counts as violated. A distance guides") as caught:
        result = make(objective).run(40)
    assert len(caught) == 1
    assert (result.x[:, 0] <= 0.5).all()


@pytest.mark.parametrize("values", [[1e30, 1e30], [-1e30, 1e35], [1e30, 1], [math.inf] * 2, [1e10] * 2, [9999] * 2])
def test_a_result_of_penalties_gets_a_warning(values):
    with pytest.warns(UserWarning, match="looks like a penalty"):
        make(lambda x: torch.tensor(values).expand(len(x), 2)).run(30)


def test_large_values_are_no_penalty():
    assert len(make(lambda x: 1e20 * line(x)).run(30).f) > 1


@pytest.mark.parametrize(
    "function",
    [
        lambda x: [x[0] ** 2, x[1]],
        lambda x: (x[0], x[1]),
        lambda x: [math.sin(x[0]), 1],
        lambda x: [x.sum(), x.prod()],
        lambda x: {"a": x[0], "b": x[1]},
        lambda x: [sum(x), max(x)],
        lambda x: np.array([x[0], x[1]]),
        lambda x: torch.tensor([x[0], x[1]]),
        lambda x: [torch.dot(x, x), torch.ones(4) @ x],
        lambda x: [torch.ones(4) @ x, 0],
        lambda x: [1, 2] if x[0] > 0 else [2, 1],
    ],
)
def test_a_function_of_one_point_is_told_about_pointwise(function):
    with pytest.raises((TypeError, ValueError, RuntimeError), match=r"torchmocsop\.pointwise"):
        make(function).run(10)
    assert make(pointwise(function)).run(10).n_evals == 10


@pytest.mark.parametrize("function", [lambda x: x[:, 0], lambda x: x.sum(1), lambda x: [math.log(x["a"]), 0]])
def test_a_function_of_named_variables_is_told_what_it_gets(function):
    with pytest.raises(Exception, match=r"gets a dict of tensors.*pointwise"):
        make(function, bounds=None, variables={"a": Float(1, 2)}).run(10)


@pytest.mark.parametrize("failure", [math.nan, [math.nan] * 2])
@pytest.mark.parametrize("first_good", [0, 3, 25])
def test_a_point_may_fail_without_showing_its_constraints(failure, first_good):
    def simulate(point):
        calls.append(point)
        return failure if len(calls) <= first_good or len(calls) % 5 == 0 else fenced_line(point[None])

    calls = []
    with pytest.warns(UserWarning, match="returned NaN"):
        result = make(pointwise(simulate)).run(60)
    assert result.n_failed == first_good + 12 - first_good // 5
    assert_same((result.f, result.g), fenced_line(result.x))


def test_a_constraint_among_a_points_objectives_gets_the_spelling():
    with pytest.raises(ValueError, match=r"2 objectives for a point, got 3.*\(\[f1, f2\], \[g1\]\)"):
        make(pointwise(lambda x: (1, 2, 3))).run(1)
