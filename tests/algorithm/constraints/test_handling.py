"""The default's search under constraints, through the optimizer."""

import io
import warnings
from dataclasses import replace

import pytest
import torch

from tests.algorithm.test_search import HostCopies, Stalls
from torchmocsop import Float, Int, MOCSOPOptimizer
from torchmocsop.algorithm.presets import PRESETS

BOX = {"bounds": ([0] * 4, [1] * 4), "n_obj": 2, "pop_size": 24, "seed": 0}
MIXED = {"variables": [Float(0, 1, size=3), Int(0, 1)], "n_obj": 2, "pop_size": 24, "seed": 0}
SETTINGS = {
    "plain": BOX,
    "runs": BOX | {"runs": 2},
    "gradients": BOX | {"gradients": True},
    "noisy": BOX | {"noisy": True},
    "mixed": MIXED,
    "initial": BOX | {"initial": torch.linspace(0, 1, 160).view(40, 4), "keep_best": True},
}


def cornered(x, scale=1.0):
    """Random points are all infeasible, and the first two constraints pull in opposite directions."""
    f = torch.stack([x[:, 0] + x[:, 3], 1 - x[:, 0] + x[:, 1]], 1)
    return f, torch.stack([scale * (0.9 - x[:, 1] * (1 - x[:, 2])), x[:, 1] - 0.92, x[:, 3] - 0.05], 1)


def balanced(x):
    return x[:, :2], x[:, 3] - 0.5, x[:, :3].square().sum(1) + 0.1 * x[:, 3] - 1.5


@pytest.mark.parametrize("name", SETTINGS)
def test_a_power_of_two_in_one_constraint_changes_no_point(name):
    def batches(scale):
        seen = []

        def objective(x):
            seen.append(x.detach().clone())
            return cornered(x, scale)

        # Without gradients, far enough for the relaxed archive's tolerance to shrink.
        MOCSOPOptimizer(objective, **SETTINGS[name]).run(1000)
        return torch.cat(seen)

    assert torch.equal(batches(2.0**30), batches(2.0**-20))


def test_a_power_of_two_in_an_equality_and_its_tolerance_changes_no_point():
    def front(scale):
        def objective(x):
            f, g, h = balanced(x)
            return f, g, h * scale

        return MOCSOPOptimizer(objective, equality_tol=1e-4 * scale, **BOX).run(600).x

    assert torch.equal(front(1), front(2.0**24))


def test_violations_are_reported_in_the_users_units():
    optimizer = MOCSOPOptimizer(lambda x: (x[:, :2], 1e6 * (x[:, 2:] + 1)), **BOX)
    snapshot = optimizer.step()
    torch.testing.assert_close(snapshot.archive_violation, (1e6 * (snapshot.archive_x[..., 2:] + 1)).sum(2))
    assert (optimizer.run(100).g >= 1e6).all()


@pytest.mark.parametrize("name", SETTINGS)
def test_a_stored_search_goes_on_exactly(name):
    first, second = (MOCSOPOptimizer(balanced, **SETTINGS[name]) for _ in range(2))
    first.run(777)
    torch.save(first.state_dict(), stored := io.BytesIO())
    second.load_state_dict(torch.load(io.BytesIO(stored.getvalue()), weights_only=True))
    assert torch.equal(first.run(1000).x, second.run(1000).x)
    assert first.result().feasible


def test_a_wide_infeasible_band_is_crossed():
    def objective(x):  # The front has the radius 1, and random points lie around 25.
        radius = 1 + 10 * (x[:, 1:] - torch.linspace(0.1, 0.9, 19)).square().sum(1)
        return radius[:, None] * torch.stack([x[:, 0].cos(), x[:, 0].sin()], 1), (radius - 1.5) * (12 - radius)

    def radii(preset):
        result = MOCSOPOptimizer(objective, preset=preset, runs=2, **BOX | {"bounds": ([0] * 20, [1] * 20)}).run(5000)
        return [run.f.norm(dim=1).median() for run in result.runs]

    assert max(radii("adaptive")) < 1.5
    assert min(radii(replace(PRESETS["adaptive"], relaxation=False))) > 11


@pytest.mark.parametrize("value", [0.0, -torch.inf, torch.inf, torch.nan])
def test_constraints_without_a_magnitude_do_no_harm(value):
    def objective(x):
        flag = torch.where(x[:, 2] > 0.5, value, 0.0)
        return x[:, :2], torch.stack([flag, 1 - x[:, :2].sum(1)], 1), (x[:, 3] - 0.3).where(x[:, 2] < 0.9, value)

    with warnings.catch_warnings(action="ignore"):
        result = MOCSOPOptimizer(objective, **BOX).run(1500)
    assert result.feasible
    assert result.f.sum(1).median() < 1.05


def test_a_generation_waits_only_for_its_selections_and_names_every_device(monkeypatch):
    monkeypatch.setattr("torchmocsop.algorithm.backend.shortcuts._can_look", lambda tensor: False)  # as on a GPU
    optimizer = MOCSOPOptimizer(balanced, runs=2, device="cpu", **BOX)
    optimizer.run(720)
    with Stalls() as stalls, HostCopies() as copies:
        optimizer.step()
    assert len(stalls.seen) <= 12, stalls.seen
    assert not copies.seen
    with torch.device("meta"):
        found = MOCSOPOptimizer(balanced, device="cpu", **BOX).run(200).x
    assert torch.equal(found, MOCSOPOptimizer(balanced, device="cpu", **BOX).run(200).x)


@pytest.mark.slow
@pytest.mark.filterwarnings("error:compile=True")
def test_a_compiled_search_with_constraints_and_an_aspiration():
    result = MOCSOPOptimizer(balanced, aspirations=[[0.4, 0.4]], compile=True, **BOX).run(1500)
    assert result.feasible
    assert result.f.median(0).values.tolist() == pytest.approx([0.475, 0.475], abs=0.1)
