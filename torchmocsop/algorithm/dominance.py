"""Pareto dominance as bit sets: M·n²/64 word operations, and no n × n × M tensor."""

import functools
from collections.abc import Iterator

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchmocsop.algorithm.blocks import in_blocks, joined
from torchmocsop.algorithm.constants import constant, number
from torchmocsop.algorithm.fusion import fuses_pairs
from torchmocsop.algorithm.ordering import order_columns

WORD_BITS = 64
# The part of a word that is summed in one float32.
_FLOAT_BITS = 16
# Words of the table built at a time: a CPU wants them in its cache, a GPU wants few launches.
CPU_TABLE_WORDS = 1 << 17
GPU_TABLE_WORDS = 1 << 22


def dominators(ranks: Tensor) -> Tensor:
    """`(..., words, n)` from `ranks`: bit b of word w in column i is set if point 64·w + b dominates point i."""
    if fuses_pairs(ranks.shape[-2]):
        return fused_dominators(ranks)
    return joined(list(_dominator_blocks(ranks)), -2)


def fused_dominators(ranks: Tensor) -> Tensor:
    """The same sets from all pairs of ranks. A compiler makes one vector loop of this, which beats the table."""
    n = ranks.shape[-1]
    # Floats hold these whole numbers exactly, and Inductor loads integer vectors slowly without AVX-512.
    ranks = pad(ranks.float(), (0, -n % WORD_BITS), value=n)  # the padding is worse than everyone
    # A point that is nowhere worse is better somewhere exactly when its ranks have a smaller sum.
    total = ranks.sum(-2, keepdim=True)
    own = torch.cat([ranks, total - 1], -2)[..., None, None, :]
    rivals = torch.cat([ranks, total], -2).unflatten(-1, (-1, WORD_BITS, 1))
    bit = _bits(ranks.device)[:_FLOAT_BITS, None].float()
    words = torch.zeros((), dtype=torch.long, device=ranks.device)
    for first in range(0, WORD_BITS, _FLOAT_BITS):
        some = rivals[..., first : first + _FLOAT_BITS, :]
        no_worse = map(torch.le, some.unbind(-4), own.unbind(-4))
        part = torch.where(functools.reduce(torch.logical_and, no_worse), bit, 0).sum(-2)
        words = words | (part[..., :n].long() << first)
    return words


def peel(dominated_by: Tensor, unranked: Tensor) -> Tensor:
    """The next front: those of the `unranked` points, a mask `(..., n)`, that no other unranked point dominates."""
    packed = _in_words(unranked.long(), 0).mul_(_bits(unranked.device)).sum(-1, keepdim=True)
    return unranked > (dominated_by & packed).bool().any(-2)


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
    places = _in_words(ranks + number(1, ranks), n + 1)
    for block in in_blocks(places, max(1, table_words // ranks.numel()), -2):
        words = block.shape[:-1]
        below = block.new_zeros(*words, n + 2).scatter_add_(-1, block, _bits(ranks.device).expand_as(block)).cumsum_(-1)
        own = ranks.unsqueeze(-2).expand(*words, n)
        no_worse, better = below[..., 1:].gather(-1, own).unbind(-3), below.gather(-1, own).unbind(-3)
        no_worse_on_all, better_on_any = no_worse[0], better[0]
        for objective in range(1, len(better)):
            no_worse_on_all &= no_worse[objective]
            better_on_any |= better[objective]
        yield no_worse_on_all & better_on_any


def _in_words(values: Tensor, padding: int) -> Tensor:
    """`(..., words, 64)` from `(..., n)`."""
    *batch, n = values.shape
    return torch.constant_pad_nd(values, (0, -n % WORD_BITS), padding).view(*batch, -1, WORD_BITS)


@constant
def _bits(device: torch.device) -> Tensor:
    return 1 << torch.arange(WORD_BITS, device=device)
