"""What can be known of a GPU without one: searches on a simulated device, held against torch's own records."""

import json
import os
import subprocess
import sys
from collections import defaultdict
from pathlib import Path

import pytest
import torch

from tests.accelerator import runs
from tests.accelerator.determinism import depends_on_order

ROOT = Path(__file__).resolve().parents[2]
# The names that op_db has for these. A gradient is judged by its function.
KNOWN_AS = {"_to_copy": "to", "copy_": "to", "index": "__getitem__", "rand": "rand_like", "unique_dim": "unique"}
KNOWN_AS |= {"__rshift__": "bitwise_right_shift", "random_": "randint_like", "zero_": "zeros_like"}


@pytest.fixture(scope="module")
def reports():
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(map(str, (ROOT, ROOT / "scripts")))}
    return json.loads(subprocess.check_output([sys.executable, "-m", runs.__name__], env=environment))


@pytest.fixture(scope="module")
def cuda_dtypes():
    from torch.testing._internal.common_methods_invocations import op_db

    found = defaultdict(set)
    for info in op_db:
        names = info.name, info.aten_name, *(alias.name for alias in info.aliases)
        for name in filter(None, names):
            found[name.removeprefix("nn.functional.").replace(".", "_")].update(map(str, info.dtypesIfCUDA))
    return found


@pytest.mark.slow
def test_every_kind_of_search_runs_there_with_operations_and_dtypes_that_cuda_has(reports, cuda_dtypes):
    for case, report in reports.items():
        assert "error" not in report, report["error"]
        assert len(report["operations"]) > 5
        for name, dtype in report["operations"]:
            assert dtype in cuda_dtypes[KNOWN_AS.get(name, name.strip("_").removesuffix("_backward"))], (case, name)


@pytest.mark.slow
def test_no_result_depends_on_the_order_of_a_gpus_threads(reports):
    assert not {case: report["unordered"] for case, report in reports.items() if report.get("unordered")}


@pytest.mark.slow
def test_in_a_usual_generation_only_the_papers_exact_sort_waits(reports):
    waiting = {case for case, report in reports.items() if report.get("waits")}
    assert waiting == {case for case in runs.SEARCHES if case.startswith("paper")}


@pytest.mark.parametrize(
    ("name", "index", "source", "expected"),
    [
        ("scatter", [0, 0], [1.0, 2.0], True),
        ("scatter", [0, 0], [1.0, 1.0], False),
        ("index_copy", [1, 0], [1.0, 2.0], False),
        ("scatter_add", [0, 0], [1.0, 1.0], True),
        ("scatter_add", [0, 0], [1.0, 0.0], False),
        ("index_add", [0, 0], [1, 2], False),
        ("cumsum", [0], [1.0], True),
    ],
)
def test_the_watch_tells_races_from_harmless_calls(name, index, source, expected):
    source = torch.tensor(source)
    assert depends_on_order(name, (torch.zeros_like(source), 0, torch.tensor(index), source)) == expected
