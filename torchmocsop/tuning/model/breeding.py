"""MOCSOP's operators on mixed spaces. Numbers move as in the paper; choices have no order, so they are copied."""

import torch
from torch import Tensor

from torchmocsop.algorithm.operators.variation import crossover, mutate, mutation_draws
from torchmocsop.algorithm.swarm import next_velocity
from torchmocsop.tuning.model.cube import Cube, filled, indexes, uniform


def breed(
    cube: Cube, parents: Tensor, archive: Tensor, winners: Tensor, count: int, generator: torch.Generator
) -> Tensor:
    """The codes of `3 * count` children of `parents`: swarm moves, archive crossovers and near neighbours.

    All three inputs are points of the unit cube, with NaN for inactive parameters.
    """
    n_var = cube.n_var

    def draw(pool: Tensor, rows: int) -> Tensor:
        return filled(pool[indexes(generator, len(pool), rows)], generator)

    def copy_choices(numbers: Tensor, own: Tensor, other: Tensor) -> Tensor:
        copied = uniform(generator, count, n_var) < uniform(generator, count, 1)
        return other.where(copied, own).where(cube.is_choice, numbers)

    movers, crossers, neighbours = draw(parents, 3 * count).split(count)
    leaders, mates = draw(winners, count), draw(archive, count)

    # Trials are too few to follow a particle through time, so a step between two archive members is its momentum.
    momentum = draw(archive, count) - draw(archive, count)
    moved = movers + next_velocity(movers, momentum, leaders, uniform(generator, count, 3))
    crossed = crossover(crossers, mates, uniform(generator, count, n_var))
    children = torch.cat([copy_choices(moved, movers, leaders), copy_choices(crossed, crossers, mates), neighbours])

    draws = uniform(generator, 1, 2, mutation_draws(len(children)))
    mutated = mutate(children.clamp(0, 1)[None], children.new_zeros(n_var), children.new_ones(n_var), draws)[0]
    children = children.where(cube.is_choice, mutated)

    # Polynomial mutation rarely reaches another level of a small grid, and never another choice. So every
    # neighbour, and every other child of the rest, has a parameter drawn afresh. A few have two.
    rate = torch.full_like(children[:, :1], 0.5)
    rate[2 * count :] = 1
    site = indexes(generator, n_var, len(children))[:, None] == torch.arange(n_var, device="cpu")
    redrawn = site & (uniform(generator, len(children), 1) < rate) | (uniform(generator, *site.shape) < 0.3 / n_var)
    # A number's fresh value overshoots a little, so that the bounds themselves get tried.
    fresh = uniform(generator, *site.shape)
    return cube.to_codes(fresh.where(cube.is_choice, 1.2 * fresh - 0.1).where(redrawn, children))
