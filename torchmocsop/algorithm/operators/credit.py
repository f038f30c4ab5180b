"""Giving a batch to the sources of candidates that have lately paid."""

from typing import NamedTuple

import torch
from torch import Tensor

from torchmocsop.algorithm.backend.constants import constant, positions
from torchmocsop.algorithm.population import Population

# What is left of a batch's evidence one batch later.
MEMORY = 0.85
# A source that has gained nothing has this weight. The best by gain has 1 more, and so has the best by progress.
FLOOR = 0.15
# What mere survival earns, beside the square root of a gain in normalised units.
SURVIVAL = 0.003
# A source keeps its `Operator.reserve` while its progress per evaluation is within this factor of the average, or
# while the average is below SLOW_PROGRESS.
LENIENCE, SLOW_PROGRESS = 3.0, 1e-5
_MOST_RIVALS = 128


class Credit(NamedTuple):
    """Fading sums per source, each `(runs, K)`, and where the open batch came from."""

    evaluated: Tensor
    survived: Tensor
    gain: Tensor
    progress: Tensor  # the margins by which its children dominated members
    counts: Tensor  # its rows of the batch, which are in the order of the sources


class Bidder(NamedTuple):
    """A source with `size` candidates for the next batch; see `Operator` for the other fields."""

    size: int
    group_size: int = 1
    reserve: float = 0.0


def no_credit(n_sources: int, like: Tensor) -> Credit:
    """For as many runs as `like` has."""
    zeros = like.new_zeros(len(like), n_sources)
    return Credit(zeros, zeros, zeros, zeros, zeros.long())


def apportion(credit: Credit, bidders: tuple[Bidder, ...], n: int, uniform: Tensor) -> Tensor:
    """How many of the `n` rows of the next batch each of the K `bidders` gets. `uniform` is `(runs, K)`.

    A divisor method: a source's j-th group bids j + u over the source's share, and the lowest bids win. With a random
    u, a small share is a whole group now and then, and so its operator can be left out of most batches.
    """
    table = _bids(bidders, uniform.dtype, uniform.device)
    before, group_size, owner = table[0], table[1], table[2:]
    rates = torch.stack([credit.gain, credit.progress]).div_(credit.evaluated + 1e-9)
    share = (rates / rates.amax(2, keepdim=True).add_(1e-20)).sum(0).add_(FLOOR).mul_(owner.amax(1))
    usual = credit.progress.sum(1, keepdim=True) / credit.evaluated.sum(1, keepdim=True).add_(1e-9)
    keeps_up = rates[1].mul_(LENIENCE).add_(SLOW_PROGRESS).div_(usual.add_(SLOW_PROGRESS)).clamp_(max=1)
    reserve = keeps_up.mul_(_reserves(bidders, uniform.dtype, uniform.device))
    share = torch.addcmul(reserve, share, (1 - reserve.sum(1, keepdim=True)) / share.sum(1, keepdim=True))
    bids = torch.addcmul(before, uniform @ owner, group_size).div_(share @ owner)
    won = torch.zeros_like(bids).scatter_(1, bids.topk(n, largest=False, sorted=False).indices, 1)
    return (won @ owner.T).long()


@constant
def _bids(bidders: tuple[Bidder, ...], dtype: torch.dtype, device: torch.device) -> Tensor:
    """`(2 + K, candidates)`: how many of its source precede each one's group, that group's size, and who made it."""
    columns = []
    for source, (size, together, _) in enumerate(bidders):
        before = torch.arange(size, device=device) // together * together
        owner = (torch.arange(len(bidders), device=device) == source).unsqueeze(1).expand(-1, size)
        columns.append(torch.cat([torch.stack([before, torch.full_like(before, together)]), owner]))
    return torch.cat(columns, 1).to(dtype)


@constant
def _reserves(bidders: tuple[Bidder, ...], dtype: torch.dtype, device: torch.device) -> Tensor:
    return torch.cat([torch.full((1,), one.reserve, dtype=dtype, device=device) for one in bidders])


def sources_of_rows(counts: Tensor, n: int) -> Tensor:
    """The source of each of the `n` rows of a batch, `(runs, n)`."""
    return (positions(n, counts.device) >= counts.cumsum(1).unsqueeze(2)).sum(1)


def reward(credit: Credit, batch: Population, survived: Tensor, earlier: Population, scale: Tensor) -> Credit:
    """Count the evaluated `batch`. A survivor earns by how far it lies beyond the `earlier` archive."""
    step = -(-earlier.f.shape[1] // _MOST_RIVALS)
    is_infeasible = earlier.violation[:, ::step].bool().unsqueeze(1)
    rivals = (earlier.f[:, ::step] / scale).mT.contiguous().masked_fill_(is_infeasible, torch.inf)
    margins = rivals.unsqueeze(2) - (batch.f / scale).mT.unsqueeze(3)
    # The additive ε-indicator: how much worse the point could be before a member dominated it.
    lead = margins.amax(1).amin(2)
    depth = margins.amin(1).nan_to_num_(0, 0).amax(2)
    lead, depth = torch.stack([lead, depth]).nan_to_num_(0).clamp_(0, 1).unbind()
    kept = survived.to(lead.dtype)
    earned = lead.sqrt_().add_(SURVIVAL).mul_(kept)
    # Each batch has the same say, or the large gains of the first ones would count for too long.
    earned = earned / earned.sum(1, keepdim=True).add_(1e-9)
    sources = positions(credit.counts.shape[1], scale.device)
    owner = (sources_of_rows(credit.counts, kept.shape[1]).unsqueeze(2) == sources).to(kept.dtype)
    sums = torch.stack([torch.ones_like(kept), kept, earned, depth * kept], 1) @ owner
    evaluated, survivors, gain, progress = sums.add_(torch.stack(credit[:4], 1), alpha=MEMORY).unbind(1)
    return Credit(evaluated, survivors, gain, progress, credit.counts)
