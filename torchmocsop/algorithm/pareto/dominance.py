"""Pareto dominance as bit sets: M·n²/64 word operations, and no n × n × M tensor."""

import functools
from collections.abc import Iterator

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchmocsop.algorithm.backend.blocks import in_blocks, joined
from torchmocsop.algorithm.backend.constants import constant
from torchmocsop.algorithm.backend.fusion import has_traced_form, tracing
from torchmocsop.algorithm.pareto.ordering import order_columns

WORD_BITS = 64
# Words worked on at a time: a CPU wants them in its cache, a GPU wants few launches.
CPU_TABLE_WORDS = 1 << 18
GPU_TABLE_WORDS = 1 << 22
_MANY_WORDS = 1 << 14


@has_traced_form
def dominators(ranks: Tensor) -> Tensor:
    """`(..., words, n)` from `ranks`: bit b of word w in column i is set if point 64·w + b dominates point i."""
    return joined(list(_dominator_blocks(ranks)), -2)


def peel(dominated_by: Tensor, unranked: Tensor) -> Tensor:
    """The next front: those of the `unranked` points, a mask `(..., n)`, that no other unranked point dominates."""
    rivals = _packed(unranked)
    if tracing.get() or not unranked.is_cpu or dominated_by.numel() <= CPU_TABLE_WORDS:
        return unranked > any_bit(dominated_by & rivals)
    words = max(1, CPU_TABLE_WORDS // unranked.numel())
    blocks = zip(dominated_by.split(words, -2), rivals.split(words, -2), strict=True)
    return unranked > functools.reduce(torch.logical_or, (any_bit(some & mask) for some, mask in blocks))


def dominator_counts(dominated_by: Tensor, rivals: Tensor) -> Tensor:
    """How many of the `rivals`, a mask `(..., n)`, dominate each point."""
    # torch cannot count bits, so they are summed in pairs, then in fours, then in bytes.
    words = dominated_by & _packed(rivals)
    for width, mask in ((1, 0x5555555555555555), (2, 0x3333333333333333), (4, 0x0F0F0F0F0F0F0F0F)):
        words = (words & mask).add_((words >> width).bitwise_and_(mask))
    return words.contiguous().view(torch.uint8).view(*words.shape, 8).sum((-3, -1))


def _packed(mask: Tensor) -> Tensor:
    """`(..., words, 1)` from `(..., n)`."""
    *batch, n = mask.shape
    bits = pad(mask * own_bits(n, mask.device), (0, -n % WORD_BITS))
    return bits.view(*batch, -1, WORD_BITS).sum(-1, keepdim=True)


@has_traced_form
def any_bit(words: Tensor) -> Tensor:
    """Mask `(..., n)` of the columns of `words` that are not all 0."""
    if words.numel() <= _MANY_WORDS:
        return words.bool().any(-2)
    # A maximum of bytes is vectorised, and `any` across rows is not.
    return words.view(torch.uint8).amax(-2).view(words.dtype).bool()


def non_dominated(f: Tensor) -> Tensor:
    """Mask `(..., n)` of the rows of `f`, `(..., n, M)` without NaN, that no other row dominates."""
    free = torch.ones(f.shape[:-1], dtype=torch.bool, device=f.device)
    if f.numel():
        for block in _dominator_blocks(order_columns(f.mT.contiguous())):
            free &= (block == 0).all(-2)
    return free


def _dominator_blocks(ranks: Tensor) -> Iterator[Tensor]:
    """Each point's bit is put at its rank, so the running sum at r is the set of points ranked r or better.

    Ties in the first objective are broken by the sum of the ranks, and there a point must be strictly ahead. That
    leaves out copies, which are no worse anywhere and yet do not dominate.
    """
    n_obj, n = ranks.shape[-2:]
    first, others = ranks.tensor_split([1], -2)
    ranks = torch.cat([order_columns(ranks.sum(-2, keepdim=True).add_(first, alpha=n_obj * n)), others], -2)
    table_words = CPU_TABLE_WORDS if ranks.is_cpu else GPU_TABLE_WORDS
    points = WORD_BITS * max(1, table_words // ranks.numel())
    for block in in_blocks(ranks, points, -1):
        width = block.shape[-1]
        words, start = (*ranks.shape[:-1], -(-width // WORD_BITS)), _row_starts(n_obj, width, n + 1, ranks.device)
        table = ranks.new_zeros(*words[:-1], words[-1] * (n + 1))
        table.scatter_add_(-1, block + start, own_bits(width, ranks.device).expand_as(block))
        ahead = table.view(*words, n + 1).cumsum_(-1).gather(-1, ranks.unsqueeze(-2).expand(*words, n)).unbind(-3)
        yield functools.reduce(torch.Tensor.bitwise_and_, ahead[2:], ahead[0] & ahead[min(1, n_obj - 1)])


@constant
def _row_starts(n_obj: int, n: int, row_length: int, device: torch.device) -> Tensor:
    """`(M, n)`: where each point's word has the rank 0 in the flattened table; in the first objective, one later."""
    # Given `// WORD_BITS`, Inductor 2.13 splits the loop into whole words and leaves out the points that remain.
    word = torch.arange(n, device=device) >> WORD_BITS.bit_length() - 1
    return word * row_length + (torch.arange(n_obj, device=device) == 0)[:, None]


@constant
def own_bits(n: int, device: torch.device) -> Tensor:
    """The bit of each of n points within its word."""
    return 1 << torch.arange(n, device=device) % WORD_BITS
