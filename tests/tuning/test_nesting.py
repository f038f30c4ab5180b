from collections import namedtuple

import numpy as np
import pytest
import scipy.stats
import torch

from torchmocsop.tuning import Binary, Choice, Float, Int, Study, tune

LOSS = {"loss": "min"}
SPACE = {
    "epochs": 10,
    "optimizer": {"name": Choice(["sgd", "adam"]), "momentum": Float(0, 1, when={"name": "sgd"}), "betas": (0.9, 0.99)},
    "net": {"widths": Int(1, 9, size=2), "mask": Binary(size=(2, 3)), "norm": Binary(when={"optimizer.name": "adam"})},
    "labels": {0: "cat"},
}


def test_nested_dicts_constants_and_blocks_reach_the_objective_and_come_back_from_the_log(tmp_path):
    calls = []
    study = tune(lambda p: calls.append(p) or 0, SPACE, objectives=LOSS, max_trials=6, seed=0, log_dir=tmp_path)
    assert calls == [trial.params for trial in study.trials] == [trial.params for trial in Study.load(tmp_path).trials]
    assert {params["optimizer"]["name"] for params in calls} == {"sgd", "adam"}
    for params in calls:
        assert (params["epochs"], params["optimizer"]["betas"], params["labels"]) == (10, (0.9, 0.99), {0: "cat"})
        assert (
            ("momentum" in params["optimizer"]) == (params["optimizer"]["name"] == "sgd") != ("norm" in params["net"])
        )
        assert (np.shape(params["net"]["widths"]), np.array(params["net"]["mask"]).dtype) == ((2,), bool)
    table = study.to_dataframe()
    assert list(table["net.mask[1,2]"]) == [params["net"]["mask"][1][2] for params in calls]
    assert Study(SPACE, objectives=LOSS, initial=calls[3:]).ask().params == calls[3]


def test_a_constant_may_decide_a_condition():
    space = {
        "opt": "adam",
        "nesterov": Binary(when={"opt": "sgd"}),
        "dampening": Float(0, 1, when={"nesterov": False}),
        "beta": Float(0, 1, when={"opt": ["adam", "adamw"]}),
    }
    assert list(Study(space, objectives=LOSS).ask().params) == ["opt", "beta"]


def test_a_warm_start_may_leave_out_constants_but_not_contradict_them():
    space = {"n": Int(0, 9), "epochs": 10}
    assert Study(space, objectives=LOSS, initial=[{"n": 3}]).ask().params == {"n": 3, "epochs": 10}
    with pytest.raises(ValueError, match="'epochs' is the constant 10, got 5"):
        Study(space, objectives=LOSS, initial=[{"n": 3, "epochs": 5}])


@pytest.mark.parametrize(
    ("entries", "message"),
    [
        ({"n": (0, 1)}, "at least one Float"),
        ({"m": range(5)}, "must be a Float"),
        ({"m": Float}, "must be a Float"),
        ({"m": scipy.stats.uniform()}, "must be a Float"),
        ({"m": [Int(0, 1), Int(0, 1)]}, "size="),
        ({"a.b": 1, "a": {"b": Int(0, 1)}}, "both called 'a.b'"),
    ],
)
def test_what_was_meant_to_be_searched_is_not_taken_for_a_constant(entries, message):
    with pytest.raises((TypeError, ValueError), match=message):
        Study({"n": Int(0, 9)} | entries, objectives=LOSS)


def test_a_list_is_a_constant_with_a_warning():
    with pytest.warns(UserWarning, match=r"space\['opt'\] is a constant"):
        assert Study({"n": Int(0, 9), "opt": ["sgd", "adam"]}, objectives=LOSS).ask().params["opt"] == ["sgd", "adam"]


@pytest.mark.parametrize(
    "returned", [(1, 2), [1, 2], np.array([1, 2]), torch.tensor([1, 2]), namedtuple("Scores", "cost gain")(2, 1)]
)
def test_values_may_come_in_the_order_of_the_objectives_whose_case_is_free(returned):
    study = tune(
        lambda params: returned, {"n": Int(0, 9)}, objectives={"gain": "MAX", "cost": "Minimize"}, max_trials=1
    )
    assert (study.trials[0].metrics, study.objectives) == ({"gain": 1, "cost": 2}, {"gain": "max", "cost": "min"})
