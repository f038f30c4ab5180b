"""Choosing the winner pool (Algorithm 4, lines 5-6)."""

import torch
from torch import Tensor

from torchmocsop.algorithm.ordering import order_columns
from torchmocsop.algorithm.population import feasible_columns, feasible_first
from torchmocsop.algorithm.presets import Preset
from torchmocsop.algorithm.probability import probability_value_among
from torchmocsop.algorithm.swarm import winner_pool


def swarm_pv(f: Tensor, violation: Tensor) -> Tensor:
    """Each particle's PV `(runs, N)` among the feasible ones."""
    return probability_value_among(order_columns(feasible_columns(f, violation)), violation.logical_not())


def choose_winners(f: Tensor, violation: Tensor, preset: Preset) -> Tensor:
    """The rows `(runs, k)` of the winners, best first."""
    if preset.leaders == "norm":
        fitness = f.double().square().sum(2).sqrt()  # Eq. 10
    elif preset.leaders == "sum":
        total = f.double().sum(2).masked_fill(violation.bool(), torch.inf)  # Eq. 11
        fitness = total - total.amin(1, keepdim=True)
    else:
        fitness = swarm_pv(f, violation).double()
    return winner_pool(feasible_first(fitness, violation), preset.winner_share)
