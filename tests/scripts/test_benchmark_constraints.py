import benchmark_constraints
import numpy as np
import pytest
from constraint_benchmarks import equalities, tables


def test_missed_volume_of_a_whole_a_partial_and_an_empty_front():
    best = np.array([[0.0, 200.0], [2.0, 100.0]])
    assert tables.missed_volumes([best, best[:1], best[:0]], best) == pytest.approx([0, 10 / 21, 1])


def test_the_solved_front_is_the_spheres_image():
    problem = equalities.PROBLEMS["sphere"]
    gains = np.stack([np.sin(range(problem.n_var)), np.cos(range(problem.n_var))])
    f = equalities.solved_front(problem, 6)
    assert len(f) == 6
    assert np.einsum("ni,ij,nj->n", f, np.linalg.inv(gains @ gains.T), f) == pytest.approx(1, abs=1e-4)


def test_every_table_is_printed(tmp_path, capsys):
    options = ["--problems", "mw3", "tnk", "zdt1", "--evals", "300", "--runs", "2", "--peer-runs", "1"]
    benchmark_constraints.main([*benchmark_constraints.TABLES, *options, "--cache", str(tmp_path)])
    names = [line.split(" | ")[0].removeprefix("| ") for line in capsys.readouterr().out.splitlines()]
    assert {"mw3", "tnk", "Mean rank", "R-NSGA-III", "zdt1"} <= set(names)
    assert len(list(tmp_path.iterdir())) == 6
