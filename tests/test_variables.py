"""The optimizer's front end for named and mixed variables."""

import csv
import itertools
import pickle

import pandas as pd
import pytest
import torch

from tests.runtime.support import assert_same, assert_same_result, every_preset
from torchmocsop import Binary, Choice, Float, Int, MOCSOPOptimizer, Result, pointwise, problems

ACTIVATIONS = ["=relu", None, torch.tanh]
MIXED = {
    "lr": Float(1e-5, 1e-1, log=True),
    "width": Int(8, 64, step=8, size=2),
    "act": Choice(ACTIVATIONS),
    "heads": Binary(size=3),
    "slope": Float(0, 1, when={"act": "=relu"}),
}
SMALL = {"n": Int(1, 7), "on": Binary(size=2)}


def network(batch):
    size = batch["width"].sum(1) + batch["heads"].sum(1)
    return {"error": 100 / size + batch["lr"] + batch["act"] * 0.01, "size": size}


def make(objective=network, variables=MIXED, **keywords):
    return MOCSOPOptimizer(objective, variables=variables, **{"n_obj": 2, "pop_size": 10, "seed": 0, **keywords})


def test_batches_have_the_documented_types():
    batch = make(None, runs=2).ask()
    assert {name: (tuple(part.shape), part.dtype) for name, part in batch.items()} == {
        "lr": ((20,), torch.float32),
        "width": ((20, 2), torch.int64),
        "act": ((20,), torch.int64),
        "heads": ((20, 3), torch.bool),
        "slope": ((20,), torch.float32),
    }
    rows = make(None, [Int(8, 16, step=8), Float(5, 6)]).ask()
    assert (rows.shape, set(rows[:, 0].tolist())) == ((10, 2), {8, 16})


@every_preset
def test_a_result_is_in_the_users_terms(preset):
    seen = []
    optimizer = make(preset=preset, runs=2, keep_best=50, callbacks=seen.append)
    result = optimizer.run(75)
    assert (result.objective_names, result.stopped_by) == (("error", "size"), "max_evals")
    assert len(result.x.unique(dim=0)) == len(result.x)
    for row, (_, size) in enumerate(result.f.tolist()):
        params = result.params(row)
        assert sum(params["width"]) + sum(params["heads"]) == size
        assert any(params["act"] is choice for choice in ACTIVATIONS)
        assert ("slope" in params) == (params["act"] == "=relu")
    for x in (optimizer.positions, optimizer.archive_x, seen[0].positions):
        assert (x[..., 0] <= 0.1).all()
        assert (x[..., 1:3] % 8 == 0).all()


def test_names_reach_tables_and_folders(tmp_path):
    result = make(log_dir=tmp_path).run(55)
    names = ["error", "size", "lr", "width[0]", "width[1]", "act", "heads[0]", "heads[1]", "heads[2]", "slope"]
    header, *rows = csv.reader((tmp_path / "front.csv").read_text().splitlines())
    frame = result.to_dataframe()
    assert header == list(frame.columns) == names
    assert {row[5] for row in rows} <= {"'=relu", "None", "tanh"}
    assert frame["width[0]"].tolist() == [int(row[3]) for row in rows] == result.x[:, 1].tolist()
    assert Result.load(tmp_path).to_dataframe().equals(frame)
    assert pickle.loads(pickle.dumps(result)).params(0) == result.params(0)
    assert result.plot_variables().axes


def test_a_name_that_is_taken_hides_no_column():
    result = make(lambda batch: {"n": batch["n"], "m": -batch["n"]}, SMALL).run(10)
    assert list(result.to_dataframe().columns) == ["n", "m", "n_", "on[0]", "on[1]"]


def test_a_run_resumes_with_the_same_bits_and_only_with_the_same_variables(tmp_path):
    make(log_dir=tmp_path).run(35)
    resumed = pickle.loads(pickle.dumps(make(log_dir=tmp_path, resume=True)))
    assert resumed.result().objective_names == ("error", "size")
    assert_same_result(resumed.run(80), make().run(80))
    with pytest.raises(ValueError, match=r"a variable is .*'act'"):
        make(variables=MIXED | {"act": Choice(["=relu", None, "other"])}, log_dir=tmp_path, resume=True)


def test_initial_points_may_be_dicts_or_an_earlier_result():
    point = {"lr": 0.01, "width": [8, 64], "act": None, "heads": [True, False, True]}
    assert make(None, initial=[point, point | {"lr": 0.1}]).ask()["width"][:2].tolist() == [[8, 64]] * 2
    known = make(None, initial=([point], {"error": [1.0], "size": [2.0]})).result()
    assert (known.params(0), known.objective_names) == (point | {"lr": pytest.approx(0.01)}, ("error", "size"))
    earlier = make().run(40)
    assert_same(make(initial=(earlier.x, earlier.f)).result().f, earlier.f)


def test_initial_points_may_be_a_result_or_a_table_in_any_order():
    earlier = make().run(40)
    torch.testing.assert_close(make(initial=earlier).run(len(earlier.x)).x, earlier.x)
    variables = {"u": Float(0, 1), "kind": Choice(["a", "b"]), "v": Int(0, 5, when={"kind": "b"})}
    table = pd.DataFrame({"note": [1, 2], "v": [None, 4], "kind": ["a", "b"], "u": [0.25, 0.5]})
    batch = make(None, variables, initial=table).ask()
    assert [part[:2].tolist() for part in batch.values()] == [[0.25, 0.5], [0, 1], [0, 4]]


@every_preset
@pytest.mark.parametrize("pop_size", [4, 28, 100])
def test_a_small_space_is_used_up_exactly_once(preset, pop_size):
    seen = []

    def score(params):
        seen.append((params["n"], *params["on"]))
        return params["n"] + sum(params["on"]), -params["n"]

    optimizer = make(pointwise(score), SMALL, preset=preset, pop_size=pop_size)
    result = optimizer.run()
    assert sorted(seen) == list(itertools.product(range(1, 8), *[[False, True]] * 2))
    assert (result.stopped_by, result.n_evals, optimizer.stop_requested) == ("exhausted", 28, True)
    assert optimizer.run(1000).n_evals == 28
    for more in (optimizer.ask, optimizer.step):
        with pytest.raises(RuntimeError, match="every point"):
            more()


def test_ask_hands_out_only_new_points():
    optimizer = make(None, SMALL, runs=2)
    while not optimizer.stop_requested:
        batch = optimizer.ask()
        optimizer.tell([batch["n"] + batch["on"].sum(1), -batch["n"]])
    assert (optimizer.n_evals, len(optimizer.result().x)) == (28, 7)


def test_floats_get_gradient_steps_beside_integers():
    def bowl(batch):
        distance = (batch["x"] - 0.3).square().sum(1)
        return torch.stack([distance + batch["n"], distance - batch["n"]], 1)

    variables = {"x": Float(0, 1, size=20), "n": Int(0, 3)}
    with_gradients, without = (make(bowl, variables, gradients=flag).run(600) for flag in (True, False))
    assert with_gradients.n_grad_evals > 0
    assert with_gradients.f.sum(1).min() < without.f.sum(1).min()
    manual = make(None, variables, gradients=True)
    while not manual.n_grad_evals:
        manual.tell(bowl(manual.ask()))


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"bounds": ([0], [1])}, "only one of the two"),
        ({"variables": SMALL, "gradients": True}, "all variables are discrete"),
        ({"objective": problems.ZDT1(n_var=3), "variables": [Float(0, 1)]}, "3 columns"),
        ({"variables": {"a": (0, 1)}}, "'a'"),
    ],
)
def test_mistakes_are_named(keywords, message):
    with pytest.raises((TypeError, ValueError), match=message):
        make(**keywords)


def test_a_single_wide_integer_in_float64():
    options = {"variables": [Int(1, 10**6)], "n_obj": 2, "pop_size": 20, "dtype": torch.float64, "seed": 0}
    result = MOCSOPOptimizer(lambda x: torch.cat([x, (x - 500) ** 2], 1), **options).run(600)
    assert result.x.max() < 10**4
