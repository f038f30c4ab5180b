import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from tests.algorithm import oracles
from torchmocsop.algorithm.pareto.ordering import order_columns
from torchmocsop.algorithm.pareto.probability import probability_value, probability_value_among, win_counts


def test_the_papers_four_particles(device):
    f = torch.tensor([[0.5, 1, 1], [4, 4, 3], [3, 3, 1.5], [1, 1.5, 2]], device=device)
    everyone = torch.ones(4, dtype=torch.bool, device=device)
    assert win_counts(order_columns(f.T), everyone)[0].T.tolist() == [[3, 3, 3], [0, 0, 0], [1, 1, 2], [2, 2, 1]]
    pv = probability_value(f)
    assert pv.argsort().tolist() == [0, 3, 2, 1]
    assert (-pv).exp().tolist() == pytest.approx([1, 1e-18, 2 / 27, 4 / 27], rel=1e-4, abs=0)


@given(oracles.objectives(), st.integers(1, 3))
def test_pv_over_a_subset_matches_the_loop(f, period):
    members = (torch.arange(f.shape[1]) % period == 0).expand(f.shape[:2])
    pv = probability_value_among(order_columns(f.mT), members)
    for run, mask in enumerate(members):
        assert pv[run, mask].tolist() == pytest.approx(oracles.probability_values(f[run, mask].tolist()), abs=1e-4)


@given(oracles.objectives(min_points=5))
def test_the_form_for_the_compiler_gives_the_same_pv(f):
    ranks, members = order_columns(f.mT), (torch.arange(f.shape[1]) % 3 > 0).expand(f.shape[:2])
    counted = oracles.in_compiler_form(probability_value_among, ranks, members)
    assert torch.equal(counted[members], probability_value_among(ranks, members)[members])


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64, torch.int64])
@pytest.mark.parametrize("n", [40, 1500])
def test_ranks_count_the_smaller_values(dtype, n, device):
    values = [-3, -1, 0, 2] if dtype == torch.int64 else [-torch.inf, -2.5, -1e-40, -0.0, 0.0, 1e-40, 1.0, torch.inf]
    picks = torch.randint(len(values), (3, n), generator=torch.Generator().manual_seed(n))
    columns = torch.tensor(values, dtype=dtype)[picks].to(device)
    assert torch.equal(order_columns(columns), (columns[:, None] < columns[..., None]).sum(2))
