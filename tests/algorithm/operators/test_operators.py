import pytest
import torch

from torchmocsop.algorithm.operators import mating
from torchmocsop.algorithm.operators.base import Layout, Parents, operator_named
from torchmocsop.algorithm.population import Box, Population
from torchmocsop.algorithm.selection.association import to_unit


def uniform(*shape):
    return torch.rand(1, *shape, generator=torch.Generator().manual_seed(sum(shape)), dtype=torch.float64)


LOWER, UPPER = torch.full((40,), -2.0, dtype=torch.float64), torch.linspace(1, 9, 40, dtype=torch.float64)
X = torch.lerp(LOWER, UPPER, uniform(200, 40))


def children(name, x, lower=LOWER, upper=UPPER):
    """One child of each row of x."""
    n = x.shape[1]
    f = uniform(3, n)
    archive = Population.evaluated(x, f.mT, x[..., :0])
    parents = Parents(archive, Box(lower, upper), torch.ones(1, 1, 3), to_unit(f), torch.arange(n)[None], uniform(n, 8))
    return operator_named(name)(n, Layout(n, x.shape[2], 3)).propose((), parents)


def test_a_lone_member_beside_an_empty_region_gets_many_children():
    points = to_unit(torch.tensor([[1.0, 0.01]] * 499 + [[0.01, 1.0]], dtype=torch.float64).T[None])
    arguments = uniform(2, mating.N_SCOUTS), uniform(500, 2), 1.0
    violation = torch.zeros(1, 500)
    assert (mating.choose_parents(points, violation, *arguments) == 499).sum() > 100
    violation[0, 499] = 1
    assert (mating.choose_parents(points, violation, *arguments) == 499).sum() == 0


def test_a_neighbour_is_the_nearest_of_six_other_members():
    share = torch.linspace(0, 1, 101, dtype=torch.float64)
    points = torch.stack([(share * torch.pi / 2).cos(), (share * torch.pi / 2).sin()])[None]
    found = mating.neighbours(points, torch.zeros(1, 4000, dtype=torch.long), uniform(4000, 6), 1)
    # The least of six draws from 1 to 100 is at least k with probability ((101 - k) / 100)^6.
    assert found.min() == 1
    assert found.double().mean() == pytest.approx(sum((k / 100) ** 6 for k in range(1, 101)), rel=0.05)


def test_difference_moves_stay_on_a_line_of_linked_variables():
    x = uniform(50, 1) * UPPER
    moved = children("difference", x)
    torch.testing.assert_close(moved, moved[..., :1] * UPPER)
    assert (moved != x).any(2).sum() > 45


def test_a_block_move_changes_adjacent_variables():
    changed = children("block", X) != X
    assert changed.any(2).all()
    assert (changed.int().diff(dim=2, prepend=torch.zeros(1, 200, 1)) == 1).sum(2).eq(1).all()


def test_a_band_move_ignores_the_order_and_direction_of_the_variables():
    order, mirrored = uniform(40)[0].argsort(), torch.arange(40) % 3 == 0

    def scramble(x):
        return torch.where(mirrored, LOWER + UPPER - x, x)[..., order]

    moved = children("band", X)
    assert (moved != X).any(2).sum() > 150
    torch.testing.assert_close(children("band", scramble(X), LOWER[order], UPPER[order]), scramble(moved))


def test_a_redraw_changes_one_variable():
    assert (children("redraw", X) != X).sum(2).eq(1).all()


@pytest.mark.parametrize("move", ["block", "band", "redraw"])
def test_fixed_variables_stay_fixed(move):
    assert torch.equal(children(move, LOWER.expand(1, 200, 40), LOWER, LOWER), LOWER.expand(1, 200, 40))
