"""The paper's archive search (Algorithm 4, line 17)."""

from dataclasses import dataclass

from torch import Tensor

from torchmocsop.algorithm.operators.base import Operator, Parents
from torchmocsop.algorithm.operators.mating import neighbours
from torchmocsop.algorithm.operators.variation import crossover, crossover_weights
from torchmocsop.algorithm.population import take_rows
from torchmocsop.algorithm.random import RandomSource, pick, refine


@dataclass(frozen=True)
class SimulatedBinaryCrossover(Operator):
    """Cross each parent with a random member, or with a neighbour on the front."""

    near_mates: bool = False
    tabled: bool = False  # whether the weights are `RandomSource.long_rows`

    is_mutated = is_rowwise = True
    compiled = ("propose",)

    def draw(self, random: RandomSource) -> tuple[Tensor, ...]:
        if self.tabled:
            return (random.long_rows(crossover_weights, self.size, self.layout.n_var),)
        return random.coarse(self.size, self.layout.n_var), random.uniform(self.size, 1)

    def propose(self, state: tuple[()], parents: Parents, *drawn: Tensor) -> Tensor:
        x = parents.archive.x
        if self.near_mates:
            mates = neighbours(parents.directions, parents.rows, parents.uniform[..., 2:], 1).squeeze(2)
        else:
            mates = pick(parents.uniform[..., 0], x.shape[1])
        if self.tabled:
            return parents.x.lerp_(take_rows(x, mates), drawn[0])
        return crossover(parents.x, take_rows(x, mates), refine(*drawn))
