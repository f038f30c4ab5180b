import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import torchmocsop

PYPROJECT = Path(__file__).parents[1] / "pyproject.toml"


def test_every_public_name_resolves():
    assert all(getattr(torchmocsop, name) is not None for name in torchmocsop.__all__)
    assert set(dir(torchmocsop)) == set(torchmocsop.__all__)
    assert torchmocsop.__version__ == tomllib.loads(PYPROJECT.read_text())["project"]["version"]
    with pytest.raises(AttributeError, match="Optimiser"):
        _ = torchmocsop.Optimiser


def test_heavy_libraries_load_only_on_use():
    script = """
import sys
import tomllib
from pathlib import Path
import torchmocsop
print("torch" in sys.modules)
import torch
before = set(sys.modules)
from torchmocsop import MOCSOPOptimizer, problems
MOCSOPOptimizer(problems.DTLZ2(), device="cpu").run(400)
print(sorted({"matplotlib", "tensorboard", "moocore", "tqdm", "torch._dynamo", "sympy"} & set(sys.modules) - before))
"""
    output = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert output.split("\n")[:2] == ["False", "[]"]
