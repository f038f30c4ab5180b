"""What the search achieves, and what it survives."""

import math
import random

import moocore
import numpy as np
import pytest
import torch

from torchmocsop.space.space import Space
from torchmocsop.tuning import Choice, Float, Int, report, tune
from torchmocsop.tuning.model.breeding import breed
from torchmocsop.tuning.model.cube import Cube, as_tensor
from torchmocsop.tuning.model.engine import Engine

BOTH = {"a": "min", "b": "min"}
SQUARE = {"x": Float(0, 1), "y": Float(0, 1)}


def test_a_choice_is_copied_from_the_winner_and_never_averaged():
    cube = Cube(Space({name: Choice(range(101)) for name in "abcdefghij"}))
    parents, winners = cube.to_unit(as_tensor([[0] * 10])), cube.to_unit(as_tensor([[100] * 10]))
    moved = breed(cube, parents, parents, winners, 500, torch.Generator().manual_seed(0))[:500]
    shares = moved.flatten().long().bincount() / moved.numel()
    assert shares[0] > 0.4
    assert shares[100] > 0.4
    assert shares[1:100].max() < 0.005  # mutation alone


def test_sixty_trials_come_close_to_the_front_of_zdt1():
    def zdt1(params):
        first, *rest = params.values()
        g = 1 + 9 * np.mean(rest)
        return {"a": first, "b": -g * (1 - math.sqrt(first / g))}

    space = {f"x{index}": Float(0, 1) for index in range(6)}
    study = tune(zdt1, space, objectives={"a": "min", "b": "max"}, max_trials=60, seed=0)
    volume = moocore.hypervolume([[t.metrics["a"], -t.metrics["b"]] for t in study.front], ref=[1.1, 1.1])
    assert volume > 0.9 * (0.21 + 2 / 3)


def test_one_objective_with_a_heavy_tail_is_minimised_on_a_conditional_space():
    def loss(params):
        miss = math.log10(params["lr"]) + 3
        return 10 ** (2 * miss**2) + (params["momentum"] - 0.7) ** 2 if params["opt"] == "sgd" else 2 + miss**2

    space = {
        "lr": Float(1e-5, 1, log=True),
        "opt": Choice(["adam", "sgd"]),
        "momentum": Float(0, 1, when={"opt": "sgd"}),
    }
    study = tune(loss, space, objectives={"loss": "min"}, max_trials=60, seed=0)
    assert study.pick().metrics["loss"] < 1.05


def test_a_feasible_region_of_one_in_a_thousand_is_found_and_kept_to():
    def metrics(params):
        return {"a": params["x"], "b": params["y"], "gap": math.dist(params.values(), (0.8, 0.7, 0.3))}

    space = SQUARE | {"z": Float(0, 1)}
    study = tune(metrics, space, objectives=BOTH, limits={"gap": (None, 0.062)}, max_trials=50, seed=0)
    assert sum(trial.feasible for trial in study.trials) >= 10


def test_a_region_that_fails_is_avoided():
    def metrics(params):
        return {"a": params["x"], "b": math.nan if params["y"] > 0.5 else 1 - params["x"] + (params["y"] - 0.3) ** 2}

    study = tune(metrics, SQUARE, objectives=BOTH, max_trials=50, seed=0)
    assert sum(trial.state == "failed" for trial in study.trials[20:]) <= 5


def test_an_optimum_on_a_slanted_border_is_approached_with_few_failures():
    def loss(params):
        x, y, z = params.values()
        return math.nan if x + 2 * y > 1.5 else -x - 2 * y + (x - 0.5) ** 2 + (z - 0.3) ** 2

    study = tune(loss, SQUARE | {"z": Float(0, 1)}, objectives={"loss": "min"}, max_trials=60, seed=0)
    assert sum(trial.state == "failed" for trial in study.trials) < 12
    assert study.pick().metrics["loss"] < -1.47


def test_noise_random_crashes_and_stopping_do_not_hide_the_best_branch_under_three_objectives():
    noise = random.Random(0)

    def train(params):
        miss = (params["momentum"] - 0.8) ** 2 if params["opt"] == "sgd" else 0.3
        if noise.random() < 0.2:
            raise MemoryError
        for step in range(1, 13):
            loss = miss + params["x"] + 0.5 / params["depth"] + 1 / step + noise.gauss(0, 0.01)
            report({"loss": loss, "size": params["depth"], "time": step * (1 + params["y"]) * params["depth"]})

    space = SQUARE | {"depth": Int(1, 3), "opt": Choice(["adam", "sgd"]), "momentum": Float(0, 1, when={"opt": "sgd"})}
    objectives = dict.fromkeys(["loss", "size", "time"], "min")
    study = tune(train, space, objectives=objectives, max_steps=12, max_trials=45, seed=0)
    assert {trial.state for trial in study.trials} == {"complete", "stopped", "failed"}
    assert min(trial.metrics["loss"] - 0.5 / trial.params["depth"] for trial in study.front) < 1 / 12 + 0.05
    assert min(trial.metrics["time"] for trial in study.front) < 12.5


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "values",
    [
        lambda x, y: (0.0, 7.0),
        lambda x, y: (x, 2 * x),
        lambda x, y: (1e-300 * x, 1e25 * (1 - x) + y),
        lambda x, y: (1e15 + x, round(y)),
        lambda x, y: (x, math.inf if y > 0.5 else 1 - x),
        lambda x, y: (-math.inf if y > 0.7 else x, 1e300 if x > 0.7 else 1 - x),
    ],
)
def test_degenerate_metrics_give_sound_scores_and_a_front(values, monkeypatch):
    from torchmocsop.tuning.model.forecast import Forecast

    scores, original = [], Forecast.score
    monkeypatch.setattr(Forecast, "score", lambda *a, **k: scores.append(original(*a, **k)) or scores[-1])

    def metrics(params):
        return dict(zip("ab", values(**params), strict=True)) | {"c": math.inf if params["x"] > 0.9 else 0}

    study = tune(metrics, SQUARE, objectives=BOTH, limits={"c": (None, 0)}, max_trials=20, seed=1)
    assert torch.cat(scores).isfinite().all()
    assert study.front
    assert all(abs(value) < 1e30 for trial in study.front for value in trial.metrics.values())


def test_twelve_objectives_that_share_a_parameter_drive_it_down():
    def metrics(params):
        return {str(k): math.cos(k + 6 * params["x"]) + 3 * params["y"] for k in range(12)}

    study = tune(metrics, SQUARE, objectives=dict.fromkeys(map(str, range(12)), "min"), max_trials=25, seed=0)
    assert np.median([trial.params["y"] for trial in study.trials[15:]]) < 0.1


def test_a_seed_fixes_the_search_whatever_the_global_state_and_leaves_that_alone():
    def search(seed):
        space = {"x": Float(0, 1), "n": Int(1, 9), "c": Choice(["u", "v"])}
        study = tune(lambda p: {"a": p["x"], "b": p["n"] - p["x"]}, space, objectives=BOTH, max_trials=14, seed=seed)
        return [trial.params for trial in study.trials]

    before = torch.get_rng_state(), random.getstate()
    first = search(3)
    assert torch.equal(torch.get_rng_state(), before[0])
    assert random.getstate() == before[1]
    with torch.device("meta"), torch.no_grad():
        assert search(3) == first
    assert search(4) != first


def test_stopped_trials_replay_exactly():
    at_once, in_steps = (Engine(Space(SQUARE), 2, 0, seed=0) for _ in range(2))
    for number, (x, y) in enumerate(np.random.default_rng(0).random((17, 2)).tolist()):
        complete = number % 4 == 1
        curve = {step: [x + y / step, step * (2 - x)] for step in range(1, 21 if complete else 2 + number)}
        for engine in (at_once, in_steps):
            engine.observe((x, y), curve[20] if complete else None, curve=curve)
        if number % 4 == 0:
            in_steps.propose(number)
    assert at_once.propose(17) == in_steps.propose(17)


def test_a_long_history_is_bounded_keeps_its_front_and_replays_exactly():
    points = np.random.default_rng(0).random((3000, 2))
    at_once, in_steps = (Engine(Space(SQUARE), 2, 0, seed=0) for _ in range(2))
    for number, point in enumerate(points.tolist()):
        for engine in (at_once, in_steps):
            engine.observe(tuple(point), point)
        if number % 1100 == 50:
            in_steps.propose(number)
    assert at_once.propose(3000) == in_steps.propose(3000)
    kept = set(map(tuple, at_once._memory.history().f.tolist()))
    assert len(kept) < 1200
    assert kept >= set(map(tuple, moocore.filter_dominated(points).tolist()))
