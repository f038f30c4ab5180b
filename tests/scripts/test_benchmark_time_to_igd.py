import benchmark_time_to_igd as benchmark
import numpy as np
import pytest
from experiments.output import read_csv


def test_the_goal_is_the_last_igd_of_the_best_peer():
    curves = {"quick": np.array([[2, 5.0], [60, 4.0]]), "thorough": np.array([[2, 9.0], [40, 3.0], [60, 3.0]])}
    line = benchmark.race({**curves, benchmark.OURS: np.array([[2, 4.0], [3, 3.0], [15, 1.0]])})
    assert list(line.values()) == ["thorough", 3, 40, 3]
    assert benchmark.race({**curves, benchmark.OURS: np.array([[15, 3.1]])})["our seconds to it"] == "over 15"


@pytest.mark.slow
def test_a_fresh_process_leaves_its_curve_and_a_plot(tmp_path):
    flags = ["ours", "--problems", "LSMOP1", "--seconds", "3", "--clock", "cpu", "--docs", str(tmp_path)]
    benchmark.main([*flags, "--n-var", "100"])
    rows = read_csv(tmp_path / "data" / "time-to-igd.csv")
    assert rows[-1]["seconds"] >= 3
    assert all(row["seconds"] < 3 for row in rows[:-1])
    assert (tmp_path / "images" / "time-to-igd.png").is_file()
    with pytest.raises(SystemExit, match="another --n-var"):
        benchmark.main(flags)
