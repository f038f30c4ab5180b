import contextlib
import itertools
import json
import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

MANUAL = Path(__file__).parents[2] / "docs" / "tuning.md"
WITHOUT_NETWORK = ["unshare", "--map-root-user", "--net"]


@pytest.mark.slow
def test_the_manuals_script_runs_parallel_trials_on_a_real_tuner_and_survives_a_failure(tmp_path):
    if not shutil.which("unshare") or subprocess.run([*WITHOUT_NETWORK, "true"], check=False).returncode:
        pytest.skip("needs unshare and user namespaces, to start Ray with no network but loopback")
    blocks = re.findall(r"```python\n(.*?)```", MANUAL.read_text(encoding="utf-8"), flags=re.DOTALL)
    (script,) = (block for block in blocks if "OptunaSearch(" in block)
    (tmp_path / "search.py").write_text(script)
    command = [sys.executable, Path(__file__).with_name("ray_driver.py"), tmp_path / "search.py", tmp_path / "out.json"]
    # Ray's socket paths must be short, which tmp_path is not.
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as ray_folder:
        settings = {"RAY_USAGE_STATS_ENABLED": "0", "RAY_TMPDIR": ray_folder, "RESULTS": str(tmp_path / "results")}
        driver = subprocess.Popen([*WITHOUT_NETWORK, *command], env=os.environ | settings, start_new_session=True)
        try:
            assert driver.wait(timeout=400) == 0
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(driver.pid, signal.SIGKILL)

    outcome = json.loads((tmp_path / "out.json").read_text())
    trials = outcome["trials"]
    assert len({tuple(trial["params"].items()) for trial in trials}) == 16
    assert [t["state"] for t in trials] == ["FAIL" if t["params"]["lr"] > 0.9 else "COMPLETE" for t in trials]
    assert trials[0]["state"] == "FAIL"
    assert outcome["errors"] == sum(trial["state"] == "FAIL" for trial in trials)
    assert any(later["start"] < earlier["end"] for earlier, later in itertools.pairwise(trials))
    assert all(t["values"][1] == 1.5 * t["params"]["depth"] for t in trials if t["state"] == "COMPLETE")
