"""Cutting work on all pairs of points into blocks that suit the device."""

import sys
from collections.abc import Sequence

import torch
from torch import Tensor

from torchmocsop.algorithm.backend.fusion import MOST_FUSED_OBJECTIVES, tracing

_GPU_BLOCK = 1 << 25


def block_size(points: Tensor, on_cpu: int) -> int:
    """How many pairs of `points`, `(runs, M, n)`, to compute at a time.

    A CPU wants them in its cache, a GPU wants few launches, and a compiler makes one loop of them all.
    """
    if tracing.get() and points.shape[1] <= MOST_FUSED_OBJECTIVES:
        return sys.maxsize
    return on_cpu if points.is_cpu else _GPU_BLOCK


def in_blocks(whole: Tensor, size: int, dim: int) -> Sequence[Tensor]:
    """Like `split`, at no cost where one block is enough."""
    return (whole,) if whole.shape[dim] <= size else whole.split(size, dim)


def joined(blocks: list[Tensor], dim: int) -> Tensor:
    """Like `cat`, without copying a single block."""
    return blocks[0] if len(blocks) == 1 else torch.cat(blocks, dim)
