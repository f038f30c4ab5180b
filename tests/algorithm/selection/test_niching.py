import torch
from hypothesis import given
from hypothesis import strategies as st

from tests.algorithm import oracles
from torchmocsop.algorithm.selection.niching import niche_heads, niche_levels


@given(st.integers(0, 2**31), st.sampled_from([6, 63, 65, 130]), st.integers(1, 40), st.sampled_from([2, 1000]))
def test_the_lowest_levels_are_what_the_sequential_procedure_picks(seed, n, n_niches, n_values):
    generator = torch.Generator().manual_seed(seed)
    niche, kind, distance, pv = (torch.randint(k, (3, n), generator=generator) for k in (n_niches, 4, *[n_values] * 2))
    tie_break = torch.rand(3, n, generator=generator, dtype=torch.float64)
    accepted, candidates = kind == 0, kind > 1
    heads = niche_heads(niche, accepted, kind == 1, distance.float(), n_niches)
    priority = niche_levels(niche, heads, kind == 1, pv.float()) + tie_break
    assert torch.equal(oracles.in_compiler_form(niche_heads, niche, accepted, kind == 1, distance, n_niches), heads)
    counted = oracles.in_compiler_form(niche_levels, niche, heads, kind == 1, pv) + tie_break
    assert torch.equal(counted[candidates], priority[candidates])
    for run in range(3):
        kept, waiting = (mask[run].nonzero()[:, 0].tolist() for mask in (accepted, candidates))
        places = len(waiting) // 2
        scores = (part[run].tolist() for part in (distance, pv, tie_break))
        expected = oracles.niching(niche[run].tolist(), kept, waiting, *scores, places)
        assert sorted(kept + sorted(waiting, key=lambda i: priority[run, i])[:places]) == expected
