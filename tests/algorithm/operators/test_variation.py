import numpy as np
import pytest
import torch
from scipy import stats

from torchmocsop.algorithm.operators.variation import crossover, mutate, mutation_draws
from torchmocsop.algorithm.random import RandomSource, refine


@pytest.fixture
def random(device):
    return RandomSource(torch.Generator(device).manual_seed(0), 2, torch.zeros(1, device=device))


def test_crossover_spreads_as_textbook_sbx(random, device):
    uniform = refine(random.coarse(200, 101), random.uniform(200, 1))
    # Parents at 1 and -1 make the child β itself.
    parent = torch.ones(2, 200, 101, device=device)
    beta = crossover(parent, -parent, uniform).flatten().cpu().numpy()
    crossed = beta[beta != 1]
    assert len(crossed) / len(beta) == pytest.approx(0.5, abs=0.01)
    assert (crossed < 0).mean() == pytest.approx(0.5, abs=0.01)
    assert stats.kstest(abs(crossed), lambda b: np.where(b <= 1, b**21 / 2, 1 - b**-21 / 2)).pvalue > 0.001


def test_crossover_is_finite_at_the_ends_of_every_branch():
    uniform = torch.tensor([0, 0.25, 0.5, 0.625, 0.75, 0.875, 1])
    assert crossover(torch.ones(7), torch.zeros(7), uniform).isfinite().all()


@pytest.mark.parametrize("n_var", [1, 3, 200])
def test_mutations_per_row_are_binomial(n_var, random, device):
    lower, upper = torch.zeros(n_var, device=device), torch.ones(n_var, device=device)
    x = torch.full((2, 10_000, n_var), 0.5, device=device)
    changed = (mutate(x, lower, upper, random.uniform(2, mutation_draws(10_000))) != 0.5).flatten(0, 1).cpu()
    shares = changed.sum(1).bincount(minlength=4)[:4] / len(changed)
    assert shares.tolist() == pytest.approx(stats.binom.pmf(range(4), n_var, 1 / n_var), abs=0.012)
    assert changed.any(0).all()


@pytest.mark.parametrize("value", [-1.0, -0.9, 1.0, 2.99])
def test_mutation_step_is_the_textbook_one(value):
    lower, upper = torch.tensor([-1.0], dtype=torch.float64), torch.tensor([3.0], dtype=torch.float64)
    mu = torch.linspace(0, 0.999, 50, dtype=torch.float64)
    mutated = mutate(torch.full_like(mu, value).view(1, 50, 1), lower, upper, torch.stack([mu, mu])[None])
    down = (2 * mu + (1 - 2 * mu) * (1 - (value + 1) / 4) ** 21) ** (1 / 21) - 1
    up = 1 - (2 * (1 - mu) + (2 * mu - 1) * (1 - (3 - value) / 4) ** 21) ** (1 / 21)
    torch.testing.assert_close(mutated.flatten(), value + 4 * torch.where(mu <= 0.5, down, up))
