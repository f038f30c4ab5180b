"""Equalities as further columns of `g`, so that whatever handles inequalities handles them too."""

import torch
from torch import Tensor

COLUMNS_PER_EQUALITY = 3


def join_equalities(g: Tensor, h: Tensor, tolerance: float | Tensor) -> Tensor:
    """`(..., C + 3E)` inequalities that hold exactly where `g <= 0` and `|h| <= tolerance`.

    Two smooth columns bound each equality from above and from below. The third, −|h|, always holds: it keeps the digits
    of `h` that subtracting the tolerance rounds away.
    """
    return torch.cat([g, h - tolerance, -h - tolerance, -h.detach().abs()], -1) if h.shape[-1] else g


def split_equalities(joined: Tensor, n_equalities: int) -> tuple[Tensor, Tensor]:
    """The `g` and `h` that were joined. An `h` below a rounding error of the tolerance comes back positive."""
    n_inequalities = joined.shape[-1] - COLUMNS_PER_EQUALITY * n_equalities
    g, above, below, magnitude = joined.split([n_inequalities, *[n_equalities] * COLUMNS_PER_EQUALITY], -1)
    return g, torch.where(above < below, magnitude, magnitude.abs())
