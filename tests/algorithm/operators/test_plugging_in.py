"""The operator of docs/contributing.md, added as that page says."""

import re
import sys
from dataclasses import replace
from pathlib import Path

import pytest
import torch

from torchmocsop import MOCSOPOptimizer, Preset, problems
from torchmocsop.algorithm import operators
from torchmocsop.algorithm.presets import PRESETS


@pytest.fixture
def make(tmp_path, monkeypatch):
    page = (Path(__file__).parents[3] / "docs" / "contributing.md").read_text(encoding="utf-8")
    (tmp_path / "midpoint.py").write_text(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], encoding="utf-8")
    monkeypatch.setattr(operators, "__path__", [*operators.__path__, str(tmp_path)])
    yield lambda *names: MOCSOPOptimizer(problems.ZDT1(), preset=Preset(name="mine", operators=names), runs=2, seed=0)
    sys.modules.pop(f"{operators.__name__}.midpoint", None)


def test_it_makes_children_and_learns_from_them(make):
    optimizer = make("midpoint")
    optimizer.run(200)
    children = optimizer.ask().view(2, 100, -1)[:, -5:]
    optimizer.step()
    anchor = optimizer.state_dict()["search"]["learned"]["midpoint"]["x"]
    torch.testing.assert_close(anchor, children.mean(1, keepdim=True))


def test_it_resumes_exactly(make):
    first, second = make("midpoint"), make("midpoint")
    first.run(750)
    second.load_state_dict(first.state_dict())
    assert torch.equal(second.run(1500).x, first.run(1500).x)


def test_it_starts_afresh_from_a_checkpoint_that_lacks_it(make):
    without, optimizer = make(), make("midpoint")
    without.run(700)
    optimizer.load_state_dict(without.state_dict())
    assert torch.equal(optimizer.archive_x, without.archive_x)
    assert optimizer.run(1500).quality().igd < without.result().quality().igd


@pytest.mark.usefixtures("make")
def test_it_joins_a_stored_run_of_the_default_and_earns_a_share():
    default = PRESETS["adaptive"]
    presets = default, replace(default, operators=(*default.operators, "midpoint"))
    seen = []
    without, optimizer = (
        MOCSOPOptimizer(problems.ZDT1(), preset=one, seed=0, callbacks=[seen.append]) for one in presets
    )
    without.run(700)
    optimizer.load_state_dict(without.state_dict())
    optimizer.run(3000)
    assert seen[-1].operators["midpoint"][0].item() > 0


@pytest.mark.parametrize("name", ["absent", "base", "mating", "subset"])
def test_a_name_without_an_operator_is_refused(name):
    with pytest.raises(ValueError, match=name):
        Preset(name="mine", operators=(name,))
