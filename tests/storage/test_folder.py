import json
import pickle
import resource
import shutil
import signal
from contextlib import contextmanager
from pathlib import Path

import pytest
import torch

from tests.runtime.support import Recorder, answer, assert_same, assert_same_result, line, logged_steps, make
from torchmocsop import Result, read_metadata


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    make(log_dir=folder, metadata={"note": "größe"}).run(35)
    return folder


@pytest.fixture
def folder(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "run")


def test_a_finished_folder_describes_its_run(folder):
    description = json.loads((folder / "run.json").read_text())
    assert (description["version"], description["settings"]["pop_size"], description["summary"]["n_evals"]) == (
        3,
        10,
        35,
    )
    assert read_metadata(folder) == {"note": "größe"}
    assert {name for name in contents(folder) if "tfevents" not in name} == {"run.json", "checkpoint.pt", "front.csv"}
    assert len((folder / "front.csv").read_text().splitlines()) == 1 + len(Result.load(folder).f)
    assert_same_result(Result.load(folder), make().run(35))


def test_a_folder_that_holds_a_run_is_refused(folder):
    before = contents(folder)
    with pytest.raises(FileExistsError, match=r"already holds a run.*resume=True"):
        make(log_dir=folder)
    with pytest.raises(NotADirectoryError, match="log_dir"):
        make(log_dir=folder / "run.json")
    assert contents(folder) == before


@pytest.mark.parametrize("resume", [False, True])
def test_a_tuning_study_is_not_written_into(tmp_path, resume):
    (tmp_path / "trials.jsonl").touch()
    with pytest.raises(FileExistsError, match="holds a tuning study"):
        make(log_dir=tmp_path, resume=resume)
    with pytest.raises(FileNotFoundError, match="holds a tuning study"):
        Result.load(tmp_path)
    assert list(tmp_path.iterdir()) == [tmp_path / "trials.jsonl"]


def test_loading_the_parent_of_a_run_names_the_run(folder):
    with pytest.raises(FileNotFoundError) as error:
        Result.load(folder.parent)
    assert str(error.value).endswith(f"the newest run inside it is {folder}")


def test_resume_carries_on_with_one_curve(folder):
    reference_point = Result.load(folder).reference_point
    result = make(log_dir=folder, resume=True, seed=None).run(75)
    assert_same_result(result, make().run(75))
    assert result.metadata == read_metadata(folder) == {"note": "größe"}
    assert result.reference_point == reference_point is not None
    steps = logged_steps(folder)
    assert steps == sorted(set(steps))
    assert {10, 35, 75} <= set(steps)


def test_resume_without_a_checkpoint_starts_afresh(tmp_path):
    for _ in range(2):
        assert_same(make(log_dir=tmp_path / "a" / "b", resume=True).ask(), make().ask())


def test_resume_mentions_what_it_cannot_verify_or_honour(folder):
    with pytest.warns(UserWarning, match="objective line, and is carried on with Recorder"):
        make(Recorder(), log_dir=folder, resume=True)
    with pytest.warns(UserWarning, match="seed=5 is ignored"):
        make(log_dir=folder, resume=True, seed=5)


class LeavesATrace:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def flip_a_bit(path):
    data = bytearray(path.read_bytes())
    data[data.index(Result.load(path.parent).x[0].numpy().tobytes())] ^= 1
    path.write_bytes(data)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda path: path.write_bytes(path.read_bytes()[:-100]), "truncated"),
        (lambda path: path.write_bytes(b""), "truncated"),
        (flip_a_bit, "damaged"),
        (lambda path: path.write_bytes(pickle.dumps({"format": "torchmocsop"})), "not a torchmocsop checkpoint"),
        (lambda path: torch.save(LeavesATrace(path.with_name("trace")), path), "not a torchmocsop checkpoint"),
        (lambda path: torch.save(torch.nn.Linear(1, 1).state_dict(), path), "not written by torchmocsop"),
        (lambda path: torch.save({**torch.load(path), "version": 99}, path), "version 99.*newer"),
        (lambda path: torch.save({"format": "torchmocsop", "version": 1}, path), "incomplete"),
    ],
)
def test_a_bad_checkpoint_is_refused_by_name_and_kept(folder, damage, message):
    damage(folder / "checkpoint.pt")
    before = contents(folder)
    for read in (lambda: make(log_dir=folder, resume=True), lambda: Result.load(folder)):
        with pytest.raises(ValueError, match=rf"checkpoint\.pt.*{message}"):
            read()
    assert contents(folder) == before


def test_a_checkpoint_of_another_problem_is_refused_and_kept(folder):
    before = contents(folder)
    with pytest.raises(ValueError, match=r"checkpoint\.pt belongs to another problem.*n_obj"):
        make(log_dir=folder, resume=True, n_obj=3)
    assert contents(folder) == before


@pytest.mark.parametrize("text", [b"", b"{", b"[]", b"\xff\xfe\x00", b'{"format": "torchmocsop", "version": 99}'])
def test_a_bad_description_is_refused_by_name(text, tmp_path):
    with pytest.raises(FileNotFoundError, match="holds no run"):
        read_metadata(tmp_path)
    (tmp_path / "run.json").write_bytes(text)
    with pytest.raises(ValueError, match=r"run\.json"):
        read_metadata(tmp_path)


def test_checkpoints_follow_the_interval_and_save_completes_the_folder(tmp_path):
    often, seldom = (make(None, log_dir=tmp_path / str(wait), checkpoint_interval=wait) for wait in (0, 3600))
    for _ in range(2):
        answer(often)
        answer(seldom)
        assert_same_result(Result.load(tmp_path / "0"), often.result())
    assert not (tmp_path / "3600" / "checkpoint.pt").exists()
    pickle.loads(pickle.dumps(seldom)).save()
    assert_same_result(Result.load(tmp_path / "3600"), seldom.result())
    assert (tmp_path / "3600" / "front.csv").exists()


def test_an_error_in_the_objective_is_saved_from(tmp_path):
    recorder = Recorder(lambda x: line(x) if len(recorder.batches) < 2 else 1 / 0)
    with pytest.raises(ZeroDivisionError):
        make(recorder, log_dir=tmp_path).run(100)
    assert_same_result(Result.load(tmp_path), make().run(len(recorder.rows)))


@contextmanager
def full_disk():
    """The system refuses to let any file grow past 1000 bytes."""
    limits, handler = resource.getrlimit(resource.RLIMIT_FSIZE), signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1000, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)


def test_a_full_disk_keeps_the_result_and_the_last_checkpoint(folder):
    optimizer = make(log_dir=folder, resume=True)
    with pytest.warns(Warning, match="cannot write") as caught, full_disk():
        result = optimizer.run(55)
    assert sum("checkpoint.pt" in str(warning.message) for warning in caught) == 1
    assert_same_result(result, make().run(55))
    assert Result.load(folder).n_evals == 35
    assert not list(folder.glob("*.partial"))
    optimizer.save()
    assert_same_result(Result.load(folder), result)


def test_an_unwritable_folder_keeps_the_result(tmp_path):
    (tmp_path / "file").touch()
    with pytest.warns(Warning, match="cannot write"):
        result = make(log_dir=tmp_path / "file" / "run").run(35)
    assert_same_result(result, make().run(35))
