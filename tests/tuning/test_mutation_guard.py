import copy
import dataclasses
import threading
from collections import OrderedDict
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import torch

from torchmocsop.tuning import Choice, Int, Study, tune

LOSS = {"loss": "min"}


@dataclasses.dataclass
class Config:
    layers: list


def described(value):
    return repr(value.state_dict() if isinstance(value, torch.nn.Module) else value)


@pytest.mark.parametrize("as_choice", [True, False])
@pytest.mark.parametrize(
    ("value", "change"),
    [
        ([64], lambda value: value.append(10)),
        (OrderedDict(a=[1], b=2), lambda value: value.pop("a").clear()),
        (({1}, [[2]]), lambda value: (value[0].add(3), value[1][0].append(3))),
        (Config([1]), lambda value: setattr(value, "layers", [*value.layers, 2])),
        (np.array([1.0, np.nan]), lambda value: np.add(value, 1, out=value)),
        (torch.nn.PReLU(), lambda value: value.double().weight.data.add_(1)),
    ],
)
def test_every_trial_and_every_record_has_the_value_as_it_was_defined(value, change, as_choice):
    defined, seen = described(copy.deepcopy(value)), []

    def objective(params):
        seen.append((described(params["v"]), params["v"] is value))
        change(params["v"])
        return 0

    with pytest.warns(UserWarning, match="a trial changed") as caught:
        study = tune(
            objective, {"n": Int(0, 9), "v": Choice([value]) if as_choice else value}, objectives=LOSS, max_trials=3
        )
    assert (seen, len(caught)) == ([(defined, True)] * 3, 1)
    assert {described(trial.params["v"]) for trial in study.trials} == {described(value)} == {defined}


@pytest.mark.filterwarnings("ignore:a trial changed")
def test_trials_that_run_together_do_not_see_each_others_changes():
    together, lock = threading.Barrier(3, timeout=60), threading.Lock()

    def objective(params):
        params["layers"].append(10)
        together.wait()
        return {"loss": len(params["layers"]), "same lock": params["layers"][0] is lock}

    with ThreadPoolExecutor(3) as pool:
        study = tune(
            objective, {"n": Int(0, 9), "layers": Choice([[lock]])}, objectives=LOSS, max_trials=6, executor=pool
        )
    assert [trial.metrics for trial in study.trials] == [{"loss": 2, "same lock": True}] * 6


@pytest.mark.filterwarnings("error")
def test_values_that_nobody_changes_are_the_very_objects():
    values = [[torch.tensor([torch.nan])], threading.Lock(), torch.nn.ReLU(), torch.zeros(3_000_000)]
    study = Study({"v": Choice(values)}, objectives=LOSS)
    told = [study.tell(trial, 0) for trial in [study.ask() for _ in values]]
    assert {id(trial.params["v"]) for trial in told} == set(map(id, values))


def test_running_trials_share_a_module_until_one_changes_it():
    module = torch.nn.PReLU(init=0.5)
    study = Study({"n": Int(0, 9), "act": Choice([module])}, objectives=LOSS)
    first, second = study.ask(), study.ask()
    assert first.params["act"] is second.params["act"] is module
    module.weight.data.add_(1)
    with pytest.warns(UserWarning, match="the trials that were running had the same object"):
        study.tell(first, 0)
    copied = study.ask().params["act"]
    assert copied is not module
    assert copied.weight.item() == module.weight.item() == 0.5
