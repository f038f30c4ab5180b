import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from tests.algorithm import oracles
from torchmocsop.algorithm.ordering import order_columns
from torchmocsop.algorithm.probability import probability_value, probability_value_among, win_counts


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
