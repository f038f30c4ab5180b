"""A benchmark with its layout hidden."""

import torch
from torch import Tensor

from torchmocsop._checks import integer
from torchmocsop.problems.benchmark import Benchmark


class Scrambled(Benchmark):
    """`problem` with its variables shuffled and a random half of them mirrored within their bounds.

    The front is the same. An optimizer that does worse here relies on the order of the variables, or on their optima
    lying toward the same bound.
    """

    def __init__(self, problem: Benchmark, seed: int = 0) -> None:
        if not isinstance(problem, Benchmark):
            raise TypeError(f"problem must be a built-in problem such as LSMOP1(), got {problem!r:.80}")
        seed = integer(seed, "seed", least=0)
        generator = torch.Generator().manual_seed(seed)
        order = torch.randperm(problem.n_var, generator=generator, device="cpu")
        mirrored = torch.randperm(problem.n_var, generator=generator, device="cpu") < problem.n_var // 2
        lower, upper = problem.bounds
        super().__init__(bounds=(lower[order], upper[order]), n_obj=problem.n_obj, name=f"Scrambled{problem.name}")
        self.problem = problem
        self.seed = seed
        self._set_constants(source=order.argsort(), sign=1 - 2 * mirrored.double(), shift=(lower + upper) * mirrored)

    def unscramble(self, x: Tensor) -> Tensor:
        """The points x (..., D) in the variables of the original problem."""
        self._check_input(x)
        constants = self._constants(x)
        return torch.addcmul(constants["shift"], x.gather(-1, constants["source"].expand(x.shape)), constants["sign"])

    def extra_repr(self) -> str:
        return f"seed={self.seed}"

    def _evaluate(self, x: Tensor) -> Tensor:
        return self.problem.forward(self.unscramble(x))

    def _sample_front(self, n_points: int) -> Tensor:
        return self.problem.pareto_front(n_points)
