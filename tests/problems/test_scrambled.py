import pytest
import torch

from torchmocsop import problems


@pytest.mark.parametrize("name", ["lsmop1", "wfg4", "zdt4"])
def test_the_box_maps_onto_the_original_with_half_the_variables_mirrored(name, points_in_box):
    original = problems.get(name)
    scrambled = problems.Scrambled(original, seed=3)
    from_lower, from_upper = scrambled.unscramble(scrambled.lower), scrambled.unscramble(scrambled.upper)
    assert torch.equal(from_lower.minimum(from_upper), original.lower)
    assert torch.equal(from_lower.maximum(from_upper), original.upper)
    assert (from_lower > from_upper).sum() == original.n_var // 2

    x = points_in_box(scrambled, 5)
    jacobian = torch.autograd.functional.jacobian(scrambled.unscramble, x[0], vectorize=True).abs()
    assert torch.equal(jacobian @ jacobian.T, torch.eye(original.n_var, dtype=x.dtype))
    assert jacobian.trace() < original.n_var / 2
    assert torch.equal(scrambled(x), original(scrambled.unscramble(x)))
    assert torch.equal(scrambled.pareto_front(50), original.pareto_front(50))


def test_the_seed_decides_the_layout(points_in_box):
    first, same, other = (problems.Scrambled(problems.DTLZ2(), seed) for seed in (0, 0, 1))
    x = points_in_box(first, 3)
    assert torch.equal(first(x), same(x))
    assert not torch.equal(first(x), other(x))


def test_only_benchmarks_can_be_scrambled():
    with pytest.raises(TypeError, match=r"problem must be a built-in problem.*got 'dtlz2'"):
        problems.Scrambled("dtlz2")
