import os
import subprocess
import sys

import pytest

SCRIPT = """
import multiprocessing, signal, sys, torch
from concurrent.futures import ProcessPoolExecutor
from torchmocsop.tuning import Float, tune

def train(params):
    signal.alarm(40)  # A worker that hangs breaks the pool instead.
    square = torch.ones(600, 600)
    (square @ square).exp()
    return {"loss": sum(params.values()), "threads": torch.get_num_threads()}

torch.set_num_threads(2)
space = {f"x{i}": Float(0, 1) for i in range(8)}
known = [(dict(zip(space, row)), sum(row)) for row in torch.rand(60, 8).tolist()]
tune(train, space, objectives={"loss": "min"}, initial=known, max_trials=0, log_dir=sys.argv[1])
with ProcessPoolExecutor(2, multiprocessing.get_context("fork")) as pool:
    study = tune(train, space, objectives={"loss": "min"}, max_trials=3, log_dir=sys.argv[1], executor=pool)
print(len(study.trials), torch.get_num_threads())
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
def test_a_pool_that_forks_after_work_on_several_threads_does_not_hang(tmp_path):
    environment = os.environ | {"OMP_NUM_THREADS": "2", "MKL_NUM_THREADS": "2"}
    done = subprocess.run([sys.executable, "-c", SCRIPT, tmp_path], env=environment, capture_output=True, text=True)
    assert done.stdout.split() == ["63", "2"], done.stderr
