import pytest
import torch
from scipy import stats

from torchmocsop.algorithm.operators.variation import crossover_weights
from torchmocsop.algorithm.random import RandomSource, standard_normal


def source(seed, device="cpu", dtype=torch.float32):
    return RandomSource(torch.Generator(device).manual_seed(seed), 2, torch.zeros((), device=device, dtype=dtype))


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_long_rows_are_normal_uncorrelated_and_span_every_direction(dtype, device):
    rows = source(0, device, dtype).long_rows(standard_normal, 1000, 150).flatten(0, 1).cpu()
    assert stats.kstest(rows[::10].flatten(), "norm").statistic < 0.01
    # The edges of the Marchenko-Pastur law, for 150 variables and 2,000 independent rows, are 0.53 and 1.62.
    spectrum = torch.linalg.eigvalsh(rows.T.cov())
    assert 0.45 < spectrum.min() < spectrum.max() < 1.8


def test_long_rows_of_crossover_weights_are_like_drawn_ones():
    tabled, drawn = source(0).long_rows(crossover_weights, 50, 200), crossover_weights(source(1).uniform(50, 200))
    assert stats.ks_2samp(tabled.flatten(), drawn.flatten()).statistic < 0.02


def test_long_rows_follow_the_seed_and_may_be_longer_than_the_usual_table():
    first, same, other = (source(seed).long_rows(standard_normal, 3, 100_000) for seed in (0, 0, 1))
    assert first.shape == (2, 3, 100_000)
    assert torch.equal(first, same)
    assert (first * other).mean().abs() < 0.01


def test_the_ends_of_the_uniform_range_give_finite_normal_numbers():
    assert standard_normal(torch.tensor([0.0, 1.0])).tolist() == pytest.approx([-5.3, 5.3], abs=0.1)
