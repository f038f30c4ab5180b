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
    assert (floor["igd"], floor["over_floor"]) == ("", "1")
    # A random population has an IGD of about 0.5.
    assert all(0.05 < float(row["igd"]) < 0.3 for row in rows.values())
    assert "| A | eager over pymoo |" in capsys.readouterr().out


def outcomes(cost):
    return {row["ratio"]: (row["value"], row["status"]) for row in benchmark_speed.ratios("B", cost)}


def test_ratios_take_our_best_mode_and_the_fastest_peer():
    peers = {"pymoo": 100, "pygmo": 30, "evomo-eager": 110, "evomo-compiled": 20}
    ours = {"paper-eager": 10, "paper-compiled": 8, "paper-runs20-eager": 8, "paper-runs20-compiled": 5}
    assert outcomes({**peers, **ours, "adaptive-eager": 25}) == {
        "eager over pymoo": (10, "met"),
        "compiled over the fastest peer": (2.5, "missed"),
        "runs=20 over the fastest peer": (4, "met"),
        "cost of adaptive over paper": (2.5, "missed"),
    }


def test_leaving_out_a_peer_cannot_meet_a_target():
    assert outcomes({"pymoo": 100, "paper-compiled": 8}) == {"compiled over the fastest peer": (12.5, "incomplete")}


@pytest.mark.parametrize(("flags", "message"), [("--contenders pymo", "matches none"), ("--repeats 0", "at least 1")])
def test_bad_flags_are_refused(flags, message, capsys):
    with pytest.raises(SystemExit):
        benchmark_speed.main(flags.split())
    assert message in capsys.readouterr().err
