"""The default finds fronts that are known by sorting or counting, in a tiny part of the space."""

import pytest
import torch

from torchmocsop import Binary, Choice, Float, Int, MOCSOPOptimizer


def uniform(*shape):
    return torch.rand(*shape, generator=torch.Generator().manual_seed(0))


def search(objective, variable, budget, n_obj=2, **options):
    options |= {"n_obj": n_obj, "pop_size": 50, "seed": 0, "device": "cpu"}
    return MOCSOPOptimizer(objective, variables=variable, **options).run(budget)


@pytest.mark.parametrize("rare", [1, 0])
def test_the_few_bits_that_matter_are_found_in_sparse_and_in_dense_masks(rare):
    matters = uniform(300).argsort() < 8

    def objective(x):
        chosen = (x == rare).float()
        return torch.stack([-chosen[:, matters].sum(1), chosen.sum(1)], 1)

    assert search(objective, [Binary(size=300)], 3000).f.unique(dim=0).tolist() == [[-k, k] for k in range(8, -1, -1)]


def test_each_of_many_choices_finds_its_best_value():
    costs = uniform(30, 6)
    result = search(lambda x: costs.T.gather(0, x.long()).sum(1, keepdim=True), [Choice(range(6), size=30)], 3000, 1)
    assert result.f.min() < costs.amin(1).sum() + 0.05


def test_a_mask_of_a_given_size_gets_the_best_members():
    profit = uniform(100, 2)
    result = search(lambda x: (-x @ profit, None, x.sum(1, keepdim=True) - 10), [Binary(size=100)], 3000)
    assert (result.x.sum(1) == 10).all()
    assert (-result.f.amin(0) > 0.98 * profit.topk(10, 0).values.sum(0)).all()


def test_integers_with_a_given_sum_are_shared_out():
    def objective(x):
        return x.square().sum(1, keepdim=True), None, x.sum(1, keepdim=True) - 60

    assert search(objective, [Int(0, 20, size=12)], 3000, 1).x.tolist() == [[5] * 12]


def test_no_tensor_of_a_mixed_search_is_made_without_a_device():
    variables = [Binary(size=6), Choice(range(3), size=6, when={0: True}), Int(1, 99, log=True), Float(0, 1, size=4)]

    def objective(x):
        return torch.stack([x.sum(1), x.cos().sum(1)], 1), x[:, :2] - x[:, -2:]

    expected = search(objective, variables, 400).x
    with torch.device("meta"):
        found = search(objective, variables, 400).x
    assert found.equal(expected)
