import json

import pytest
import torch

from torchmocsop import MOCSOPOptimizer


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A front of three known points, whose middle one is the knee."""
    folder = tmp_path_factory.mktemp("a run")
    f = torch.tensor([[0.0, 0.0], [0.875, 1.0], [1.0, 8.0]])
    options = {"maximize": [True, False], "objective_names": ["accuracy", "ms\x1b[2J"], "reference_point": [-1, 10]}
    optimizer = MOCSOPOptimizer(bounds=([0], [1]), n_obj=2, pop_size=3, log_dir=folder, **options)
    optimizer.ask()
    optimizer.tell(f)
    optimizer.save()
    return folder


def test_it_prints_the_summary_and_the_knee(cli, folder):
    lines = [" ".join(line.split()) for line in cli("show", folder).out.splitlines()]
    assert {"Front 3 points", "HV 18.125 (reference point -1 10)", "accuracy (max) 0.875", r"ms\x1b[2J 1"} <= set(lines)
    assert lines[-1].endswith(f"--logdir '{folder}'")


@pytest.mark.parametrize(("weights", "f"), [("1 0", [1, 8]), ("0,1", [0, 0]), ("1 1", [0.875, 1])])
def test_weights_choose_the_row(cli, folder, weights, f):
    assert json.loads(cli("show --json", folder, "--weights", *weights.split()).out)["pick"]["f"] == f


def test_weights_of_the_wrong_length_are_a_usage_mistake(cli, folder):
    done = cli("show", folder, "--weights", "1")
    assert done.status == 2
    assert "weights must be 2" in done.err
