import multiprocessing
import os
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor

import pytest

from torchmocsop.tuning import Int, Study, TuningError, tune

pytestmark = pytest.mark.filterwarnings("ignore:.*use of fork:DeprecationWarning")
LINE, LOSS = {"n": Int(0, 99)}, {"loss": "min"}

NOTEBOOK = """
import multiprocessing, sys
from concurrent.futures import ProcessPoolExecutor
from torchmocsop.tuning import Int, TuningError, tune

def train(params):
    return params["n"]

with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
    for _ in range(3):
        try:
            tune(train, {"n": Int(0, 0)}, objectives={"loss": "min"}, max_trials=1, executor=pool, log_dir=sys.argv[1])
        except TuningError as error:
            print(error)
"""


@pytest.mark.slow
def test_an_objective_that_spawned_workers_cannot_load_blames_no_trial(tmp_path):
    done = subprocess.run([sys.executable, "-c", NOTEBOOK, tmp_path], capture_output=True, text=True, check=True)
    assert done.stdout.count("cannot load the objective") == done.stdout.count("'train'") == 3
    assert len((tmp_path / "trials.jsonl").read_text().splitlines()) == 1


def test_a_pool_that_cannot_start_blames_no_trial(tmp_path):
    for _ in range(3):
        pool = ProcessPoolExecutor(1, multiprocessing.get_context("fork"), initializer=os._exit, initargs=(1,))
        with pool, pytest.raises(TuningError, match="died before it ran any trial"):
            tune(len, {"n": Int(0, 0)}, objectives=LOSS, max_trials=1, executor=pool, log_dir=tmp_path)
    assert Study.load(tmp_path).trials == []


def local_cluster(tmp_path, **options):
    distributed = pytest.importorskip("distributed")
    loopback = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    return distributed.LocalCluster(**loopback, local_directory=tmp_path, **options)


@pytest.mark.slow
def test_every_slot_of_a_dask_cluster_is_used(tmp_path):
    def waits_for_the_others(params):
        import time

        (tmp_path / f"{params['n']}.started").touch()
        for _ in range(600):
            if (count := len(list(tmp_path.glob("*.started")))) == 8:
                break
            time.sleep(0.05)
        return count

    with (
        local_cluster(tmp_path, n_workers=2, threads_per_worker=4, processes=False) as cluster,
        cluster.get_client() as client,
    ):
        study = tune(waits_for_the_others, LINE, objectives=LOSS, max_trials=8, executor=client)
    assert [trial.metrics["loss"] for trial in study.trials] == [8] * 8


@pytest.mark.slow
def test_a_configuration_that_kills_dask_workers_fails_and_the_search_goes_on(tmp_path):
    def dies_at_one(params):
        import os

        return os._exit(1) if params["n"] == 1 else params["n"]

    options = {"objectives": LOSS, "max_trials": 3, "initial": [{"n": n} for n in range(3)]}
    pytest.importorskip("distributed")  # before the setting, whose end would otherwise remove Dask's defaults too
    with (
        pytest.importorskip("dask").config.set({"distributed.scheduler.allowed-failures": 0}),
        local_cluster(tmp_path, n_workers=1, threads_per_worker=2) as cluster,
        cluster.get_client() as client,
    ):
        study = tune(dies_at_one, LINE, **options, executor=client.get_executor())
    assert {t.params["n"]: t.state for t in study.trials} == {0: "complete", 1: "failed", 2: "complete"}
