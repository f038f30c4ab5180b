"""What a search must know about its device."""

import torch
from torch import Tensor


def reads_freely(tensor: Tensor) -> bool:
    """Whether Python may look at the values. On an accelerator that waits for all queued work, and breaks a graph."""
    return tensor.is_cpu


def has_float64(device: torch.device) -> bool:
    """Selection needs it for exact comparisons. Apple's GPUs lack it."""
    try:
        torch.ones(1, dtype=torch.float64, device=device)
    except (TypeError, RuntimeError):
        return False
    return True
