import pytest
import torch

from tests.monitoring.logs import Log, hparams_rows
from torchmocsop import MOCSOPOptimizer, problems


def optimizer(folder, **options):
    return MOCSOPOptimizer(problems.ZDT1(n_var=3), log_dir=folder, **{"pop_size": 8, "seed": 0, **options})


def test_folders_with_one_last_name_are_rows_of_their_own_and_sort_by_any_seed(tmp_path):
    seeds = {"large/seed0": 2**63 - 1, "small/seed0": 3}
    results = {name: optimizer(tmp_path / name, seed=seed).run(8) for name, seed in seeds.items()}
    rows = hparams_rows(tmp_path, sort_by="seed")
    assert list(rows) == ["small/seed0", "large/seed0"]
    assert rows["large/seed0"]["using/exact_seed"] == str(2**63 - 1)
    for name, result in results.items():
        assert rows[name]["quality/igd"] == pytest.approx(result.quality().igd, rel=1e-6)


def test_a_run_that_passes_int32_keeps_its_curve_and_its_row(tmp_path):
    folder = tmp_path / "long"
    optimizer(folder).run(24)
    before = Log(folder).steps("quality/igd")
    torch.save(torch.load(folder / "checkpoint.pt") | {"n_evals": 2**31 - 20}, folder / "checkpoint.pt")
    result = optimizer(folder, resume=True).run(2**31 + 40)
    ((name, row),) = hparams_rows(tmp_path).items()
    assert (name, row["pop_size"]) == ("long/hparams", 8)
    assert row["quality/igd"] == pytest.approx(result.quality().igd, rel=1e-6)
    steps = Log(folder).steps("quality/igd")
    assert steps == sorted(set(steps))
    assert (steps[: len(before)], steps[-1]) == (before, 2**31 + 40)
