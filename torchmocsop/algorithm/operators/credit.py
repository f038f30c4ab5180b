"""Giving a batch to the sources of candidates that have lately paid."""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from torchmocsop.algorithm.backend.constants import affine, affine_, number, positions
from torchmocsop.algorithm.population import Population

# What is left of a batch's evidence one batch later.
MEMORY = 0.85
# A source that has gained nothing has this weight. The best by gain has 1 more, and so has the best by progress.
FLOOR = 0.15
# What mere survival earns, beside the square root of a gain in normalised units.
SURVIVAL = 0.03
# While the average progress per evaluation is below this, a source keeps its whole `Operator.reserve`.
SLOW_PROGRESS = 1e-5
# A large archive is represented by some of its members.
_FEWEST_RIVALS, _MOST_MARGINS = 48, 40_000
# Half the golden section: evenly spread in both batches of a generation, and in each alone.
_WAIT_STEP = 0.30901699


class Credit(NamedTuple):
    """Fading sums per source, and where the open batch came from. Every field is `(runs, K)`."""

    evaluated: Tensor
    survived: Tensor
    gain: Tensor
    progress: Tensor  # the margins by which its children dominated members
    counts: Tensor  # its rows of the batch, which are in the order of the sources
    wait: Tensor  # from 0 to 1, see `apportion`


class Bidder(NamedTuple):
    """A source with `size` candidates; see `Operator` for the next fields."""

    size: int
    group_size: int = 1
    reserve: float = 0.0
    lenience: float = 1.0
    competes: bool = True


class Terms(NamedTuple):
    """K `Bidder`s as tensors. Their shapes do not depend on who competes."""

    source: Tensor  # of each candidate
    before: Tensor  # for each candidate, how many of its source precede its group
    group_size: Tensor  # (K,)
    reserve: Tensor  # (K,)
    lenience: Tensor  # (K,)
    competes: Tensor  # (K,), 1 or 0


def terms_of(bidders: Sequence[Bidder], like: Tensor) -> Terms:
    """On the device and in the dtype of `like`."""
    before = [torch.arange(one.size, device="cpu") // one.group_size * one.group_size for one in bidders]
    source = torch.cat([torch.full_like(part, index) for index, part in enumerate(before)])
    fields = torch.tensor([one[1:] for one in bidders], dtype=like.dtype, device="cpu").T.contiguous()
    return Terms(source.to(like.device), torch.cat(before).to(like), *fields.to(like))


def no_credit(n_sources: int, like: Tensor) -> Credit:
    """For as many runs as `like` has."""
    zeros = like.new_zeros(len(like), n_sources)
    return Credit(zeros, zeros, zeros, zeros, zeros.long(), zeros + positions(n_sources, like.device) / n_sources)


def apportion(credit: Credit, terms: Terms, rows: Tensor) -> Credit:
    """Settle how many of the `rows` of the next batch each source gets.

    A divisor method: a source's j-th group bids j + `wait` over the source's share, and the lowest bids win. The wait
    cycles evenly, so a small share is a whole group now and then, and its operator is left out of most batches. It is
    the same in all runs, which therefore tend to leave out the same operators.
    """
    evaluated, _, gain, progress, _, wait = credit
    rates = torch.stack([gain, progress]).div_(affine(evaluated, 1, 1e-9))
    weight = affine_((rates / affine_(rates.amax(2, keepdim=True), 1, 1e-20)).sum(0), 1, FLOOR).mul_(terms.competes)
    usual = progress.sum(1, keepdim=True).div_(affine_(evaluated.sum(1, keepdim=True), 1, 1e-9))
    slow = number(SLOW_PROGRESS, usual)
    keeps_up = torch.addcmul(slow, rates[1], terms.lenience).div_(usual.add_(slow)).clamp_(max=1)
    reserve = keeps_up.mul_(terms.reserve)
    rest = affine_(reserve.sum(1, keepdim=True), -1, 1).div_(weight.sum(1, keepdim=True))
    share, wait = reserve.addcmul_(weight, rest), affine(wait, 1, _WAIT_STEP).frac_()
    # The constant keeps a source without a share from bidding 0 / 0.
    bids = torch.addcmul(number(1e-3, wait), wait, terms.group_size).index_select(1, terms.source).add_(terms.before)
    lowest = bids.div_(share.index_select(1, terms.source)).topk(rows.shape[0], largest=False, sorted=False).indices
    winners = terms.source.take(lowest)
    counts = torch.zeros_like(credit.counts).scatter_add_(1, winners, torch.ones_like(winners))
    return Credit(*credit[:4], counts, wait)


def sources_of_rows(counts: Tensor, n: int) -> Tensor:
    """The source of each of the `n` rows of a batch, `(runs, n)`."""
    return (positions(n, counts.device) >= counts.cumsum(1).unsqueeze(2)).sum(1)


def rivals_among(archive: Population) -> Population:
    """The values of the members that `reward` compares children with."""
    _, n, n_obj = archive.f.shape
    step = -(-n // max(_FEWEST_RIVALS, _MOST_MARGINS // (n * n_obj)))
    values = archive.without_variables()
    return values if step == 1 else Population(*(part[:, ::step] for part in values))


def reward(credit: Credit, batch: Population, survived: Tensor, earlier: Population, scale: Tensor) -> Credit:
    """Count the evaluated `batch`. A survivor earns by how far it lies beyond the `earlier` archive's members."""
    rivals = (earlier.f / scale).masked_fill_(earlier.violation.bool().unsqueeze(2), torch.inf)
    # The children are the last dimension, over which every reduction is vectorised.
    margins = rivals.mT.unsqueeze(3) - (batch.f / scale).mT.contiguous().unsqueeze(2)
    # The additive ε-indicator: how much worse the point could be before a member dominated it.
    lead = margins.amax(1).amin(1).nan_to_num_(0).clamp_(0, 1)
    depth = margins.amin(1).nan_to_num_(0, 0).amax(1).clamp_(0, 1)
    kept = survived.to(lead.dtype)
    earned = affine_(lead.sqrt_(), 1, SURVIVAL).mul_(kept)
    # Each batch has the same say, or the large gains of the first ones would count for too long.
    earned = earned.div_(affine_(earned.sum(1, keepdim=True), 1, 1e-9))
    sources = positions(credit.counts.shape[1], kept.device)
    owner = (sources_of_rows(credit.counts, kept.shape[1]).unsqueeze(2) == sources).to(kept.dtype)
    sums = torch.stack([torch.ones_like(kept), kept, earned, depth.mul_(kept)], 1).bmm(owner)
    evaluated, survivors, gain, progress = sums.add_(torch.stack(credit[:4], 1), alpha=MEMORY).unbind(1)
    return Credit(evaluated, survivors, gain, progress, credit.counts, credit.wait)
