"""The memory that a search needs, known before it starts, and how it is allocated."""

import torch

from torchmocsop.algorithm.pareto.dominance import GPU_TABLE_WORDS, WORD_BITS

# Tensors alive at the peak of a generation, counted generously.
_SWARM_COPIES = 14
_DESCENT_COPIES = 4
_TRAINING_COPIES = 8
_DOMINANCE_COPIES = 3
_TABLE_COPIES = 6
_COLUMN_COPIES = 16
# glibc learns from blocks of up to 32 MiB.
_LARGEST_KEPT_BLOCK = 30 << 20


def memory_needed(
    runs: int, pop_size: int, n_var: int, n_obj: int, dtype: torch.dtype, gradients: bool, is_training: bool = False
) -> int:
    """Bytes at the peak of a generation, without the objective's own."""
    candidates = 2 * pop_size
    words = -(-candidates // WORD_BITS)
    columns = runs * n_obj * candidates
    table = min(columns * words, max(columns, GPU_TABLE_WORDS))
    dominance = _DOMINANCE_COPIES * runs * candidates * words + _TABLE_COPIES * table
    copies = _TRAINING_COPIES if is_training else _SWARM_COPIES + gradients * _DESCENT_COPIES
    return copies * runs * pop_size * n_var * dtype.itemsize + 8 * (dominance + _COLUMN_COPIES * columns)


def keep_temporaries_mapped() -> None:
    """Spare a generation on the CPU most of its page faults.

    glibc gives freed memory back to the system unless it has seen a larger block come and go. This one is never
    touched, so it costs nothing.
    """
    torch.empty(_LARGEST_KEPT_BLOCK, dtype=torch.uint8, device="cpu")
