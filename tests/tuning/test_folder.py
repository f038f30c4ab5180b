import subprocess
import sys

import pytest

from torchmocsop.tuning import Int, Study, tune

LINE, LOSS = {"n": Int(0, 99)}, {"loss": "min"}


def search(folder, objective, trials):
    return tune(objective, LINE, objectives=LOSS, max_trials=trials, log_dir=folder)


def test_a_second_writer_is_refused_before_it_spends_a_trial_and_readers_are_not(tmp_path):
    spent = []

    def objective(params):
        with pytest.raises(RuntimeError, match=tmp_path.name):
            search(tmp_path, spent.append, 9)
        return len(Study.load(tmp_path).trials) + len(Study(LINE, objectives=LOSS, log_dir=tmp_path).trials)

    finished = search(tmp_path, objective, 2)
    assert ([trial.metrics["loss"] for trial in finished.trials], spent) == ([0, 2], [])
    assert len(search(tmp_path, len, 3).trials) == 3
    with pytest.raises(RuntimeError, match="changed by someone else"):
        finished.ask()
    assert len(search(tmp_path, len, 4).trials) == 4


def test_ask_and_tell_holds_the_folder_while_trials_run(tmp_path):
    study = Study(LINE, objectives=LOSS, log_dir=tmp_path)
    first, _ = study.ask(), study.ask()
    study.tell(first, 0)
    with pytest.raises(RuntimeError, match=tmp_path.name):
        search(tmp_path, len, 2)
    study.close()
    assert len(search(tmp_path, len, 2).trials) == 2


@pytest.mark.slow
def test_another_process_holds_the_folder_until_it_is_killed(tmp_path):
    script = "import sys; from torchmocsop.tuning import *\n"
    script += "tune(lambda p: input('in\\n'), {'n': Int(0, 99)}, objectives={'loss': 'min'}, "
    script += "max_trials=1, log_dir=sys.argv[1])"
    with subprocess.Popen(
        [sys.executable, "-c", script, tmp_path], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as other:
        assert other.stdout.readline().strip() == b"in"
        with pytest.raises(RuntimeError, match=tmp_path.name):
            search(tmp_path, len, 1)
        other.kill()
    assert len(search(tmp_path, len, 1).trials) == 1
