import csv
import pickle

import pytest
import torch

from tests.runtime.support import assert_same, assert_same_result, fenced_line, make, row_set, undominated
from torchmocsop import MOCSOPOptimizer, Result, problems


def result_of(f, **keywords):
    """The result of an optimizer that knows only these objective values."""
    f = torch.as_tensor(f, dtype=torch.float64)
    x = torch.linspace(0, 1, len(f))[:, None]
    options = {"bounds": ([0], [1]), "n_obj": f.shape[1], "pop_size": len(f) + 1, "dtype": torch.float64}
    return make(None, initial=(x, f), **options, **keywords).result()


def test_several_runs_give_their_joint_front():
    result = make(runs=4, maximize=[True, False]).run(55)
    f = torch.cat([run.f for run in result.runs])
    assert row_set(result.f) == row_set(f[undominated(f * torch.tensor([-1, 1]))])
    assert len(row_set(result.x)) == len(result.x)
    assert all(run.n_evals == 55 and run.runs == [run] for run in result.runs)


def test_a_point_appears_once_but_equal_values_stay():
    x = [[0.1] * 4, [0.1] * 4, [0.2] * 4]
    assert make(None, initial=(x, [[1, 1]] * 3), runs=2).result().x.shape == (2, 4)


def test_tensors_are_ordinary():
    result = make(fenced_line).run(30)
    for tensor in (result.x, result.f, result.g):
        assert not tensor.is_inference()
        assert not tensor.requires_grad


def test_hypervolume_with_mixed_directions():
    options = {"maximize": [True, False], "reference_point": [0, 20]}
    assert result_of([[0.9, 10], [0.8, 5]], **options).quality().hv == pytest.approx(13)
    assert result_of([[0.9, 10], [0.8, 5], [2, 21], [-1, 1]], **options).quality().hv == pytest.approx(13)


@pytest.mark.parametrize("scale", [(1, 1), (1e6, 1e-6), (-1, 3)])
def test_pick_finds_the_knee_whatever_the_units(scale):
    front = torch.tensor([[0, 1], [0.05, 0.35], [0.3, 0.28], [0.6, 0.15], [1, 0]], dtype=torch.float64)
    scaled = front * torch.tensor(scale, dtype=torch.float64)
    result = result_of(scaled, maximize=[factor < 0 for factor in scale])
    assert_same(result.f[result.pick()], scaled[1])
    assert_same(result.f[result.pick([1, 0])], scaled[0])
    assert_same(result.f[result.pick([0, 5])], scaled[4])


def test_pick_takes_weights_by_name():
    result = result_of([[0, 1], [0.4, 0.4], [1, 0]], objective_names=["cost", "mass"])
    assert [result.pick(weights) for weights in ({"cost": 1}, {"mass": 1, "cost": 1}, {"mass": 2})] == [0, 1, 2]
    with pytest.raises(ValueError, match=r"weights must name objectives among.*'mass'.*got \['mas'\]"):
        result.pick({"mas": 1})


def test_pick_reaches_the_middle_of_flat_and_concave_fronts():
    t = torch.linspace(0, 1, 21)
    flat, concave = torch.stack([t, 1 - t], 1), torch.stack([t, 1 - t], 1) / t.hypot(1 - t)[:, None]
    for result in (result_of(flat), result_of(concave)):
        assert result.pick() == result.pick([1, 1]) == 10
        assert result.pick([3, 1]) == 5


@pytest.mark.parametrize("f", [[[1, 2]], [[1, 2], [1, 2]], [[torch.inf, 0], [torch.inf, 0]], [[3.0]]])
def test_pick_on_degenerate_fronts(f):
    assert result_of(f).pick() == 0


@pytest.mark.parametrize("weights", [[1], [0, 0], [-1, 2], [1, torch.nan]])
def test_bad_weights_are_refused(weights):
    with pytest.raises(ValueError, match="weights must be 2"):
        result_of([[0, 1], [1, 0]]).pick(weights)


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_csv_keeps_text_as_text_and_floats_exact(tmp_path, dtype):
    result = make(fenced_line, objective_names=["=cost()", 'größe, "net"\n'], dtype=dtype).run(50)
    result.to_csv(tmp_path / "front.csv")
    with (tmp_path / "front.csv").open(encoding="utf-8", newline="") as file:
        header, *rows = csv.reader(file)
    assert header == ["'=cost()", 'größe, "net"\n', "g1", "x1", "x2", "x3", "x4"]
    assert [[float(cell) for cell in row] for row in rows] == torch.cat([result.f, result.g, result.x], 1).tolist()


def test_a_run_folder_and_a_pickle_load_back(tmp_path):
    options = {"runs": 2, "pop_size": 10, "objective_names": ["a", "b"], "metadata": {"note": [1]}}
    result = MOCSOPOptimizer(problems.ZDT1(), log_dir=tmp_path, **options).run(45)
    for loaded in (Result.load(tmp_path), pickle.loads(pickle.dumps(result))):
        assert_same_result(loaded, result)
        assert (loaded.objective_names, loaded.maximize, loaded.metadata) == (("a", "b"), (False, False), {"note": [1]})
        assert loaded.quality() == result.quality()
        assert loaded.quality().igd > 0
    assert result.plot().axes[0].get_xlabel().startswith("a")
    with pytest.raises(FileNotFoundError, match="nowhere"):
        Result.load(tmp_path / "nowhere")
