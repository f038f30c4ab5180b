import numpy as np
import pytest
import torch

from tests.runtime.support import answer, line, make
from torchmocsop import MOCSOPOptimizer, problems


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"bounds": None}, r"bounds must be a pair.*None"),
        ({"bounds": ([0, 2], [1, 1])}, r"bounds must have lower <= upper, got \[2.0, 1.0\] for variable 1"),
        ({"bounds": ([0, 0], [1, np.inf])}, r"bounds must be finite.*inf\] for variable 1"),
        ({"bounds": ([np.nan], [1])}, r"bounds must be finite.*nan"),
        ({"bounds": ([-3e38], [3e38])}, r"bounds must lie within.*float32.*3e\+38"),
        ({"bounds": ([0], [1, 1])}, r"bounds.*\(1,\) and \(2,\)"),
        ({"bounds": (0, 1)}, r"bounds.*length D"),
        ({"bounds": ([], [])}, r"bounds.*D >= 1"),
        ({"bounds": [(0, 1)] * 3}, r"bounds must be a pair.*zip\(\*bounds\)"),
        ({"n_obj": None}, "n_obj must be given"),
        ({"n_obj": 0}, "n_obj must be at least 1, got 0"),
        ({"maximize": [True]}, r"maximize must be one bool, or 2.*\[True\]"),
        ({"maximize": ["up", "min"]}, r"maximize.*'up'"),
        ({"maximize": "no"}, r"maximize.*'no'"),
        ({"pop_size": 1}, "pop_size must be at least 2, got 1"),
        ({"pop_size": 10.5}, "pop_size.*10.5"),
        ({"runs": True}, "runs.*True"),
        ({"runs": np.array([1, 2])}, r"runs.*\[1, 2\]"),
        ({"seed": -1}, "seed.*-1"),
        ({"seed": "0"}, "seed.*'0'"),
        ({"preset": "papre"}, "preset.*'papre'; did you mean 'paper'"),
        ({"device": "cuda:99"}, "device must be available.*cuda:99"),
        ({"device": "gpu"}, "device.*'gpu'"),
        ({"device": "meta"}, "device.*'meta'"),
        ({"dtype": torch.float16}, "dtype must be torch.float32 or torch.float64, got torch.float16"),
        ({"compile": "yes"}, "compile must be True or False, got 'yes'"),
        ({"batch_size": 0}, "batch_size.*0"),
        ({"keep_best": -5}, "keep_best.*-5"),
        ({"callbacks": [3]}, r"callbacks.*\[3\]"),
        ({"objective_names": ["a", "a"]}, "objective_names must be 2 different strings"),
        ({"objective_names": "ab"}, "objective_names.*'ab'"),
        ({"reference_point": [1]}, r"reference_point must have shape \(2,\), got \(1,\)"),
        ({"pareto_front": [[1, np.nan]]}, "pareto_front must be finite"),
        ({"metadata": {"f": line}}, "metadata.*JSON"),
        ({"checkpoint_interval": -1}, "checkpoint_interval.*-1"),
        ({"resume": True, "log_dir": None}, "resume=True needs the log_dir"),
        ({"log_dir": 3}, "log_dir.*3"),
        ({"objective": "dtlz2"}, r"objective must be.*problems.get\('dtlz2'\)"),
        ({"objective": problems.DTLZ2}, r"pass an instance, DTLZ2"),
        ({"objective": [line] * 3}, "n_obj must be 3.*got 2"),
        ({"objective": problems.DTLZ2(n_obj=2)}, "bounds must have length 11.*got 4"),
        ({"sead": 0}, "sead"),
    ],
)
def test_bad_arguments_are_refused_before_anything_is_written(keywords, message, tmp_path):
    with pytest.raises((ValueError, TypeError), match=message):
        make(**{"log_dir": tmp_path / "run", **keywords})
    assert not list(tmp_path.iterdir())


def test_numpy_and_float_spellings_are_accepted():
    options = {"pop_size": np.int64(6), "seed": np.uint8(3), "maximize": np.array([True, False])}
    result = make(bounds=(0, np.ones(4)), **options).run(2e1)
    assert (result.n_evals, result.seed, result.maximize) == (20, 3, (True, False))


@pytest.mark.parametrize(
    ("limits", "message"),
    [({}, "max_evals, max_time"), ({"max_evals": -1}, "max_evals.*-1"), ({"max_time": np.nan}, "max_time.*nan")],
)
def test_bad_limits_are_refused(limits, message):
    with pytest.raises(ValueError, match=message):
        make().run(**limits)


def test_calls_out_of_order_are_refused():
    optimizer = make(None)
    for _ in range(2):
        with pytest.raises(RuntimeError, match=r"tell\(\) must follow ask\(\)"):
            optimizer.tell(torch.zeros(10, 2))
        answer(optimizer)
    for call in (optimizer.step, lambda: optimizer.run(50)):
        with pytest.raises(ValueError, match="needs an objective"):
            call()
    with pytest.raises(RuntimeError, match="log_dir"):
        optimizer.save()


def test_bounds_narrow_a_problem():
    result = MOCSOPOptimizer(problems.ZDT1(), bounds=(0.25, [0.5] * 30), pop_size=10, seed=0).run(50)
    assert ((result.x >= 0.25) & (result.x <= 0.5)).all()
