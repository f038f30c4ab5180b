import csv

import benchmark_speed
import pytest


def test_contenders_end_on_equal_budgets(tmp_path, capsys):
    path = tmp_path / "speed.csv"
    chosen = ["--contenders", "paper-eager", "paper-runs20-eager", "pymoo", "objective"]
    benchmark_speed.main(["--cases", "A", "--generations", "2", "--repeats", "2", "--csv", str(path), *chosen])

    rows = {row["contender"]: row for row in csv.DictReader(path.read_text().splitlines())}
    assert list(rows) == chosen[1:]
    assert {int(row["n_evals"]) for row in rows.values()} == {105 + 3 * 2 * 210}
    floor = rows.pop("objective")
    assert (floor["igd"], rows["pymoo"]["times_pymoo"]) == ("", "1")
    # A random population has an IGD of about 0.5.
    assert all(0.05 < float(row["igd"]) < 0.3 for row in rows.values())
    assert "Speed over pymoo" in capsys.readouterr().out


def test_the_fastest_peer_is_named_only_if_all_have_run():
    peers = {"pymoo": 100, "pygmo": 30, "evomo-eager": 110, "evomo-compiled": 20}
    assert benchmark_speed.speed_ups({**peers, "ours": 8})["ours"] == {"times_pymoo": 12.5, "times_fastest_peer": 2.5}
    assert benchmark_speed.speed_ups({"pymoo": 100, "ours": 8})["ours"]["times_fastest_peer"] is None


@pytest.mark.parametrize(("flags", "message"), [("--contenders pymo", "matches none"), ("--repeats 0", "at least 1")])
def test_bad_flags_are_refused(flags, message, capsys):
    with pytest.raises(SystemExit):
        benchmark_speed.main(flags.split())
    assert message in capsys.readouterr().err
