import torch
from hypothesis import given
from hypothesis import strategies as st

from tests.algorithm import oracles
from torchmocsop.algorithm.pareto import dominance
from torchmocsop.algorithm.pareto.fronts import first_fronts, last_fronts, least_spare, more_fronts
from torchmocsop.algorithm.pareto.ordering import order_columns


def peeled_ranks(f):
    dominated_by = dominance.dominators(order_columns(f.mT.contiguous()))
    unranked = torch.ones_like(f[..., 0], dtype=torch.bool)
    ranks = torch.zeros_like(unranked, dtype=torch.long)
    while unranked.any():
        unranked ^= dominance.peel(dominated_by, unranked)
        ranks += unranked
    return ranks


@given(oracles.objectives())
def test_fronts_match_the_loop(f):
    expected = torch.tensor([oracles.front_ranks(run) for run in f.tolist()])
    assert torch.equal(peeled_ranks(f), expected)
    assert torch.equal(dominance.non_dominated(f), expected == 0)


@given(oracles.objectives())
def test_the_form_for_the_compiler_gives_the_same_sets(f):
    ranks = order_columns(f.mT)
    assert torch.equal(oracles.in_compiler_form(order_columns, f.mT), ranks)
    assert torch.equal(oracles.in_compiler_form(dominance.dominators, ranks), dominance.dominators(ranks))


def test_blocks_of_words_give_the_same_sets(monkeypatch, device):
    f = torch.rand(2, 300, 3, generator=torch.Generator().manual_seed(0)).to(device)
    whole = peeled_ranks(f)
    monkeypatch.setattr(dominance, f"{'C' if device.type == 'cpu' else 'G'}PU_TABLE_WORDS", 4000)
    assert torch.equal(peeled_ranks(f), whole)
    assert whole[0].tolist() == oracles.front_ranks(f[0].tolist())


def test_many_values_are_ranked_as_few_are(device):
    columns = torch.randn(5, 4, 2000, generator=torch.Generator().manual_seed(0)).round(decimals=2).to(device)
    columns[..., :4] = torch.tensor([torch.inf, -torch.inf, 0.0, -0.0])
    for layout in (columns, columns.mT.contiguous().mT):
        assert torch.equal(order_columns(layout), torch.searchsorted(columns.sort().values, columns))


def test_infinities_and_signed_zeros_compare_as_numbers():
    f = torch.tensor([[torch.inf, 0.0], [torch.inf, -0.0], [1.0, torch.inf], [torch.inf, torch.inf]])
    assert peeled_ranks(f).tolist() == [0, 0, 0, 1]


@given(oracles.objectives(min_points=5), st.integers(1, 5), st.integers(2, 200), st.integers(1, 2))
def test_sorting_stops_at_the_front_that_fills_the_archive(f, period, size, count):
    feasible = (torch.arange(f.shape[1]) % period < 2).expand(f.shape[:2])
    columns = f.masked_fill(~feasible.unsqueeze(-1), torch.inf).mT.contiguous()
    fronts = first_fronts(order_columns(columns), feasible, size, count)
    while least_spare(fronts) < 0:
        fronts = more_fronts(fronts, feasible)
    for run, mask in enumerate(feasible):
        ranks = torch.tensor(oracles.front_ranks(f[run, mask].tolist()))
        last = ranks.sort().values[min(size, len(ranks)) - 1]
        members = fronts.members[run]
        assert torch.equal(members[mask], ranks <= last)
        assert not members[~mask].any()
        if len(ranks) >= size:
            assert torch.equal(fronts.accepted[run, mask], ranks < last)


@given(oracles.objectives(min_points=5), st.integers(1, 5), st.integers(2, 200))
def test_a_sort_without_waiting_takes_two_fronts_and_then_goes_by_the_number_of_dominators(f, period, size):
    feasible = (torch.arange(f.shape[1]) % period < 2).expand(f.shape[:2])
    columns = f.masked_fill(~feasible.unsqueeze(-1), torch.inf).mT.contiguous()
    fronts = last_fronts(first_fronts(order_columns(columns), feasible, size), feasible)
    for run, mask in enumerate(feasible):
        rows = f[run, mask].tolist()
        ranks = oracles.front_ranks(rows)
        rest = [row for row, rank in zip(rows, ranks, strict=True) if rank >= 2]
        counts = torch.tensor([sum(oracles.dominates(other, row) for other in rest) for row in rows])
        levels = torch.tensor(ranks).clamp(max=2) + counts
        last = levels.sort().values[min(size, len(rows)) - 1]
        assert torch.equal(fronts.members[run, mask], levels <= last)
        assert not fronts.members[run, ~mask].any()
        if len(rows) >= size:
            assert torch.equal(fronts.accepted[run, mask], levels < last)
