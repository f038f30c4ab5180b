"""Pareto dominance as bit sets: M·n²/64 word operations, and no n × n × M tensor."""

from collections.abc import Iterator

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchmocsop.algorithm.fusion import fuses_pairs
from torchmocsop.algorithm.ordering import Ordering, order_columns

WORD_BITS = 64
# Words of the table built at a time: a CPU wants them in its cache, a GPU wants few launches.
CPU_TABLE_WORDS = 1 << 17
GPU_TABLE_WORDS = 1 << 22


def dominators(ordering: Ordering) -> Tensor:
    """`(..., words, n)`: bit b of word w in column i is set if point 64·w + b dominates point i."""
    if fuses_pairs(ordering.order.shape[-2]):
        return fused_dominators(ordering)
    blocks = list(_dominator_blocks(ordering))
    return torch.cat(blocks, -2) if len(blocks) > 1 else blocks[0]


def fused_dominators(ordering: Ordering) -> Tensor:
    """The same sets from all pairs of ranks. A compiler makes one vector loop of this, which beats the table."""
    rank = ordering.n_no_worse.int()
    n = rank.shape[-1]
    # A point that is nowhere worse is better somewhere exactly when its ranks have a smaller sum.
    total = rank.sum(-2, keepdim=True, dtype=torch.int32)
    own = torch.cat([rank, total - 1], -2)
    # Half words suit 32-bit vector lanes. The padding is worse than everyone.
    padded = (pad(part, (0, -n % WORD_BITS), value=2**30) for part in (rank, total))
    rivals = torch.cat([part.unflatten(-1, (-1, 32)).mT for part in padded], -3)
    margin = own[..., 0, None, None, :] - rivals[..., 0, :, :, None]
    for column in range(1, own.shape[-2]):
        margin = margin | (own[..., column, None, None, :] - rivals[..., column, :, :, None])
    bit = 1 << torch.arange(32, dtype=torch.int32, device=rank.device)
    halves = (~(margin >> 31) & bit[:, None, None]).sum(-3, dtype=torch.int32).long()
    return (halves[..., 0::2, :] & 0xFFFFFFFF) | (halves[..., 1::2, :] << 32)


def peel(dominated_by: Tensor, unranked: Tensor) -> Tensor:
    """The next front: those of the `unranked` points, a mask `(..., n)`, that no other unranked point dominates."""
    rivals = dominated_by & _pack(unranked).unsqueeze(-1)
    return unranked & ~rivals.bool().any(-2)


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
    table_words = CPU_TABLE_WORDS if ordering.order.is_cpu else GPU_TABLE_WORDS
    block_words = max(1, table_words // ordering.order.numel())
    order = ordering.order.unsqueeze(-2)
    word, bit = order >> 6, 1 << (order & (WORD_BITS - 1))
    for first in range(0, n_words, block_words):
        shape = (*leading, n_obj, min(block_words, n_words - first), n)
        # Position 0 holds no point, so that the running sum at position p is the set of the p best.
        best_sets = bit.new_zeros(*shape[:-1], n + 1)
        if block_words >= n_words:
            best_sets[..., 1:].scatter_(-2, word, bit)
        else:
            in_block = torch.arange(first, first + shape[-2], device=word.device).unsqueeze(-1) == word
            torch.mul(bit, in_block, out=best_sets[..., 1:])
        best_sets.cumsum_(-1)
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
