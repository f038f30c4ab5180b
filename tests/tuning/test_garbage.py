import gc
import multiprocessing
import weakref
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import nullcontext

import pytest

from torchmocsop.tuning import Int, tune

pytestmark = pytest.mark.filterwarnings("ignore:.*use of fork:DeprecationWarning")
OPTIONS = {"objectives": {"alive": "min"}, "initial": [{"n": n} for n in range(6)], "max_trials": 6}
MODELS = weakref.WeakSet()


class Model:
    def __init__(self):
        self.trainer = {"model": self}
        MODELS.add(self)


def train(params):
    alive, _model = len(MODELS), Model()
    gc.collect(1)  # as happens in any long training; the model is then in the oldest generation
    if params["n"] % 2:
        raise RuntimeError("the traceback holds the model")
    return {"alive": alive, "searched": len(gc.get_objects())}


@pytest.mark.parametrize(
    "executor",
    [nullcontext, lambda: ThreadPoolExecutor(1), lambda: ProcessPoolExecutor(1, multiprocessing.get_context("fork"))],
)
def test_no_model_outlives_its_trial_and_only_new_objects_are_searched(executor):
    frozen = gc.get_freeze_count()
    with executor() as pool:
        complete = tune(train, {"n": Int(0, 9)}, **OPTIONS, executor=pool).trials[::2]
    assert [trial.metrics["alive"] for trial in complete] == [0, 0, 0]
    assert max(trial.metrics["searched"] for trial in complete) < len(gc.get_objects()) / 50
    assert gc.get_freeze_count() <= frozen


def test_a_heap_that_the_program_froze_stays_frozen():
    gc.freeze()
    try:
        study = tune(train, {"n": Int(0, 9)}, **OPTIONS)
        assert gc.get_freeze_count() > 50_000
    finally:
        gc.unfreeze()
    assert study.trials[4].metrics["alive"] == 0
