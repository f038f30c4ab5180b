"""Each kind of space and goal, through each way of driving, storing and starting an optimizer."""

import itertools
import pickle

import pytest
import torch

from tests.runtime.support import answer, assert_same, assert_same_result, line, make
from torchmocsop import Binary, Choice, Float, Int, Result

MIXED = {
    "x": Float(0, 1, size=2),
    "n": Int(1, 100, log=True),
    "kind": Choice(["a", "b", "c"]),
    "bits": Binary(size=(2, 2), when={"kind": ["a", "b"]}),
}


def mixed(batch):
    x, load = batch["x"], batch["bits"].sum((1, 2)) + batch["kind"]
    f = {"cost": x[:, 0] + batch["n"] * 0.125, "gain": x[:, 0] + load}
    return f, {"load": load - 5}, {"tie": x[:, 0] - x[:, 1]}


def balanced(x):
    return line(x), None, x[:, 1] + x[:, 2] - 0.5


SPACES = {
    "named": {
        "objective": mixed,
        "bounds": None,
        "variables": MIXED,
        "maximize": ["min", "max"],
        "equality_tol": [0.2],
    },
    "listed": {"objective": line, "bounds": None, "variables": [Float(0, 1, step=0.125), Int(-3, 3, size=2), Binary()]},
    "box": {"objective": balanced, "equality_tol": 0.05, "dtype": torch.float64},
}
OPTIONS = {
    "paper": {"preset": "paper", "aspirations": [0.5, 0.5]},
    "runs": {"runs": 2, "keep_best": 15, "aspirations": [[0.2, 0.8], [0.9, 2]]},
    "noisy": {"noisy": True, "batch_size": 7},
    "gradients": {"gradients": True, "runs": 2},
}
CASES = {f"{space}-{option}": SPACES[space] | OPTIONS[option] for space, option in itertools.product(SPACES, OPTIONS)}
del CASES["listed-gradients"]
every_case = pytest.mark.parametrize("case", CASES.values(), ids=CASES)


@every_case
def test_checkpoints_and_pickles_change_nothing(case, tmp_path):
    optimizer = make(**case)
    for budget in (4, 27, 63, 95):
        optimizer.run(budget, tol=1e-3)
        torch.save(optimizer.state_dict(), tmp_path / "state.pt")
        optimizer = make(**case, seed=budget)
        optimizer.load_state_dict(torch.load(tmp_path / "state.pt", weights_only=True))
        optimizer = pickle.loads(pickle.dumps(optimizer))
    expected = make(**case)
    result = expected.run(95, tol=1e-3)
    assert_same(optimizer.state_dict(), expected.state_dict())
    assert_same_result(pickle.loads(pickle.dumps(optimizer.result())), result)


@every_case
def test_ask_and_tell_is_the_same_search_and_its_folder_holds_the_result(case, tmp_path):
    optimizer = make(**case | {"objective": None})
    while optimizer.n_evals < 70:
        answer(optimizer, case["objective"])
    result = optimizer.result()
    make(**case, log_dir=tmp_path).run(result.n_evals)
    assert_same_result(loaded := Result.load(tmp_path), result)
    assert loaded.to_dataframe().equals(result.to_dataframe())


@every_case
def test_a_result_starts_another_search_with_or_without_its_values(case):
    earlier = make(**case).run(60).runs[0]
    known = make(**case, initial=(earlier.x, earlier.f, earlier.g, earlier.h))
    assert sorted(known.result().runs[0].f.tolist()) == sorted(earlier.f.tolist())
    assert known.run(30).feasible >= earlier.feasible
    again = make(
        **case,
        initial=[earlier.params(row) for row in range(len(earlier.x))] if case.get("variables") is MIXED else earlier.x,
    )
    assert sorted(again.run(len(earlier.x)).runs[0].f.tolist()) == sorted(earlier.f.tolist())


def test_aspirations_may_be_added_moved_and_dropped_between_resumes():
    state = make().state_dict()
    for stage, aspiration in enumerate([None, [0.1, 0.9], [0.9, 0.1], None], 1):
        optimizer = make(aspirations=aspiration)
        optimizer.load_state_dict(state)
        result, state = optimizer.run(600 * stage), optimizer.state_dict()
        if aspiration is not None:
            assert result.f[:, 0].median() == pytest.approx(aspiration[0], abs=0.15)
    assert result.f[:, 0].max() - result.f[:, 0].min() > 0.8


def test_an_aspiration_may_name_its_objectives():
    optimizer = make(objective_names=["a", "b"], aspirations={"b": 2, "a": 1})
    assert optimizer.result().aspirations.tolist() == [[1, 2]]


def test_each_reason_to_stop_is_reported_and_stored(tmp_path):
    answers = []
    optimizer = make(lambda x: line(x).round(), log_dir=tmp_path, callbacks=lambda _: answers and answers.pop())
    assert optimizer.result().stopped_by is None
    assert optimizer.run(15).stopped_by == "max_evals"
    assert optimizer.run(max_time=0).stopped_by == "max_time"
    answers.append(True)
    assert optimizer.run(1000).stopped_by == "callback"
    assert optimizer.run(tol=0.1).stopped_by == Result.load(tmp_path).stopped_by == "tol"
    optimizer.step()
    assert optimizer.result().stopped_by is None


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"initial": [{"x": [0, 0], "n": 500, "kind": "c"}]}, r"'n'.*500|500.*'n'"),
        ({"initial": [{"x": [0, 0], "kind": "c"}]}, "'n'"),
        ({"initial": [[0, 0, 1, 3, 0, 0, 0, 0]]}, "'kind'"),
        ({"equality_tol": -1}, "equality_tol"),
        ({"equality_tol": [0.1, 0.1]}, "equality_tol has 2 numbers, but h has 1"),
        ({"aspirations": [[1, 2, 3]]}, r"aspirations must have shape \(k, 2\)"),
        ({"aspirations": [1, torch.nan]}, "aspirations must be finite"),
        ({"aspirations": {"cost": 1, "gain": 2}}, "needs objective_names"),
        ({"aspirations": {"cost": 1}, "objective_names": ["cost", "gain"]}, "keys.*'gain'"),
        ({"aspiration_width": 0}, "aspiration_width"),
    ],
)
def test_mistakes_are_named(keywords, message):
    with pytest.raises(ValueError, match=message):
        make(**SPACES["named"] | keywords).run(10)
