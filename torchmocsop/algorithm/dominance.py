"""Pareto dominance as bit sets: M·n²/64 word operations, and no n × n × M tensor."""

from collections.abc import Iterator

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchmocsop.algorithm.ordering import Ordering, order_columns

WORD_BITS = 64
# Bounds the working memory of a large sort to a few tables of 32 MB.
TABLE_WORDS = 1 << 22


def dominators(ordering: Ordering) -> Tensor:
    """`(..., words, n)`: bit b of word w in column i is set if point 64·w + b dominates point i."""
    return torch.cat(list(_dominator_blocks(ordering)), -2)


def peel(dominated_by: Tensor, unranked: Tensor) -> Tensor:
    """The next front: those of the `unranked` points, a mask `(..., n)`, that no other unranked point dominates."""
    rivals = dominated_by & _pack(unranked).unsqueeze(-1)
    return unranked & (rivals.amax(-2) == 0) & (rivals.amin(-2) == 0)


def non_dominated(f: Tensor) -> Tensor:
    """Mask `(..., n)` of the rows of `f`, `(..., n, M)` without NaN, that no other row dominates."""
    free = torch.ones(f.shape[:-1], dtype=torch.bool, device=f.device)
    if f.numel():
        for block in _dominator_blocks(order_columns(f.mT.contiguous())):
            free &= (block == 0).all(-2)
    return free


def front_ranks(f: Tensor) -> Tensor:
    """The front of each row of `f`, `(..., n, M)` without NaN, counted from 0."""
    ranks = torch.zeros(f.shape[:-1], dtype=torch.long, device=f.device)
    if not f.numel():
        return ranks
    dominated_by = dominators(order_columns(f.mT.contiguous()))
    unranked = torch.ones_like(ranks, dtype=torch.bool)
    while unranked.any():
        unranked ^= peel(dominated_by, unranked)
        ranks += unranked
    return ranks


def _dominator_blocks(ordering: Ordering) -> Iterator[Tensor]:
    *leading, n_obj, n = ordering.order.shape
    n_words = -(-n // WORD_BITS)
    block_words = max(1, TABLE_WORDS // ordering.order.numel())
    # Position 0 holds no point, so that the running sum at position p is the set of the p best.
    order = pad(ordering.order, (1, 0), value=-1).unsqueeze(-2)
    word, bit = order >> 6, 1 << (order & (WORD_BITS - 1))
    for first in range(0, n_words, block_words):
        words = torch.arange(first, min(first + block_words, n_words), device=order.device)
        best_sets = (bit * (word == words.unsqueeze(-1))).cumsum(-1)
        shape = (*leading, n_obj, len(words), n)
        no_worse = best_sets.gather(-1, ordering.n_no_worse.unsqueeze(-2).expand(shape)).unbind(-3)
        better = best_sets.gather(-1, ordering.n_better.unsqueeze(-2).expand(shape)).unbind(-3)
        no_worse_on_all, better_on_any = no_worse[0], better[0]
        for objective in range(1, n_obj):
            no_worse_on_all = no_worse_on_all & no_worse[objective]
            better_on_any = better_on_any | better[objective]
        yield no_worse_on_all & better_on_any


def _pack(mask: Tensor) -> Tensor:
    bits = pad(mask.long(), (0, -mask.shape[-1] % WORD_BITS)).unflatten(-1, (-1, WORD_BITS))
    return (bits << torch.arange(WORD_BITS, device=mask.device)).sum(-1)
