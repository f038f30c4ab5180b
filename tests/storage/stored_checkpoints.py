"""The checkpoints that every later release must open, one folder per format version.

`python -m tests.storage.stored_checkpoints` writes those of the current format. Run it when the version is raised.
"""

import shutil
import tempfile
from pathlib import Path

from tests.runtime.support import fenced_line, make
from torchmocsop.storage.files import CHECKPOINT, VERSION

FOLDER = Path(__file__).parent / "checkpoints"
# Odd, so that each checkpoint is in the middle of a batch.
BUDGET = 151
CASES = {
    "paper": {"preset": "paper", "pop_size": 4, "runs": 2, "maximize": [True, False]},
    "adaptive": {"preset": "adaptive", "pop_size": 4, "gradients": True, "keep_best": 8},
}

if __name__ == "__main__":
    (FOLDER / f"format-{VERSION}").mkdir(parents=True, exist_ok=True)
    for name, keywords in CASES.items():
        with tempfile.TemporaryDirectory() as log_dir:
            make(fenced_line, log_dir=log_dir, **keywords).run(BUDGET)
            shutil.copy(Path(log_dir, CHECKPOINT), FOLDER / f"format-{VERSION}" / f"{name}.pt")
