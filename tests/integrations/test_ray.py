import contextlib
import itertools
import json
import os
import re
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from tests.isolated import without_network

MANUAL = Path(__file__).parents[2] / "docs" / "migrating.md"
FAILING_ONCE = """def train(config):
    if not os.path.exists(marker := os.environ["RESULTS"] + ".failed"):
        open(marker, "w").close()
        raise RuntimeError("diverged")
"""


@pytest.mark.slow
def test_the_manuals_script_runs_parallel_trials_on_a_real_tuner_stops_some_and_survives_a_failure(tmp_path):
    blocks = re.findall(r"```python\n(.*?)```", MANUAL.read_text(encoding="utf-8"), flags=re.DOTALL)
    (script,) = (block for block in blocks if "ParetoScheduler(" in block)
    (tmp_path / "search.py").write_text(script.replace("def train(config):\n", FAILING_ONCE))
    command = [sys.executable, Path(__file__).with_name("ray_driver.py"), tmp_path / "search.py", tmp_path / "out.json"]
    # Ray's socket paths must be short, which tmp_path is not.
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as ray_folder:
        settings = {"RAY_USAGE_STATS_ENABLED": "0", "RAY_TMPDIR": ray_folder, "RESULTS": str(tmp_path / "results")}
        driver = subprocess.Popen([*without_network(), *command], env=os.environ | settings, start_new_session=True)
        try:
            assert driver.wait(timeout=400) == 0
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(driver.pid, signal.SIGKILL)

    outcome = json.loads((tmp_path / "out.json").read_text())
    trials = outcome["trials"]
    assert len({tuple(trial["params"].items()) for trial in trials}) == 16
    states = [trial["state"] for trial in trials]
    assert outcome["errors"] == states.count("FAIL") >= 1
    assert len(outcome["stopped_at"]) == states.count("PRUNED") >= 2
    assert max(outcome["stopped_at"]) < 12
    assert set(outcome["ended_at"]) == {12}
    assert any(later["start"] < earlier["end"] for earlier, later in itertools.pairwise(trials))
    assert all(t["values"][1] == t["params"]["depth"] for t in trials if t["state"] == "COMPLETE")
