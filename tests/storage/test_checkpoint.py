import copy
import gzip
import io
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import torch

from tests.runtime.support import answer, assert_same, assert_same_result, every_mode, fenced_line, line, make
from tests.storage import stored_checkpoints
from torchmocsop import MOCSOPOptimizer, Preset, Result, problems
from torchmocsop.algorithm.presets import PRESETS
from torchmocsop.storage.files import VERSION


def through_a_file(state):
    file = io.BytesIO()
    torch.save(state, file)
    file.seek(0)
    return torch.load(file, weights_only=True)


def patchy(x):
    f, g = fenced_line(x)
    return f.where(x[:, 3:] < 0.8, torch.nan), g


@every_mode
@pytest.mark.parametrize("extras", [{}, {"noisy": True, "keep_best": 12, "initial": [[0.5] * 4]}])
@pytest.mark.filterwarnings("ignore:the objective returned NaN")
def test_resuming_gives_the_same_bits(preset, runs, extras, device):
    options = {"preset": preset, "runs": runs, "device": device, **extras}
    state = make(patchy, **options).state_dict()
    for budget in (4, 10, 27, 30, 63, 95):
        optimizer = make(patchy, seed=budget, **options)
        optimizer.load_state_dict(through_a_file(state))
        optimizer.run(budget)
        state = optimizer.state_dict()
    expected = make(patchy, **options)
    assert_same_result(optimizer.result(), expected.run(95))
    assert_same(state, expected.state_dict())


@pytest.mark.slow
def test_a_new_process_gives_the_same_bits(tmp_path):
    script = """
import sys, torch
from tests.runtime.support import make
for path in sys.argv[1:]:
    keywords, state = torch.load(path, weights_only=True)
    fresh, resumed = make(**keywords), make(**keywords)
    resumed.load_state_dict(state)
    fresh.run(400), resumed.run(400)
    torch.save([fresh.state_dict(), resumed.state_dict()], path)
"""
    expected = {}
    for preset in PRESETS:
        optimizer = make(preset=preset, runs=2)
        optimizer.run(135)
        torch.save(({"preset": preset, "runs": 2}, optimizer.state_dict()), tmp_path / preset)
        optimizer.run(400)
        expected[tmp_path / preset] = optimizer.state_dict()
    subprocess.run([sys.executable, "-c", script, *expected], cwd=Path(__file__).parents[2], check=True)
    for path, state in expected.items():
        assert_same(torch.load(path, weights_only=True), [state, state])


@every_mode
@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda optimizer: pickle.loads(pickle.dumps(optimizer))])
def test_a_copy_made_between_ask_and_tell_can_be_told(preset, runs, duplicate):
    optimizer = make(None, preset=preset, runs=runs, maximize=[True, False])
    answer(optimizer)
    f = line(optimizer.ask())
    twin = duplicate(optimizer)
    for either in (optimizer, twin):
        either.tell(f)
        answer(either)
    assert_same(twin.state_dict(), optimizer.state_dict())


def test_a_state_dict_shares_nothing_with_either_optimizer():
    def wipe(value):
        if isinstance(value, torch.Tensor):
            value.zero_()
        for item in value.values() if isinstance(value, dict) else value if isinstance(value, list) else ():
            wipe(item)

    source, target = make(fenced_line, keep_best=5), make(fenced_line, keep_best=5)
    source.run(25)
    state = source.state_dict()
    target.load_state_dict(state)
    wipe(state)
    expected = make(fenced_line, keep_best=5).run(60)
    assert_same_result(source.run(60), expected)
    assert_same_result(target.run(60), expected)


def test_a_checkpoint_of_another_kind_of_device_loads_and_says_so():
    source, target = make(), make()
    source.run(25)
    with pytest.warns(UserWarning, match="made on cuda.*other random numbers"):
        target.load_state_dict({**source.state_dict(), "device": "cuda", "random": torch.zeros(16, dtype=torch.uint8)})
    assert_same((target.ask(), target.archive_x), (source.ask(), source.archive_x))
    assert target.run(100).n_evals == 100


@pytest.mark.cuda
@pytest.mark.parametrize(("there", "here"), [("cuda", "cpu"), ("cpu", "cuda")])
def test_a_checkpoint_moves_between_real_devices(there, here):
    source, target = make(device=there), make(device=here)
    source.run(25)
    with pytest.warns(UserWarning, match="other random numbers"):
        target.load_state_dict(through_a_file(source.state_dict()))
    assert_same_result(target.result(), source.result())
    assert target.run(100).n_evals == 100


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"bounds": (0, [1] * 5)}, "n_var is 5 there and 4 here"),
        ({"bounds": (0, [1, 1, 2, 1])}, r"bounds of variable 2 are \[0.0, 2.0\] there"),
        ({"n_obj": 3}, "n_obj is 3 there and 2 here"),
        ({"maximize": True}, "maximize"),
        ({"pop_size": 11}, "pop_size"),
        ({"runs": 2}, "runs"),
        ({"dtype": torch.float64}, "dtype is 'float64' there"),
        ({"preset": "adaptive"}, "preset is 'adaptive' there and 'paper' here$"),
        ({"preset": Preset(name="paper", swarm_update=False)}, "preset.swarm_update"),
    ],
)
def test_other_settings_are_refused_by_name(keywords, message):
    with pytest.raises(ValueError, match=message):
        make(preset="paper").load_state_dict(make(**{"preset": "paper", **keywords}).state_dict())


def test_another_problem_of_the_same_shape_is_refused():
    with pytest.raises(ValueError, match="DTLZ3 there and DTLZ2 here"):
        MOCSOPOptimizer(problems.DTLZ2()).load_state_dict(MOCSOPOptimizer(problems.DTLZ3()).state_dict())


def test_a_state_that_is_refused_changes_nothing():
    source, optimizer = make(seed=1), make()
    source.run(35)
    optimizer.run(15)
    state = source.state_dict()
    broken = [{key: value for key, value in state.items() if key != missing} for missing in state]
    broken = [damaged for damaged in broken if {"best_kept", "best_pending", "batches", "equality_tol"} <= set(damaged)]
    broken += [{**state, "version": VERSION + 1}, {**state, "n_told": 2}, {**state, "n_evals": "35"}, {}, None, "a.pt"]
    for damaged in broken:
        with pytest.raises(ValueError, match="state_dict"):
            optimizer.load_state_dict(damaged)
    assert_same_result(optimizer.run(60), make().run(60))


@pytest.mark.parametrize("version", range(1, VERSION + 1))
@pytest.mark.parametrize("case", stored_checkpoints.CASES)
def test_stored_checkpoints_of_every_format_still_open(version, case, tmp_path):
    shutil.copy(stored_checkpoints.FOLDER / f"format-{version}" / f"{case}.pt", tmp_path / "checkpoint.pt")
    stored = Result.load(tmp_path)
    assert stored.n_evals == stored_checkpoints.BUDGET
    optimizer = make(fenced_line, **stored_checkpoints.CASES[case])
    optimizer.load_state_dict(torch.load(tmp_path / "checkpoint.pt", weights_only=True))
    assert_same_result(optimizer.result(), stored)
    result = optimizer.run(stored.n_evals + 50)
    assert result.generation >= stored.generation
    assert_same((result.f, result.g), fenced_line(result.x))


@pytest.mark.parametrize("version", range(3, VERSION + 1))
def test_stored_checkpoints_with_variables_still_open(version, tmp_path):
    packed = stored_checkpoints.FOLDER / f"format-{version}" / "mixed.pt.gz"
    (tmp_path / "checkpoint.pt").write_bytes(gzip.decompress(packed.read_bytes()))
    stored = Result.load(tmp_path)
    assert list(stored.to_dataframe())[:6] == ["cost", "gain", "load", "half", "rate", "kind"]
    optimizer = make(stored_checkpoints.design, **stored_checkpoints.MIXED, log_dir=tmp_path, resume=True)
    assert_same_result(optimizer.result(), stored)
    result = optimizer.run(stored.n_evals + 50, tol=1e-3)
    assert (result.n_evals, result.feasible) == (stored_checkpoints.BUDGET + 50, True)
    torch.testing.assert_close(result.h[:, 0], result.x[:, 0] - 0.5)


def test_a_first_format_checkpoint_fits_its_own_preset_and_no_other():
    stored = torch.load(stored_checkpoints.FOLDER / "format-1" / "adaptive.pt", weights_only=True)
    choices = {name.removeprefix("preset."): value for name, value in stored["settings"].items() if "preset." in name}
    keywords = stored_checkpoints.CASES["adaptive"]
    spelled_out = make(fenced_line, **{**keywords, "preset": Preset(name="adaptive", **choices)})
    spelled_out.load_state_dict(stored)
    make(fenced_line, **keywords).load_state_dict(spelled_out.state_dict())
    assert spelled_out.n_evals == stored_checkpoints.BUDGET
    with pytest.raises(ValueError, match=r"preset\.pv_weight is 0\.0 there and 0\.5 here"):
        make(fenced_line, **{**keywords, "preset": Preset(name="adaptive", pv_weight=0.5, **choices)}).load_state_dict(
            stored
        )
    stored["settings"]["preset.winner_share"] = 0.3
    with pytest.raises(ValueError, match=r"preset\.winner_share is 0\.3 there"):
        make(fenced_line, **keywords).load_state_dict(stored)
