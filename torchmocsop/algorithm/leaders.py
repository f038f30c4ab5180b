"""Choosing the winner pool (Algorithm 4, lines 5-6)."""

import math

import torch
from torch import Tensor

from torchmocsop.algorithm.pareto.ordering import order_columns
from torchmocsop.algorithm.pareto.probability import probability_value_among
from torchmocsop.algorithm.population import Population, feasible_columns, feasible_first
from torchmocsop.algorithm.presets import Preset


def swarm_ranks(swarm: Population) -> Tensor:
    """The ranks `(runs, M, N)` of the particles on each objective, with the infeasible ones last."""
    return order_columns(feasible_columns(swarm.f, swarm.violation))


def swarm_pv(ranks: Tensor, violation: Tensor) -> Tensor:
    """Each particle's PV `(runs, N)` among the feasible ones. The `ranks` may be among a selection's 2N candidates."""
    return probability_value_among(ranks, violation.logical_not(), span=2 * ranks.shape[2])


def choose_winners(swarm: Population, ranks: Tensor, preset: Preset) -> Tensor:
    """The rows `(runs, k)` of the winners, best first."""
    f, violation = swarm.f, swarm.violation
    if preset.leaders == "norm":
        fitness = f.double().square().sum(2).sqrt()  # Eq. 10
    elif preset.leaders == "sum":
        total = f.double().sum(2).masked_fill(violation.bool(), torch.inf)  # Eq. 11
        fitness = total - total.amin(1, keepdim=True)
    else:
        fitness = swarm_pv(ranks, violation).double()
    return winner_pool(feasible_first(fitness, violation), preset.winner_share)


def winner_pool(score: Tensor, share: float) -> Tensor:
    """Rows `(runs, k)` of the `share` of the swarm with the smallest `score`, rounded up."""
    # Rounding first keeps 0.1 * 30 at 3.
    size = max(1, math.ceil(round(share * score.shape[-1], 9)))
    return score.topk(size, largest=False).indices
