import os
import pickle
import subprocess
import sys
import time
from pathlib import Path

import pytest

from tests.runtime.support import Recorder, answer, line, make
from torchmocsop import Result, read_metadata
from torchmocsop.storage import files
from torchmocsop.storage.lock import FolderInUse, FolderLock

HOLDER = """
import os, pathlib, sys
from torchmocsop.storage.lock import FolderLock
lock = FolderLock(pathlib.Path(sys.argv[1]))
lock.acquire(yields=True)
if os.fork() == 0:
    print(flush=True)
sys.stdin.read()
"""


def test_another_process_is_refused_until_it_dies_even_if_its_worker_lives_on(tmp_path):
    make(log_dir=tmp_path).run(20)
    command = [sys.executable, "-c", HOLDER, tmp_path]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        holder.stdout.readline()
        with pytest.raises(FolderInUse, match=f"{tmp_path} is in use.*process {holder.pid}"):
            make(log_dir=tmp_path, resume=True)
        assert Result.load(tmp_path).n_evals == 20
        holder.kill()
        holder.wait()
        assert make(log_dir=tmp_path, resume=True).run(30).n_evals == 30


def test_a_lock_ends_with_its_object_and_leaves_no_file(tmp_path):
    lock = FolderLock(tmp_path)
    lock.acquire()
    with pytest.raises(FolderInUse):
        FolderLock(tmp_path).acquire()
    del lock
    FolderLock(tmp_path).acquire()
    assert not list(tmp_path.iterdir())


def test_a_running_optimizer_keeps_its_folder(tmp_path):
    def intrude(snapshot):
        with pytest.raises(FolderInUse, match="in use"):
            make(log_dir=tmp_path, resume=True)
        return True

    assert make(log_dir=tmp_path, callbacks=intrude).run().generation == 1


@pytest.mark.parametrize("work", [lambda it: it.run(100), lambda it: it.step(), answer, lambda it: it.save()])
def test_an_overtaken_optimizer_spends_nothing_and_writes_nothing(tmp_path, work):
    recorder = Recorder()
    first, second = (make(objective, log_dir=tmp_path, resume=True) for objective in (line, recorder))
    first.run(400)
    for _ in range(2):
        with pytest.raises(FolderInUse, match=f"{tmp_path}.*400 evaluations"):
            work(second)
    assert (Result.load(tmp_path).n_evals, recorder.batches) == (400, [])
    assert first.run(410).n_evals == 410


def test_a_pickle_cannot_overwrite_what_its_folder_has_gained_since(tmp_path):
    original = make(log_dir=tmp_path)
    original.run(100)
    early = pickle.dumps(original)
    assert pickle.loads(early).run(400).n_evals == 400
    with pytest.raises(FolderInUse, match="400 evaluations"):
        pickle.loads(early).run(200)
    assert Result.load(tmp_path).n_evals == 400


def test_idle_optimizers_block_no_successor(tmp_path):
    finished = make(log_dir=tmp_path, checkpoint_interval=0)
    finished.run(20)
    abandoned = make(log_dir=tmp_path, resume=True, checkpoint_interval=0)
    answer(abandoned)
    assert make(log_dir=tmp_path, resume=True).run(50).n_evals == 50
    with pytest.raises(FolderInUse):
        answer(abandoned)


@pytest.mark.parametrize("url", ["memory://bucket/run", "s3://b/r", Path("gs://b/r"), "simplecache::s3://b/r"])
def test_a_url_is_refused_with_the_way_to_do_it(url, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for use in (lambda: make(log_dir=url), lambda: Result.load(url), lambda: read_metadata(url)):
        with pytest.raises(ValueError, match=r"local.*URL.*copy"):
            use()
    assert not list(tmp_path.iterdir())


def test_a_file_url_is_a_local_folder(tmp_path):
    make(log_dir=(tmp_path / "my run").as_uri()).run(10)
    assert Result.load(tmp_path / "my run").n_evals == 10


@pytest.mark.parametrize("refusals", [3, 1000])
def test_a_file_that_is_open_elsewhere_is_tried_again_and_then_kept_beside(tmp_path, monkeypatch, recwarn, refusals):
    attempts, replace = [], os.replace

    def as_on_windows(draft, path):
        if Path(path).name == files.FRONT and len(attempts) < refusals:
            attempts.append(path)
            raise PermissionError(13, "Access is denied")
        replace(draft, path)

    monkeypatch.setattr(os, "replace", as_on_windows)
    monkeypatch.setattr(time, "sleep", lambda seconds: None)
    result = make(log_dir=tmp_path).run(20)
    (written,) = tmp_path.glob("front*.csv")
    assert written.name == ("front.csv" if refusals == 3 else "front.new.csv")
    assert len(written.read_text().splitlines()) == 1 + len(result.f)
    assert any("front.new.csv" in str(warning.message) for warning in recwarn) == (refusals > 3)
