"""Plain loop versions of the paper's procedures, and inputs that are hard for the tensor versions."""

import math

import torch
from hypothesis import strategies as st

from torchmocsop.algorithm.backend.fusion import tracing


@st.composite
def objectives(draw, min_points=1):
    """`(runs, n, M)` with ties, duplicates and sizes on both sides of a word."""
    n = draw(st.sampled_from([n for n in (1, 2, 5, 20, 63, 64, 65, 130) if n >= min_points]))
    shape = draw(st.integers(1, 3)), n, draw(st.integers(1, 5))
    generator = torch.Generator().manual_seed(draw(st.integers(0, 2**31)))
    return torch.randint(draw(st.sampled_from([1, 2, 5, 1000])), shape, generator=generator).float() - 2


def dominates(a, b):
    return all(p <= q for p, q in zip(a, b, strict=True)) and a != b


def front_ranks(rows):
    ranks, rank = {}, 0
    while len(ranks) < len(rows):
        left = [i for i in range(len(rows)) if i not in ranks]
        ranks |= {i: rank for i in left if not any(dominates(rows[j], rows[i]) for j in left)}
        rank += 1
    return [ranks[i] for i in range(len(rows))]


def probability_values(rows):
    def probability(row, k):
        return sum(row[k] < other[k] for other in rows) / max(1, len(rows) - 1) or 1e-6

    return [-sum(math.log(probability(row, k)) for k in range(len(row))) for row in rows]


def niching(niche, accepted, candidates, distance, pv, luck, places):
    """NSGA-III's sequential niching with the PV criterion; `luck` settles which of the emptiest niches is served."""
    chosen, left = list(accepted), list(candidates)

    def crowd(j):
        return sum(niche[i] == j for i in chosen)

    def next_in(j):
        by = pv if crowd(j) else distance
        return min((i for i in left if niche[i] == j), key=lambda i: (by[i], i))

    for _ in range(places):
        served = min({niche[i] for i in left}, key=lambda j: (crowd(j), luck[next_in(j)]))
        winner = next_in(served)
        chosen.append(winner)
        left.remove(winner)
    return sorted(chosen)


def in_compiler_form(function, *arguments):
    """What the code that a compiler would be shown computes, run eagerly."""
    token = tracing.set(True)
    try:
        return function(*arguments)
    finally:
        tracing.reset(token)
