"""A read-only view of one moment of a search, for callbacks and logs."""

from collections.abc import Callable
from functools import cached_property

import torch
from torch import Tensor

from torchmocsop.algorithm.constraints.equalities import split_equalities
from torchmocsop.algorithm.population import Population, best_rows
from torchmocsop.algorithm.search import Search
from torchmocsop.algorithm.state import Starting, State

__all__ = ["Snapshot"]


def split_constraints(joined: Tensor, n_equalities: int) -> tuple[Tensor, Tensor]:
    """g and h. Points that crashed before any had shown its constraints have neither."""
    return split_equalities(joined, n_equalities if joined.shape[-1] else 0)


class Snapshot:
    """What callbacks receive. It stays valid after the search has moved on.

    Tensors are on the optimizer's device, in the user's units and signs, with a leading dimension for runs. Each is a
    copy made when it is read. Until the first batch is complete the archive has fewer than N rows, and the positions
    are those of the starting points.
    """

    def __init__(
        self,
        search: Search,
        state: State,
        archive: Population,
        *,
        pop_size: int,
        signs: Tensor | None,
        rows: Callable[[Tensor], Tensor],
        n_equalities: int,
        n_evals: int,
        n_grad_evals: int,
        n_failed: Tensor,
        elapsed: float,
    ) -> None:
        self._search, self._state, self._archive, self._signs = search, state, archive, signs
        self._pop_size, self._rows, self._n_equalities = pop_size, rows, n_equalities
        self._n_evals, self._n_grad_evals, self._n_failed, self._elapsed = n_evals, n_grad_evals, n_failed, elapsed

    @property
    def generation(self) -> int:
        """Finished generations. The starting batch is not one."""
        return self._state.generation

    @property
    def n_evals(self) -> int:
        """Evaluations per run."""
        return self._n_evals

    @property
    def n_grad_evals(self) -> int:
        """Those of `n_evals` that were also sent backward."""
        return self._n_grad_evals

    @property
    def elapsed(self) -> float:
        """Seconds spent on the search, earlier parts of a resumed run included."""
        return self._elapsed

    @property
    def n_failed(self) -> Tensor:
        """Each run's evaluations that gave NaN, (runs,)."""
        return self._n_failed.clone()

    @property
    def positions(self) -> Tensor:
        """The swarm, (runs, N, D)."""
        state = self._state
        if not isinstance(state, Starting):
            return self._rows(state.swarm.particles.x)
        return self._rows(torch.cat([state.known.x, state.batch], 1)[:, : self._pop_size])

    @property
    def velocities(self) -> Tensor:
        """(runs, N, D). A logarithmic variable moves in its logarithm, and a discrete one in its steps."""
        state = self._state
        return torch.zeros_like(self.positions) if isinstance(state, Starting) else state.swarm.velocity.clone()

    @property
    def swarm_f(self) -> Tensor:
        """The objectives at `positions`, (runs, N, M); NaN until they are known."""
        if isinstance(self._state, Starting):
            return self._per_particle(torch.nan).unsqueeze(2).repeat(1, 1, self._archive.f.shape[2])
        return self._signed(self._state.swarm.particles.f)

    @property
    def pv(self) -> Tensor:
        """Each particle's probability value (Eq. 6), (runs, N). Smaller is better."""
        return self._leaders[0].clone()

    @property
    def winners(self) -> Tensor:
        """Which particles are in the winner pool, (runs, N)."""
        return self._leaders[1].clone()

    @property
    def archive_x(self) -> Tensor:
        """(runs, N, D)."""
        return self._rows(self._archive.x)

    @property
    def archive_f(self) -> Tensor:
        """(runs, N, M). A failed evaluation shows as NaN, and stays only while nothing better is known."""
        return self._signed(self._archive.f)

    @property
    def archive_g(self) -> Tensor:
        """(runs, N, C), where C is 0 without constraints."""
        return split_constraints(self._archive.g, self._n_equalities)[0].clone()

    @property
    def archive_h(self) -> Tensor:
        """(runs, N, E), where E is 0 without equalities."""
        return split_constraints(self._archive.g, self._n_equalities)[1].clone()

    @property
    def archive_violation(self) -> Tensor:
        """(runs, N): 0 if feasible, tiny if penalised, the sum of the positive g if infeasible, inf if failed."""
        return self._archive.violation.clone()

    @property
    def front_mask(self) -> Tensor:
        """Which archive members are non-dominated among those of least violation, (runs, N)."""
        return self._front_mask.clone()

    @property
    def occupied_niches(self) -> Tensor:
        """How many reference directions have a feasible archive member, (runs,)."""
        if isinstance(self._state, Starting):
            return torch.zeros_like(self._n_failed)
        return self._search.occupied_niches(self._state).clone()

    @property
    def operators(self) -> dict[str, tuple[Tensor, Tensor]]:
        """By name, each operator's share of the recent evaluations, and the part of those that entered the archive.

        Both are (runs,). It is empty for a preset with fixed shares, and until the first batch is complete.
        """
        return {} if isinstance(self._state, Starting) else self._search.operator_record(self._state)

    def __repr__(self) -> str:
        return f"Snapshot(generation={self.generation}, n_evals={self.n_evals})"

    @cached_property
    def _front_mask(self) -> Tensor:
        return best_rows(self._archive.f, self._archive.violation)

    @cached_property
    def _leaders(self) -> tuple[Tensor, Tensor]:
        if isinstance(self._state, Starting):
            return self._per_particle(torch.nan), self._per_particle(0).bool()
        return self._search.leaders(self._state)

    def _per_particle(self, value: float) -> Tensor:
        return self._archive.x.new_full((len(self._archive.x), self._pop_size), value)

    def _signed(self, f: Tensor) -> Tensor:
        return f.clone() if self._signs is None else f * self._signs
