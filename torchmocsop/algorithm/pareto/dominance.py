"""Pareto dominance as bit sets: M·n²/64 word operations, and no n × n × M tensor."""

from collections.abc import Iterator

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchmocsop.algorithm.backend.blocks import in_blocks, joined
from torchmocsop.algorithm.backend.constants import constant
from torchmocsop.algorithm.backend.fusion import has_traced_form
from torchmocsop.algorithm.pareto.ordering import order_columns

WORD_BITS = 64
# Words of the table built at a time: a CPU wants them in its cache, a GPU wants few launches.
CPU_TABLE_WORDS = 1 << 17
GPU_TABLE_WORDS = 1 << 22
_MANY_WORDS = 1 << 14


@has_traced_form
def dominators(ranks: Tensor) -> Tensor:
    """`(..., words, n)` from `ranks`: bit b of word w in column i is set if point 64·w + b dominates point i."""
    return joined(list(_dominator_blocks(ranks)), -2)


def peel(dominated_by: Tensor, unranked: Tensor) -> Tensor:
    """The next front: those of the `unranked` points, a mask `(..., n)`, that no other unranked point dominates."""
    return unranked > any_bit(dominated_by & _packed(unranked))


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
    # A maximum of bytes is vectorised, and `any` across rows is not.
    return words.bool().byte().amax(-2).bool() if words.numel() > _MANY_WORDS else words.bool().any(-2)


def non_dominated(f: Tensor) -> Tensor:
    """Mask `(..., n)` of the rows of `f`, `(..., n, M)` without NaN, that no other row dominates."""
    free = torch.ones(f.shape[:-1], dtype=torch.bool, device=f.device)
    if f.numel():
        for block in _dominator_blocks(order_columns(f.mT.contiguous())):
            free &= (block == 0).all(-2)
    return free


def _dominator_blocks(ranks: Tensor) -> Iterator[Tensor]:
    """Each point's bit is put just past its rank, so the running sum at r is the set of points ranked below r."""
    n = ranks.shape[-1]
    table_words = CPU_TABLE_WORDS if ranks.is_cpu else GPU_TABLE_WORDS
    points = WORD_BITS * max(1, table_words // ranks.numel())
    for block in in_blocks(ranks, points, -1):
        width = block.shape[-1]
        words, start = (*ranks.shape[:-1], -(-width // WORD_BITS)), _row_starts(width, n + 1, ranks.device)
        table = ranks.new_zeros(*words[:-1], words[-1] * (n + 1))
        below = table.scatter_add_(-1, block + start, own_bits(width, ranks.device).expand_as(block))
        below = below.view(*words, n + 1).cumsum_(-1)
        own = ranks.unsqueeze(-2).expand(*words, n)
        no_worse, better = below[..., 1:].gather(-1, own).unbind(-3), below.gather(-1, own).unbind(-3)
        no_worse_on_all, better_on_any = no_worse[0], better[0]
        for objective in range(1, len(better)):
            no_worse_on_all &= no_worse[objective]
            better_on_any |= better[objective]
        yield no_worse_on_all & better_on_any


@constant
def _row_starts(n: int, row_length: int, device: torch.device) -> Tensor:
    """Where each point's word has the rank 0 in the flattened table, plus 1."""
    return torch.arange(n, device=device) // WORD_BITS * row_length + 1


@constant
def own_bits(n: int, device: torch.device) -> Tensor:
    """The bit of each of n points within its word."""
    return 1 << torch.arange(n, device=device) % WORD_BITS
