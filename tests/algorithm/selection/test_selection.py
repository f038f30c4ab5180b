from dataclasses import replace

import pytest
import torch

from tests.algorithm import oracles
from torchmocsop.algorithm.leaders import choose_winners, swarm_ranks
from torchmocsop.algorithm.population import PENALTY, Population, violation_of
from torchmocsop.algorithm.presets import PRESETS, Preset
from torchmocsop.algorithm.selection.association import prepare_directions
from torchmocsop.algorithm.selection.environmental import Selector
from torchmocsop.algorithm.selection.normalization import blank_frame, plane_normal, refit

PAPER = PRESETS["paper"]
FIVE_DIRECTIONS = [[0, 1], [0.25, 0.75], [0.5, 0.5], [0.75, 0.25], [1, 0]]


def survivors(rows, weights, preset=PAPER, g=None, seed=0, device="cpu"):
    f = torch.tensor([rows], device=device)
    g = f[..., :0] if g is None else torch.tensor([g], device=device).unsqueeze(2)
    selector = Selector(prepare_directions(torch.tensor(weights, dtype=torch.float64), f), preset)
    tie_break = torch.rand(1, 2, len(rows), generator=torch.Generator().manual_seed(seed)).to(device)
    pool, labels = Population(f, f, g, violation_of(f, g)), torch.arange(len(rows), device=device)[None]
    return set(selector.select(pool, labels, blank_frame(1, f.shape[2], f), tie_break).origin[0].tolist())


class TestFigure5:
    """A, B and C form the first front and occupy a niche each; D and E share one of these, and F and G another."""

    A, B, C, D, E, F, G = range(7)
    rows = ((0.0, 1.0), (0.5, 0.5), (1.0, 0.0), (0.6, 0.62), (0.52, 0.63), (1.1, 0.01), (1.02, 0.1))
    # A fourth direction would be served first, so the five are three distinct ones.
    weights = ((0, 1), (0.5, 0.5), (1, 0), (1, 0), (1, 0))

    def test_an_occupied_niche_takes_the_best_pv(self, device):
        # Wins: D 3 and 2, E 4 and 1, F 0 and 5, G 1 and 4. F is the nearer to its direction, but G has the better PV.
        for seed in range(5):
            assert survivors(self.rows, self.weights, seed=seed, device=device) == {*range(3), self.D, self.G}

    def test_nsga3_would_pick_at_random(self):
        random = Preset(name="random", niching="random")
        picks = [survivors(self.rows, self.weights, random, seed=seed) for seed in range(20)]
        assert set().union(*picks) == set(range(7))


def test_an_empty_niche_takes_the_nearest_candidate():
    on_direction = [[0.0, 1.0], [0.25, 0.75], [0.5, 0.5], [0.75, 0.25], [1.0, 0.0]]
    beside = [[0.2, 0.76], [0.45, 0.52], [0.7, 0.27]]
    assert survivors(beside + on_direction, FIVE_DIRECTIONS) == {3, 4, 5, 6, 7}


@pytest.mark.parametrize("preset", PRESETS.values(), ids=PRESETS)
def test_feasible_then_penalised_then_least_violating_then_failed(preset, device):
    rows = [[torch.nan, 0.0], [0.0, 0.0], [0.0, 0.0], [1e30, 0.0], [5.0, 5.0], [4.0, 4.0], [0.0, 0.0], [0.0, 0.0]]
    g = [0, 2.0, 1.0, 0, 0, -1.0, 3.0, torch.nan]
    assert survivors(rows, FIVE_DIRECTIONS, preset, g=g, device=device) == {5, 4, 3, 2, 1}
    f = torch.tensor([rows], device=device)
    swarm = Population.evaluated(f, f, torch.tensor(g, device=device).view(1, -1, 1))
    winners = choose_winners(swarm, swarm_ranks(swarm), replace(preset, winner_share=1.0))
    assert winners.tolist() == [[5, 4, 3, 2, 1, 6, 0, 7]]


def test_spread_fills_the_widest_gaps():
    # Only the axes' niches are occupied, and rows 2 and 3 are all but copies of their members.
    rows = [[0.0, 1.0], [1.0, 0.0], [0.001, 0.999], [0.999, 0.001], [0.2, 0.8], [0.8, 0.2]]
    assert survivors(rows, [[0, 1], [1, 0], [1, 0], [1, 0]], PRESETS["adaptive"]) == {0, 1, 4, 5}


@pytest.mark.parametrize(("leaders", "first"), [("pv", 1), ("norm", 2), ("sum", 0)])
def test_what_ranks_the_leaders(leaders, first):
    rows = [[0.0, 5.0], [2.0, 3.9], [3.0, 3.0], [3.5, 2.99], [-1.0, 9.0]]
    swarm = Population.evaluated(torch.zeros(1, 5, 1), torch.tensor([rows]), torch.zeros(1, 5, 0))
    winners = choose_winners(swarm, swarm_ranks(swarm), Preset(name=leaders, leaders=leaders))
    assert winners.tolist() == [[first]]


def scale_of(rows, preset=PAPER):
    columns = torch.tensor([rows]).mT
    nobody = torch.zeros(1, 1, len(rows), dtype=torch.bool)
    return refit(blank_frame(1, columns.shape[1], columns), columns, nobody, preset)[0].scale.flatten().tolist()


@pytest.mark.parametrize("preset", PRESETS.values(), ids=PRESETS)
def test_the_scale_is_the_intercepts_of_the_plane_through_the_extremes(preset):
    # All lie on x/2 + y/4 + z/8 = 1, and none on an axis.
    rows = [[1.8, 0.4, 0.0], [0.0, 3.6, 0.8], [0.2, 0.0, 7.2], [1.0, 1.0, 2.0]]
    assert scale_of(rows, preset) == pytest.approx([2, 4, 8], rel=1e-5)


@pytest.mark.parametrize("n_obj", [1, 2, 3, 4])
def test_elimination_for_the_compiler_agrees_with_the_solver(n_obj):
    points = torch.rand(9, n_obj, n_obj, generator=torch.Generator().manual_seed(0)).double() + torch.eye(n_obj)
    torch.testing.assert_close(oracles.in_compiler_form(plane_normal, points), plane_normal(points))
    points[:, -1] = points[:, 0]
    assert n_obj == 1 or not oracles.in_compiler_form(plane_normal, points).isfinite().all(1).any()


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_a_penalty_begins_exactly_at_its_limit(dtype, device):
    limit = torch.tensor(PENALTY, dtype=dtype, device=device)
    f = torch.stack([limit.nextafter(limit * 0), limit, -limit, limit * torch.inf, limit * torch.nan]).unsqueeze(1)
    tiny = torch.finfo(dtype).tiny
    assert violation_of(f, f[:, :0]).tolist() == [0, tiny, tiny, tiny, torch.inf]


def test_without_a_plane_the_scale_is_the_range():
    assert scale_of([[1.0, 2.0, 3.0], [2.0, 4.0, 6.0], [4.0, 8.0, 12.0]]) == [3, 6, 9]


def test_two_axes_that_share_their_extreme_point_give_no_plane():
    for a, b, c in torch.rand(200, 3, generator=torch.Generator().manual_seed(0)).tolist():
        rows = [[1 + a, 1 + b, 0.1 + c], [0.0, 0.0, 9.0], [50.0, 50.0, 0.0]]
        assert scale_of(rows) == [50, 50, 9]


def test_a_dominance_resistant_outlier_does_not_set_the_robust_scale():
    rows = [[1.0, 1e-4, 1e-4], [0.0, 1.0, 0.0], [0.0, 0.0, 1.0], [50.0, 0.0, 0.0], *[[0.3, 0.3, 0.4]] * 100]
    assert scale_of(rows)[0] == pytest.approx(50)
    assert scale_of(rows, PRESETS["adaptive"])[0] == pytest.approx(1, rel=0.01)


@pytest.mark.parametrize(
    "change", [{"winner_share": 0}, {"niching": "best"}, {"block_share": 0.6, "band_share": 0.6}, {"inner_layer": 2}]
)
def test_a_preset_refuses_choices_that_do_not_exist(change):
    with pytest.raises(ValueError, match=next(iter(change))):
        Preset(name="mine", **change)
