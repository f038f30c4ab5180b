"""Finished runs on disk, so that an interrupted comparison resumes and peers are measured once."""

import functools
import hashlib
import json
import time
from importlib.metadata import version
from pathlib import Path

from torchmocsop import tuning
from tuning_benchmark.methods import METHODS, OURS


def cached_run(cache, task, method, seed, budget):
    """A run with at least this budget. `method` may end in @label, which stands in for its version."""
    name, _, label = method.partition("@")
    path = cache / task.name / f"{name}-{label or _version(name)}-seed{seed}.json"
    if not path.exists() or json.loads(path.read_text())["budget"] < budget:
        started = time.process_time()
        trials = METHODS[name](task, seed, budget)
        run = {"budget": budget, "trials": trials, "cpu_per_trial": (time.process_time() - started) / len(trials)}
        path.parent.mkdir(parents=True, exist_ok=True)
        path.with_suffix(".part").write_text(json.dumps(run))
        path.with_suffix(".part").replace(path)
    return json.loads(path.read_text())


def points_within(run, budget):
    """The objectives of the trials that ran to the end before `budget` trainings were spent."""
    return [f for spent, f in run["trials"] if f is not None and spent <= budget]


def all_points(cache, task):
    runs = (json.loads(path.read_text()) for path in (cache / task.name).glob("*.json"))
    return [f for run in runs for _, f in run["trials"] if f is not None]


@functools.cache
def _version(name):
    """A peer's version, or a digest of our source, so that a changed engine is measured again."""
    if name not in OURS:
        return version("botorch" if name == "qlognehvi" else "optuna")
    folder = Path(tuning.__file__).parent
    sources = [*sorted(folder.glob("model/*.py")), *folder.glob("stopping.py")]
    return hashlib.sha256(b"".join(file.read_bytes() for file in sources)).hexdigest()[:12]
