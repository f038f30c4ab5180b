import pytest

from torchmocsop.monitoring.progress import ProgressBar


@pytest.mark.parametrize(("max_time", "expected"), [(None, "750/1.00k"), (1e6, "750 evals")])
def test_the_bar_counts_from_the_optimizers_start(capsys, max_time, expected):
    with ProgressBar(1000, max_time, start=500, enabled=True) as bar:
        bar.update(750)
    out, err = capsys.readouterr()
    first, *_, last = err.strip().split("\r")
    assert "50%" in first
    assert "75%" in last
    assert expected in last
    assert not out


def test_without_a_budget_it_counts(capsys):
    with ProgressBar(None, None, enabled=True) as bar:
        bar.update(123)
    assert "123 evals" in capsys.readouterr().err


def test_it_is_silent_off_a_terminal(capsys):
    with ProgressBar(10, None) as bar:
        bar.update(5)
    assert capsys.readouterr() == ("", "")
