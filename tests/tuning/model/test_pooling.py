import itertools

import pytest
import torch

from torchmocsop.space.space import Space
from torchmocsop.tuning import Choice, Float, Int
from torchmocsop.tuning.model import pooling
from torchmocsop.tuning.model.cube import Cube, as_tensor, uniform
from torchmocsop.tuning.model.surrogate import Surrogate, fit_kernel

OPTIONS = ["skip", "pool", "conv"]


def test_only_three_or_more_parameters_of_one_kind_are_pooled():
    space = {"a": Choice(OPTIONS, size=2), "b": Choice(["x", "y", "z"]), "c": Float(0, 1, size=2), "d": Float(0, 2)}
    assert Cube(Space(space)).feature_column.max() == 5
    columns = Cube(Space(space | {"e": Choice(OPTIONS), "f": Float(0, 1)})).feature_column
    assert columns[columns >= 8].tolist() == [8, 8, 8, 9, 10]


def test_pools_ignore_the_order_of_layers_and_average_to_nothing():
    cube = Cube(Space({"op": Choice(OPTIONS, size=3), "width": Int(1, 12, size=3)}))
    codes = as_tensor(list(itertools.product(*[range(3)] * 3, *[range(12)] * 3)))
    pools = cube.features(codes)[:, 12:]
    torch.testing.assert_close(cube.features(codes[:, [2, 0, 1, 4, 3, 5]])[:, 12:], pools)
    assert pools.mean(0).abs().max() < 0.01 < pools.std(0).min()


@pytest.mark.parametrize(("is_shared", "most"), [(True, 0.65), (False, 1.15)])
def test_a_shared_effect_is_learnt_sooner_and_separate_ones_hardly_later(is_shared, most, monkeypatch):
    def error(seed):
        generator, cube = torch.Generator().manual_seed(seed), Cube(Space({"op": Choice(OPTIONS, size=12)}))
        effects = uniform(generator, 1 if is_shared else 12, 3).expand(12, 3)
        codes = cube.to_codes(uniform(generator, 215, 12))
        x, y, exact = cube.features(codes), effects.T.gather(0, codes.long()).sum(1)[None], torch.zeros(20).bool()
        model = Surrogate(fit_kernel(x[:20], y[:, :20], cube.feature_column, exact), x[:20], y[:, :20], exact)
        return float((model.unwarp(model.mean(x[20:])) - y[:, 20:]).abs().median() / y.std())

    pooled = sum(map(error, range(8)))
    monkeypatch.setattr(pooling, "_FEWEST_ALIKE", 13)
    assert pooled < most * sum(map(error, range(8)))
