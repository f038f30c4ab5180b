"""Sorting by comparing all pairs. For few points, the vector loop that a compiler makes of it beats a call of sort."""

import torch
from torch import Tensor

from torchmocsop.algorithm.backend.fusion import tracing

_MOST_COUNTED = 600


def sorts_by_counting(n: int) -> bool:
    """Whether to put n points in order by counting."""
    return tracing.get() and n <= _MOST_COUNTED


def counted_ranks(columns: Tensor) -> Tensor:
    """For each value of `columns`, `(..., n)`, how many in its column are smaller."""
    padded = _padded(columns)
    # Four rivals per step keep the vector units busy.
    rivals = padded.unflatten(-1, (-1, 4)).split(1, -1)
    a, b, c, d = (_one_if(rival < padded.unsqueeze(-2)) for rival in rivals)
    return ((a + b) + (c + d)).sum(-2)[..., : columns.shape[-1]].long()


def counted_places(score: Tensor, group: Tensor) -> Tensor:
    """Each point's place `(runs, n)` in a stable sort of its `group` by `score`, a float32."""
    n = score.shape[1]
    own, rival = _pairs(score)
    own_row, rival_row = _pairs(torch.arange(n, dtype=score.dtype, device=score.device)[None])
    ahead = (rival < own) | ((rival == own) & (rival_row < own_row))
    return _one_if(ahead & torch.eq(*_pairs(group.float()))).sum(1)[:, :n].long()


def _pairs(values: Tensor) -> tuple[Tensor, Tensor]:
    padded = _padded(values)
    return padded.unsqueeze(1), padded[:, : values.shape[1], None]


def _padded(values: Tensor) -> Tensor:
    # cat, unlike pad, makes the compiler store the whole vectors once and not mask every load.
    return torch.cat([values, values.new_full((*values.shape[:-1], 16 - values.shape[-1] % 16), torch.inf)], -1)


def _one_if(mask: Tensor) -> Tensor:
    return torch.where(mask, mask.new_ones((), dtype=torch.float32), 0)
