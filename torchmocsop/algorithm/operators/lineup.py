"""Which operators compete for a batch, and in how large portions.

An operator's calls cost as much for a few children as for many. So once a search has lasted long enough for its own
time to matter, the dear operators compete for one batch of a generation only, and few operators share a batch.
"""

from collections.abc import Sequence
from typing import NamedTuple

from torch import Tensor

from torchmocsop.algorithm.operators.base import Batch, Operator
from torchmocsop.algorithm.operators.credit import Bidder, Terms, terms_of

EARLY_GENERATIONS = 16
# About how many operators share an early batch, and a later one.
EARLY_PORTIONS, PORTIONS = 12, 4
# An operator with one batch in place of two has twice its reserve there, up to this.
_MOST_RESERVED = 0.9


class Lineup(NamedTuple):
    """The sources of one kind of batch: first the swarm's flight, then the operators."""

    capacities: tuple[int, ...]  # 0 for one that does not compete
    terms: Terms

    @property
    def has_operators(self) -> bool:
        return any(self.capacities[1:])


def line_up(operators: Sequence[Operator], batch: Batch, like: Tensor, *, early: bool, shares_flight: bool) -> Lineup:
    """The first of the `operators` can fill the second batch, as the swarm's flight can the first."""
    pop_size = operators[0].layout.pop_size
    portion = max(1, pop_size // (EARLY_PORTIONS if early else PORTIONS))
    bidders = [Bidder(pop_size, portion, competes=batch == "move")]
    for one in operators:
        only: Batch | None = None if early else one.later_batch
        if one is operators[0] or not shares_flight:
            only = "breed"
        reserve, lenience = one.reserve
        reserve = reserve if only is None or not shares_flight else min(2 * reserve, _MOST_RESERVED)
        competes = only in (None, batch)
        bidders.append(Bidder(one.size, one.group_size or portion, reserve * competes, lenience, competes))
    return Lineup(tuple(one.size * one.competes for one in bidders), terms_of(bidders, like))


def is_early(generation: int) -> bool:
    return generation < EARLY_GENERATIONS
