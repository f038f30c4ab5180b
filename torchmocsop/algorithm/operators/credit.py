"""Giving a batch to the sources of candidates that have lately paid."""

from typing import NamedTuple

import torch
from torch import Tensor

from torchmocsop.algorithm.backend.constants import constant
from torchmocsop.algorithm.population import Population

# What is left of a batch's evidence one batch later.
MEMORY = 0.9
# A source that has gained nothing keeps this share beside the best source's.
FLOOR = 0.05
# What mere survival earns, beside the square root of a gain in normalised units.
SURVIVAL = 0.003
_MOST_RIVALS = 256


class Credit(NamedTuple):
    """Fading sums per source, each `(runs, K)`, and where the open batch came from."""

    evaluated: Tensor
    survived: Tensor
    gain: Tensor
    chosen: Tensor  # (runs, N): the candidate in each row
    source: Tensor  # (runs, N): who made it


class Bidder(NamedTuple):
    """A source with `size` candidates for the next batch; see `Operator` for the other fields."""

    source: int
    size: int
    group_size: int = 1
    least_groups: int = 1


def no_credit(n_sources: int, like: Tensor) -> Credit:
    """For a batch `like`, `(runs, N)`."""
    zeros, rows = like.new_zeros(len(like), n_sources), torch.zeros_like(like, dtype=torch.long)
    return Credit(zeros, zeros, zeros, rows, rows)


def apportion(credit: Credit, bidders: tuple[Bidder, ...]) -> Credit:
    """Choose the rows of the next batch among the candidates of the `bidders`.

    The method of Sainte-Laguë: a source's j-th candidate bids j + ½ over the source's share, and the lowest bids win.
    """
    source, place = _bids(bidders, credit.gain.device)
    rate = (credit.gain / (credit.evaluated + 1e-9)).add_(1e-20)
    share = rate.div_(rate.amax(1, keepdim=True)).add_(FLOOR)
    chosen = (place / share.index_select(1, source)).topk(credit.chosen.shape[1], largest=False, sorted=False).indices
    return credit._replace(chosen=chosen, source=source.take(chosen))


@constant
def _bids(bidders: tuple[Bidder, ...], device: torch.device) -> Tensor:
    """`(2, candidates)`: each one's source, and twice its place. A group bids as one, and an assured one bids 0."""
    bids = []
    for source, size, together, least in bidders:
        group = torch.arange(size, device=device) // together
        bids.append(torch.stack([torch.full_like(group, source), (2 * group + 1) * together * (group >= least)]))
    return torch.cat(bids, 1)


def reward(credit: Credit, batch: Population, survived: Tensor, earlier: Population, scale: Tensor) -> Credit:
    """Count the evaluated `batch`. A survivor earns by how far it lies beyond the `earlier` archive."""
    step = -(-earlier.f.shape[1] // _MOST_RIVALS)
    rivals = (earlier.f / scale).masked_fill_(earlier.violation.bool().unsqueeze(2), torch.inf)[:, ::step]
    own = (batch.f / scale).mT.unsqueeze(3)
    # The additive ε-indicator: how much worse the point could be before a member dominated it.
    lead = (rivals.mT.contiguous().unsqueeze(2) - own).amax(1).amin(2)
    earned = lead.nan_to_num_(0).clamp_(0, 1).sqrt_().add_(SURVIVAL).mul_(survived)
    # Each batch has the same say, or the large gains of the first ones would count for too long.
    earned = earned / earned.sum(1, keepdim=True).add_(1e-9)
    own_rows = (credit.source.unsqueeze(2) == torch.arange(credit.gain.shape[1], device=scale.device)).to(scale.dtype)
    counts = torch.stack([torch.ones_like(earned), survived.to(earned.dtype), earned], 1) @ own_rows
    evaluated, survivors, gain = counts.add_(torch.stack(credit[:3], 1), alpha=MEMORY).unbind(1)
    return credit._replace(evaluated=evaluated, survived=survivors, gain=gain)
