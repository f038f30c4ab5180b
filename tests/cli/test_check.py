import json

import pytest

from torchmocsop.algorithm.selection import environmental
from torchmocsop.cli import self_test


def test_every_check_passes(cli, device, monkeypatch):
    monkeypatch.setattr(self_test, "_TIMED_SECONDS", 0.01)
    done = cli(f"check --json --device {device}")
    report = json.loads(done.out)
    assert {name: check["passed"] for name, check in report["checks"].items()} == dict.fromkeys(self_test.CHECKS, True)
    assert (done.status, report["device"].partition(",")[0]) == (0, str(device))


def test_a_missing_kernel_fails_the_checks_that_need_it_and_is_located(cli, monkeypatch):
    def missing(*_):
        raise NotImplementedError("no such kernel\nand much advice")

    monkeypatch.setattr(environmental, "associate", missing)
    done = cli("check")
    rows = {line.split()[0]: line for line in done.out.splitlines() if line}
    assert (done.status, rows["values"].split()[1], rows["resume"].split()[1]) == (1, "ok", "FAILED")
    assert "NotImplementedError at algorithm/selection/environmental.py:" in rows["search"]
    assert "advice" not in done.out


def test_a_wrong_kernel_is_noticed(monkeypatch, device):
    ranks = environmental.order_columns
    monkeypatch.setattr(environmental, "order_columns", lambda columns: ranks(-columns))
    assert not self_test.selection(device)[0]


@pytest.mark.parametrize("name", ["gpu", "cuda:99", "meta"])
def test_an_absent_device_is_a_usage_error(cli, name):
    done = cli(f"check --device {name}")
    assert (done.status, done.out) == (2, "")
    assert "--device must be available" in done.err
