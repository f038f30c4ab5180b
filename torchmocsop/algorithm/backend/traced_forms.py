"""Kernels as a compiler wants them: loops over all pairs, which it vectorises, in place of sorts, tables and solvers.

Each stands in for the function of its name that is marked `has_traced_form`, and returns None where that is faster.
"""

import functools
import itertools

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchmocsop.algorithm.backend.fusion import MOST_FUSED_OBJECTIVES
from torchmocsop.algorithm.pareto.dominance import WORD_BITS, own_bits

_MOST_COUNTED = 600
_MOST_WRITTEN_OUT = 4
# The part of a word that is summed in one float32.
_FLOAT_BITS = 16


def order_columns(columns: Tensor) -> Tensor | None:
    if columns.shape[-1] > _MOST_COUNTED or not columns.is_floating_point():
        return None
    padded = _padded(columns)
    # Four rivals per step keep the vector units busy.
    rivals = padded.unflatten(-1, (-1, 4)).split(1, -1)
    a, b, c, d = (_one_if(rival < padded.unsqueeze(-2)) for rival in rivals)
    return ((a + b) + (c + d)).sum(-2)[..., : columns.shape[-1]].long()


def win_counts(ranks: Tensor, members: Tensor, span: int = 0) -> tuple[Tensor, Tensor] | None:
    wins = order_columns(torch.where(members.unsqueeze(-2), -ranks.float(), torch.inf))
    return None if wins is None else (wins, members.sum(-1)[..., None, None])


def niche_heads(niche: Tensor, accepted: Tensor, outside: Tensor, distance: Tensor, n_niches: int) -> Tensor | None:
    levels = niche_levels(niche, accepted, outside, distance)
    return None if levels is None else accepted | (levels == 1) & ~outside


def niche_levels(niche: Tensor, heads: Tensor, outside: Tensor, merit: Tensor) -> Tensor | None:
    if (n := niche.shape[1]) > _MOST_COUNTED:
        return None
    own, rival = _pairs(merit.float().masked_fill(heads, -1).masked_fill(outside, torch.inf))
    own_row, rival_row = _pairs(torch.arange(n, dtype=own.dtype, device=own.device)[None])
    ahead = (rival < own) | ((rival == own) & (rival_row < own_row))
    return _one_if(ahead & torch.eq(*_pairs(niche.float()))).sum(1)[:, :n].long() + 1


def dominators(ranks: Tensor) -> Tensor | None:
    if ranks.shape[-2] > MOST_FUSED_OBJECTIVES:
        return None
    n = ranks.shape[-1]
    # Floats hold these whole numbers exactly, and Inductor loads integer vectors slowly without AVX-512.
    ranks = pad(ranks.float(), (0, -n % WORD_BITS), value=n)  # the padding is worse than everyone
    # A point that is nowhere worse is better somewhere exactly when its ranks have a smaller sum.
    total = ranks.sum(-2, keepdim=True)
    own = torch.cat([ranks, total - 1], -2)[..., None, None, : n + -n % 16]
    rivals = torch.cat([ranks, total], -2).unflatten(-1, (-1, WORD_BITS, 1))
    bit = own_bits(_FLOAT_BITS, ranks.device)[:, None].float()
    words = torch.zeros((), dtype=torch.long, device=ranks.device)
    for first in range(0, WORD_BITS, _FLOAT_BITS):
        some = rivals[..., first : first + _FLOAT_BITS, :]
        no_worse = map(torch.le, some.unbind(-4), own.unbind(-4))
        part = torch.where(functools.reduce(torch.logical_and, no_worse), bit, 0).sum(-2)
        words = words | (part[..., :n].long() << first)
    return words


def any_bit(words: Tensor) -> Tensor:
    # Inductor's code for a mask made of bytes does not compile beside other masks.
    return words.bool().any(-2)


def best_scores(points: Tensor, nodes: Tensor) -> Tensor | None:
    if (n_obj := len(nodes) - 1) > MOST_FUSED_OBJECTIVES:
        return None
    # Written out, the sum fuses with the maximum, and the n × K scores never reach memory.
    return sum((points[:, row, :, None] * nodes[row] for row in range(n_obj)), nodes[n_obj]).amax(-1)


def plane_normal(points: Tensor) -> Tensor | None:
    if (n_obj := points.shape[1]) > MOST_FUSED_OBJECTIVES:
        return None
    # Row j is the point nearest to axis j, so the diagonal serves as pivots. A zero there gives NaN, as if singular.
    system, row = pad(points, (0, 1), value=1), torch.arange(n_obj, device=points.device).unsqueeze(1)
    for k in range(n_obj):
        pivot = system[:, k : k + 1]
        system = torch.where(row == k, system, system - system[..., k : k + 1] / pivot[..., k : k + 1] * pivot)
    return system[..., n_obj:] / system.gather(2, row.expand(len(points), -1, -1))


def take_rows(rows: Tensor, index: Tensor) -> Tensor | None:
    if isinstance(index.shape[1], int) or not rows.numel():
        return None
    # Flattening would put a division by a variable size into every address.
    return rows[torch.arange(len(rows), device=rows.device).unsqueeze(1), index]


def site_gaps(uniform: Tensor, n_var: int) -> Tensor | None:
    # Python's arithmetic would turn a variable size into a fixed one.
    return None if isinstance(n_var, int) else uniform.neg().log1p() / (-1 / uniform.new_full((), n_var)).log1p()


def running_products(u: Tensor) -> Tensor | None:
    if u.shape[-1] > _MOST_WRITTEN_OUT:
        return None
    return torch.cat(list(itertools.accumulate(u.split(1, -1), torch.mul)), -1)


def _pairs(values: Tensor) -> tuple[Tensor, Tensor]:
    padded = _padded(values)
    return padded.unsqueeze(1), padded[:, : values.shape[1], None]


def _padded(values: Tensor) -> Tensor:
    # cat, unlike pad, makes the compiler store the whole vectors once and not mask every load.
    return torch.cat([values, values.new_full((*values.shape[:-1], 16 - values.shape[-1] % 16), torch.inf)], -1)


def _one_if(mask: Tensor) -> Tensor:
    return torch.where(mask, mask.new_ones((), dtype=torch.float32), 0)
