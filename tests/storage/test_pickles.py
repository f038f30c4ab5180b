"""Pickles of every release load with plain `pickle.loads`, and new ones name nothing private."""

import pickle
import pickletools
from pathlib import Path

import pytest
import torch

from tests.runtime.support import assert_same, assert_same_result, make
from tests.storage.stored_checkpoints import BUDGET, PICKLES
from torchmocsop import MOCSOPOptimizer, Preset, Result, pointwise, problems
from torchmocsop.storage.files import VERSION

RELEASED = Path(__file__).parent / "pickles" / "f9ce137"


def released(name):
    return pickle.loads((RELEASED / f"{name}.pickle").read_bytes())


@pytest.mark.parametrize("preset", ["paper", "adaptive"])
def test_a_released_optimizer_carries_on(preset):
    optimizer = released(f"optimizer-{preset}")
    before = optimizer.result()
    assert (before.n_evals, before.preset, before.metadata, len(before.pareto_front)) == (51, preset, {"note": 1}, 5)
    result = optimizer.run(200)
    torch.testing.assert_close(result.f, problems.ZDT1(n_var=3)(result.x))
    assert result.quality().igd < before.quality().igd


def test_a_released_result_is_that_of_its_optimizer():
    result, expected = released("result"), released("optimizer-adaptive").result()
    assert_same_result(result, expected)
    assert_same(result.pareto_front, expected.pareto_front)


def test_a_released_optimizer_keeps_its_folder_preset_and_function(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # The stored path is relative.
    optimizer = released("optimizer-logged")
    assert optimizer.n_evals == 30
    result = optimizer.run(60)
    assert (result.preset, result.maximize, result.reference_point) == ("own", (True, False), (-2, 2))
    torch.testing.assert_close(result.f, result.x.sin())
    assert_same_result(Result.load("run"), result)


@pytest.mark.parametrize("version", range(3, VERSION + 1))
def test_stored_pickles_of_every_versioned_format_still_open(version):
    folder = PICKLES / f"format-{version}"
    optimizer, result = (pickle.loads((folder / f"{name}.pickle").read_bytes()) for name in ("optimizer", "result"))
    assert (optimizer.n_evals, result.n_evals, result.stopped_by) == (BUDGET, BUDGET, "max_evals")
    later = optimizer.run(BUDGET + 50)
    torch.testing.assert_close(later.f, problems.ZDT1(n_var=3)(later.x))
    assert len(later.pareto_front) == 2
    params = result.params(0)
    assert result.constraint_names == ("load", "half")
    assert result.f[0, 0] == pytest.approx(params["rate"] + sum(params["mask"]) + (params["kind"] == (3, 3)))


def test_new_pickles_hold_public_names_only(tmp_path):
    optimizer = make(pointwise(torch.sin), n_obj=4, preset=Preset(name="own"), log_dir=tmp_path / "run", runs=2)
    for value in (optimizer.run(25), optimizer):
        texts = {text for _, text, _ in pickletools.genops(pickle.dumps(value)) if isinstance(text, str)}
        assert "version" in texts
        assert not [text for text in texts if text.startswith("torchmocsop.")]


@pytest.mark.parametrize("kind", [MOCSOPOptimizer, Result])
def test_a_pickle_of_a_later_release_is_refused(kind):
    with pytest.raises(ValueError, match="needs a newer torchmocsop"):
        kind.__new__(kind).__setstate__({"format": "torchmocsop", "version": 99})
