"""The checkpoints and pickles that every later release must open, one folder per format version.

`python -m tests.storage.stored_checkpoints` writes those of the current format. Run it when the version is raised.
"""

import gzip
import pickle
import tempfile
from pathlib import Path

from tests.runtime.support import fenced_line, make
from torchmocsop import Binary, Choice, Float, Int, problems
from torchmocsop.storage.files import CHECKPOINT, VERSION

FOLDER = Path(__file__).parent / "checkpoints"
PICKLES = Path(__file__).parent / "pickles"
# Odd, so that each checkpoint is in the middle of a batch.
BUDGET = 151
CASES = {
    "paper": {"preset": "paper", "pop_size": 4, "runs": 2, "maximize": [True, False]},
    "adaptive": {"preset": "adaptive", "pop_size": 4, "gradients": True, "keep_best": 8},
}
# Since format 3.
MIXED = {
    "bounds": None,
    "variables": {
        "rate": Float(0.01, 1, log=True),
        "kind": Choice(["plain", (3, 3)]),
        "width": Int(2, 8, step=2, when={"kind": "plain"}),
        "mask": Binary(size=2),
    },
    "maximize": ["min", "max"],
    "equality_tol": 0.2,
    "aspirations": [0.4, 3],
}


def design(batch):
    rate, load = batch["rate"], batch["mask"].sum(1) + batch["kind"]
    return {"cost": rate + load, "gain": rate + batch["width"] + load}, {"load": load - 2}, {"half": rate - 0.5}


def write_checkpoint(name, objective, keywords, **limits):
    with tempfile.TemporaryDirectory() as log_dir:
        result = make(objective, log_dir=log_dir, **keywords).run(BUDGET, **limits)
        content = Path(log_dir, CHECKPOINT).read_bytes()
    # The table of visited points is a megabyte of mostly zeros.
    (FOLDER / f"format-{VERSION}" / name).write_bytes(gzip.compress(content) if name.endswith(".gz") else content)
    return result


if __name__ == "__main__":
    for parent in (FOLDER, PICKLES):
        (parent / f"format-{VERSION}").mkdir()
    for name, keywords in CASES.items():
        write_checkpoint(f"{name}.pt", fenced_line, keywords)
    optimizer = make(problems.ZDT1(n_var=3), bounds=None, pareto_front=[[0, 1], [1, 0]])
    optimizer.run(BUDGET)
    result = write_checkpoint("mixed.pt.gz", design, MIXED, tol=1e-3)
    for name, value in {"optimizer": optimizer, "result": result}.items():
        (PICKLES / f"format-{VERSION}" / f"{name}.pickle").write_bytes(pickle.dumps(value))
