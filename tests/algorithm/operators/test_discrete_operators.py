import itertools

import pytest
import torch

from torchmocsop.algorithm.discrete.additive import nearest_pairs, promise, refit
from torchmocsop.algorithm.discrete.ordered import OnOrdered
from torchmocsop.algorithm.discrete.portfolio import operators_for
from torchmocsop.algorithm.operators.base import UNIFORMS_PER_CHILD, Layout, Parents
from torchmocsop.algorithm.operators.effects import Effects, Model
from torchmocsop.algorithm.operators.neighbour import Neighbour
from torchmocsop.algorithm.operators.subset import Subset
from torchmocsop.algorithm.population import Box, Population
from torchmocsop.algorithm.presets import PRESETS
from torchmocsop.algorithm.random import RandomSource
from torchmocsop.space.encoding import Encoding
from torchmocsop.space.variables import Binary, Choice, Float, Int


def encoded(*variables):
    return Encoding(variables, torch.float32, torch.device("cpu"))


def children_of(kind, encoding, row, state=(), g=(), n=2000):
    """The children `(n, D)` of an archive whose members all equal `row`."""
    random = RandomSource(torch.Generator().manual_seed(0), 1, encoding.lower)
    operator = kind(n, Layout(4, len(row), 1), encoding.grid)
    x, f = encoding.read_points(row).expand(1, 4, -1), torch.zeros(1, 4, 1)
    archive = Population.evaluated(x, f, torch.tensor(g).expand(1, 4, -1))
    box, rows = Box(encoding.lower, encoding.upper), torch.zeros(1, n, dtype=torch.long)
    parents = Parents(archive, box, torch.ones(1, 1, 1), f.mT + 1, rows, random.uniform(n, UNIFORMS_PER_CHILD))
    return encoding.rows(operator.propose(state, parents, *operator.draw(random))[0])


def test_a_choice_goes_to_every_other_value_alike():
    counts = children_of(Neighbour, encoded(Choice(range(9))), [3]).flatten().long().bincount()
    assert (counts / 2000).tolist() == pytest.approx([1 / 8] * 3 + [0] + [1 / 8] * 5, abs=0.03)


@pytest.mark.parametrize("start", [1, 500, 1000])
@pytest.mark.parametrize("log", [False, True])
def test_an_integer_always_moves_mostly_by_one_and_sometimes_far(start, log):
    children = children_of(Neighbour, encoded(Int(1, 1000, log=log), Float(0, 1)), [start, 0.5])
    steps = (children[:, 0] - start).abs()
    assert steps.min() == steps.median() == 1
    assert steps.max() > 300
    assert (children[:, 1] == 0.5).all()


def test_no_child_is_spent_on_inactive_variables():
    encoding = encoded(Binary(), Binary(size=50, when={0: True}))
    assert children_of(Neighbour, encoding, [0] * 51)[:, 0].all()


@pytest.mark.parametrize("common", [0, 1])
def test_a_mask_moves_toward_its_rare_end_as_readily_as_away(common):
    row = [1 - common] * 5 + [common] * 995
    n_rare = (children_of(Subset, encoded(Binary(size=1000)), row) != common).sum(1)
    assert (n_rare < 5).sum() > 0.8 * (n_rare > 5).sum()
    assert n_rare.min() == 0
    assert n_rare.max() > 500


def test_the_model_learns_an_additive_function_despite_failures_and_penalties():
    grid, generator = encoded(Choice(range(4), size=6)).grid, torch.Generator().manual_seed(0)
    truth, effects = torch.rand(6, 4, 2, generator=generator), torch.zeros(1, 24, 2)

    def sample():
        x = torch.randint(4, (1, 50, 6), generator=generator)
        values = truth[torch.arange(6), x].sum(2)
        values[:, :3] = torch.tensor([torch.nan, torch.inf, 1e30]).unsqueeze(1)
        return Population.evaluated(x.float(), values[..., :1], values[..., 1:] - 3)

    for _ in range(60):
        effects = refit(effects, grid, *nearest_pairs(grid, sample(), sample()))
    learned = effects.view(6, 4, 2)
    assert torch.allclose(learned - learned[:, :1], truth - truth[:, :1], atol=1e-3)
    archive, fresh = (sample().take(torch.arange(3, 50)[None]) for _ in range(2))
    lead = (archive.f[archive.violation == 0].min() - fresh.f[..., 0]).clamp(-1, 1) - 2 * (fresh.violation > 0)
    assert torch.allclose(promise(effects, grid, archive, torch.ones(1, 1, 1), fresh.x), lead, atol=1e-2)


@pytest.mark.parametrize("n_limits", [1, 3])
def test_exact_effects_fill_a_knapsack_nearly_as_well_as_trying_every_mask(n_limits):
    masks, shares = torch.tensor(list(itertools.product([0.0, 1.0], repeat=12))), []
    for items in torch.rand(10, 12, 1 + n_limits, generator=torch.Generator().manual_seed(0)) + 0.1:
        profit, weight = items[:, 0], items[:, 1:]
        effects = torch.stack([torch.zeros_like(items), torch.column_stack([-profit, weight])], 1).view(1, 24, -1)
        row, capacity = [1] * 2 + [0] * 10, weight.sum(0) / 2
        g = (weight[:2].sum(0) - capacity).tolist()
        children = children_of(Effects, encoded(Binary(size=12)), row, Model(effects, None), g, n=50)
        assert (children @ weight <= capacity).all()
        shares.append((children @ profit).max() / (masks @ profit)[(masks @ weight <= capacity).all(1)].max())
    assert torch.stack(shares).mean() > 0.97


def test_steps_leave_choices_as_some_member_has_them():
    encoding, layout = encoded(Choice(range(50), size=3), Float(0, 1, size=9)), Layout(40, 12, 2)
    random, box = RandomSource(torch.Generator().manual_seed(0), 1, encoding.lower), Box(encoding.lower, encoding.upper)
    x = encoding.rows(torch.lerp(*box, random.uniform(40, 12)))
    archive = Population.evaluated(x, x[..., 3:5], x[..., :0])
    stepping = [one for one in operators_for(encoding.grid, PRESETS["adaptive"], layout)[1] if type(one) is OnOrdered]
    assert {"difference", "cma", "quadratic"} <= {one.name for one in stepping}
    for one in stepping:
        rows, uniform = torch.arange(one.size)[None], random.uniform(one.size, UNIFORMS_PER_CHILD)
        parents, drawn = Parents(archive, box, torch.ones(1, 1, 2), archive.f.mT, rows, uniform), one.draw(random)
        children = one.propose(one.prepare(one.initial_state(archive, box), parents, *drawn), parents, *drawn)[0]
        same = children.unsqueeze(1) == x
        assert same[..., :3].all(2).any(1).all()
        assert not same.all(2).any(1).all()
