import pytest
import torch

from torchmocsop.algorithm.leaders import winner_pool
from torchmocsop.algorithm.swarm import fly, inherit_velocity


@pytest.mark.parametrize(("n", "size"), [(2, 1), (30, 3), (105, 11), (496, 50)])
def test_the_pool_is_the_best_tenth_rounded_up(n, size):
    assert winner_pool(-torch.arange(n)[None], 0.1).tolist() == [list(range(n - 1, n - 1 - size, -1))]


def test_losers_follow_eq_7_and_winners_stay(device):
    x = torch.tensor([[[1.0, 2.0], [3.0, 6.0]]], device=device)
    velocity = torch.tensor([[[0.5, 0.5], [1.0, -1.0]]], device=device)
    uniform = torch.tensor([0.5, 0.5, 0.25, 0.9], device=device).expand(1, 2, 4)
    moved, new_velocity = fly(x, velocity, torch.tensor([[0]], device=device), uniform)
    # ω = 0.3, c1 = 2, r1 = 0.25
    assert new_velocity.flatten().tolist() == pytest.approx([0.5, 0.5, 0.3 - 1, -0.3 - 2])
    assert moved.flatten().tolist() == pytest.approx([1, 2, 2.3, 3.7])


def test_only_survivors_of_the_move_inherit_a_velocity():
    velocity = torch.tensor([[[1.0], [2.0], [3.0]], [[4.0], [5.0], [6.0]]])
    inherited = inherit_velocity(velocity, torch.tensor([[2, -1, 0], [-1, -1, 1]]))
    assert inherited.squeeze(-1).tolist() == [[3, 0, 1], [0, 0, 5]]
