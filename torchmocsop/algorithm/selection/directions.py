"""Reference directions: evenly spread points of the unit simplex, in float64 on the CPU."""

from bisect import bisect_right
from functools import lru_cache
from math import ceil, comb

import torch
from torch import Tensor

# Fronts are built from ratios of a lattice point's components, so none may be zero (PlatEMO's convention).
_LATTICE_FLOOR = 1e-6
# Relaxation costs n² per step. Beyond this size, a lattice with scattered gaps is even enough.
_MAX_RELAXED = 1000
_RELAXATION_STEPS = 80
_MIN_CANDIDATES = 4000
_MAX_GREEDY_ROUNDS = 512
_CHUNK_ELEMENTS = 1 << 18


def lattice(max_points: int, n_obj: int) -> Tensor:
    """The largest two-layer simplex lattice (Deb and Jain, 2014) of at most `max_points` rows, floored at 1e-6."""
    with torch.device("cpu"):
        points = _group_centres(max_points, n_obj) if max_points < n_obj else torch.cat(_two_layers(max_points, n_obj))
    return points.clamp_min(_LATTICE_FLOOR)


def reference_directions(n: int, n_obj: int, inner_size: float = 0.5) -> Tensor:
    """Exactly `n` directions, shape (n, n_obj). Rows sum to 1, and the axes are among them when n >= n_obj.

    They are the two-layer lattice, without its floor, where one has that size. `inner_size` is the width of the inner
    layer as a share of the outer one's.
    """
    return _cached_directions(n, n_obj, inner_size).clone()


@lru_cache(maxsize=16)
def _cached_directions(n: int, n_obj: int, inner_size: float) -> Tensor:
    with torch.device("cpu"):
        if n_obj == 1:
            return torch.ones(n, 1, dtype=torch.float64)
        if n < n_obj:
            return _group_centres(n, n_obj)
        outer, inner = _two_layers(n, n_obj)
        points = torch.cat([outer, inner + (2 * inner_size - 1) * (inner - 1 / n_obj)])
        if len(points) == n:
            return points
        finer = _most_divisions(n, n_obj) + 1
        points = _thin(_layer(finer, n_obj), n) if finer > n_obj else _fill(points, n, finer)
        if n > _MAX_RELAXED:
            return points
        pinned = points.amax(1) == 1
        # Repulsion would drive the inner layer to the boundary and leave the interior empty.
        pinned[len(outer) : len(outer) + len(inner)] = True
        return _relax(points, pinned)


def _layer_size(divisions: int, n_obj: int) -> int:
    return comb(divisions + n_obj - 1, n_obj - 1)


def _most_divisions(max_points: int, n_obj: int) -> int:
    """The divisions of the finest layer that fits in `max_points`; 0 if none does."""
    return bisect_right(range(1, max_points + 1), max_points, key=lambda divisions: _layer_size(divisions, n_obj))


def _layer(divisions: int, n_obj: int, max_points: int | None = None) -> Tensor:
    """The simplex points that are multiples of 1/divisions, in lexicographic order, or an evenly strided subset.

    Each row is decoded from its rank, so a subset never needs the whole layer in memory.
    """
    size = _layer_size(divisions, n_obj)
    count = size if max_points is None else min(size, max_points)
    rank_from_end = torch.arange(count - 1, -1, -1) * size // count
    left = torch.full((count,), divisions)
    columns = []
    for later_columns in range(n_obj - 1, 0, -1):
        first_rank = torch.tensor([comb(rest + later_columns - 1, later_columns) for rest in range(divisions + 1)])
        passed_on = torch.searchsorted(first_rank, rank_from_end, right=True) - 1
        columns.append(left - passed_on)
        rank_from_end = rank_from_end - first_rank[passed_on]
        left = passed_on
    return torch.stack([*columns, left], 1).double() / divisions


def _two_layers(max_points: int, n_obj: int) -> tuple[Tensor, Tensor]:
    """The outer layer and, if it has no interior point and there is room, a second one shrunk halfway to the centre."""
    divisions = _most_divisions(max_points, n_obj)
    outer = _layer(divisions, n_obj)
    inner_divisions = _most_divisions(max_points - len(outer), n_obj) if divisions < n_obj else 0
    if inner_divisions == 0:
        return outer, outer[:0]
    return outer, _layer(inner_divisions, n_obj) / 2 + 1 / (2 * n_obj)


def _group_centres(n: int, n_obj: int) -> Tensor:
    """Fewer directions than axes: share the objectives out, so that directions are orthogonal and ignore none."""
    members = (torch.arange(n_obj) % n == torch.arange(n)[:, None]).double()
    return members / members.sum(1, keepdim=True)


def _thin(points: Tensor, n: int) -> Tensor:
    """Drop evenly scattered rows, never an axis, until `n` are left."""
    droppable = (points.amax(1) < 1).nonzero()[:, 0]
    excess = len(points) - n
    keep = torch.ones(len(points), dtype=torch.bool)
    keep[droppable[(2 * torch.arange(excess) + 1) * len(droppable) // (2 * excess)]] = False
    return points[keep]


def _fill(points: Tensor, n: int, divisions: int) -> Tensor:
    """Append the least crowded points of a finer layer until there are `n`."""
    candidates = _layer(divisions, points.shape[1], max(2 * n, _MIN_CANDIDATES))
    # Symmetry makes many ties. In lexicographic order they would all go to the same corner.
    candidates = candidates[torch.randperm(len(candidates), generator=torch.Generator().manual_seed(0))]
    crowding = _crowding(candidates, points)
    missing = n - len(points)
    per_round = ceil(missing / _MAX_GREEDY_ROUNDS)
    parts = [points]
    for done in range(0, missing, per_round):
        # Single precision keeps rounding errors from deciding the ties.
        chosen = candidates[crowding.float().topk(min(per_round, missing - done), largest=False).indices]
        crowding += _crowding(candidates, chosen)
        parts.append(chosen)
    return torch.cat(parts)


def _squared_distances(a: Tensor, b: Tensor) -> Tensor:
    """Floored, so that coinciding points repel strongly but finitely."""
    return torch.addmm(b.square().sum(1), a, b.T, alpha=-2).add_(a.square().sum(1, keepdim=True)).clamp_min_(1e-12)


def _crowding(candidates: Tensor, points: Tensor) -> Tensor:
    """The sum of distance⁻¹⁶ from each candidate to the points, which the nearest ones dominate."""
    chunks = candidates.split(max(1, _CHUNK_ELEMENTS // len(points)))
    return torch.cat([_squared_distances(chunk, points).square_().square_().pow_(-2).sum(1) for chunk in chunks])


def _relax(points: Tensor, pinned: Tensor) -> Tensor:
    """Let near neighbours push each other apart, which lowers the Riesz energy (Blank et al., 2021)."""
    # An exponent above the simplex's dimension keeps the forces local. The stable step shrinks in proportion.
    exponent = points.shape[1] + 2
    for step in range(_RELAXATION_STEPS):
        weights = _squared_distances(points, points).fill_diagonal_(1e12).log_().mul_(-exponent)
        weights = weights.sub_(weights.amax(1, keepdim=True)).clamp_min_(-50).softmax(1)
        rate = 2 / exponent * (1 - step / _RELAXATION_STEPS)
        points = torch.where(pinned[:, None], points, _onto_simplex(points + rate * (points - weights @ points)))
    return points


def _onto_simplex(points: Tensor) -> Tensor:
    """The Euclidean projection of each row."""
    surplus = points.sort(1, descending=True).values.cumsum(1) - 1
    shift = (surplus / torch.arange(1, points.shape[1] + 1)).amax(1, keepdim=True)
    return (points - shift).clamp_min(0)
