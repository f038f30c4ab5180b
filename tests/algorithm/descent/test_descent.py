"""The walkers' steps and their loss, against loops and known optima."""

import pytest
import torch

from torchmocsop.algorithm.descent import walkers as descent
from torchmocsop.algorithm.descent.loss import Scalarization, chebyshev, improves, origin_and_unit
from torchmocsop.algorithm.descent.walkers import Descent, best_for
from torchmocsop.algorithm.population import Box, Population, violation_of
from torchmocsop.algorithm.random import RandomSource
from torchmocsop.algorithm.selection.normalization import Frame

N, D = 8, 3
FRAME = Frame(torch.zeros(1, 2, 1).double(), torch.ones(1, 2, 1).double())


def uniform(*shape, seed=0):
    return torch.rand(*shape, generator=torch.Generator().manual_seed(seed), dtype=torch.float64)


def population(x, f, g=None):
    g = f[..., :0] if g is None else g
    return Population(x, f, g, violation_of(f, g))


def start():
    """A descent in the box [-10, 10], its archive near the centre, and its first two walkers."""
    box = Box(torch.full((D,), -10.0).double(), torch.full((D,), 10.0).double())
    weights = torch.linspace(0, 1, N).double()
    method = Descent(
        box, RandomSource(torch.Generator().manual_seed(0), 1, box.lower), torch.stack([weights, 1 - weights])
    )
    archive = population(uniform(1, N, D), 1 + uniform(1, N, 2, seed=1))
    return method, archive, method.review(method.initial_state(archive), archive, FRAME)


def advance(method, walkers, value, gradient):
    return method.update(walkers, population(walkers.x, torch.full((1, 2, 2), value).double()), gradient, FRAME)


def test_steps_are_those_of_torchs_rprop():
    method, _, walkers = start()
    walkers = walkers._replace(step=torch.full_like(walkers.step, 0.05))
    x = walkers.x.clone()
    rprop = torch.optim.Rprop([x], lr=0.05, step_sizes=(0, 4))
    for _ in range(25):
        x.grad = (3 * x).sin() + x.flip(2) / 5
        walkers = advance(method, walkers, 1.0, x.grad)
        rprop.step()
        torch.testing.assert_close(walkers.x, x)


def test_nan_gradients_hold_a_variable_and_infinite_ones_give_a_plain_step():
    method, _, walkers = start()
    moved = advance(method, walkers, 1.0, torch.tensor([torch.nan, torch.inf, -torch.inf]).double().expand(1, 2, D))
    torch.testing.assert_close(moved.x - walkers.x, walkers.step * torch.tensor([0, -1, 1]))


@pytest.mark.parametrize("value", [torch.nan, torch.inf, 1e30])
def test_a_walker_backs_out_of_a_failure_by_halves(value):
    method, _, first = start()
    walkers = advance(method, first, 1.0, torch.ones_like(first.x))
    for share in (0.5, 0.25, 0.125):
        walkers = advance(method, walkers, value, torch.ones_like(first.x))
        torch.testing.assert_close(walkers.x, first.x - share * first.step)
        assert walkers.active.all()


def test_a_walker_that_only_pushes_against_bounds_stops():
    method, _, walkers = start()
    walkers = walkers._replace(x=torch.full_like(walkers.x, 10))
    gradient = torch.tensor([[[-1.0, -1, 0], [-1, 1, 0]]]).double()
    assert advance(method, walkers, 1.0, gradient).active.tolist() == [[False, True]]


def activity(values):
    """Whether the first row has a walker in each generation, if its points have these values."""
    method, archive, walkers = start()
    active = ""
    for value in values:
        active += "W" if walkers.active[0, 0] else "."
        walkers = method.review(advance(method, walkers, value, torch.ones_like(walkers.x)), archive, FRAME)
    return active


def test_rests_double_while_walkers_do_not_beat_the_archive():
    assert activity([5.0] * 28) == "WW.WW...WW.......WW.......WW"


def test_walkers_that_pay_or_still_improve_never_rest():
    assert activity([0.5] * 8) == "W" * 8
    assert activity([50 * 0.9**generation for generation in range(4)]) == "W" * 4


def test_the_best_member_for_a_direction_is_the_best_of_the_least_violating(monkeypatch):
    monkeypatch.setattr(descent, "_BLOCK", 200)
    f, g, direction = uniform(2, 20, 2), uniform(2, 20, 1, seed=1) - 0.5, uniform(2, 7, 2, seed=2)
    f[:, 0] = torch.nan
    g[1] += 1
    archive = population(f, f, g)
    for run, found in enumerate(best_for(direction, archive, FRAME).tolist()):
        least = [row for row in range(20) if archive.violation[run, row] == archive.violation[run].min()]
        for weights, row in zip(direction[run], found, strict=True):
            assert row == min(least, key=lambda row: (f[run, row] / (weights + 0.02)).max())


@pytest.mark.parametrize("power", [0.5, 1, 2])
def test_the_loss_is_least_near_the_directions_ray_on_any_shape_of_front(power):
    share = torch.linspace(0, 1, 2001).double()
    front = torch.stack([share, 1 - share], 1).pow(1 / power)[None]
    direction, point = torch.tensor([0.3, 0.7]).double(), front[:, 1000:1001]
    for _ in range(20):
        scalarization = Scalarization(direction, *origin_and_unit(point, FRAME), None, None)
        point = front[:, chebyshev(front, scalarization).argmin(1)]
    torch.testing.assert_close((point / point.sum())[0, 0], direction, atol=0.03, rtol=0)


def test_outcomes_compare_by_violation_first():
    scalarization = Scalarization(torch.tensor([0.5, 0.5]), torch.zeros(2), torch.ones(2), None, None)
    ranked = torch.tensor([[1, 1, 0], [2, 2, 0], [0, 0, 1], [-1, -1, 2], [torch.nan, 0, torch.inf]])
    new, old = torch.broadcast_tensors(ranked[:, None], ranked[None])
    assert torch.equal(improves(new, old, scalarization), torch.ones(5, 5).triu(1).bool())
