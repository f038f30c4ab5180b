"""The complete algorithm (Algorithm 4) as a state machine that proposes batches and absorbs their values."""

from collections.abc import Mapping
from typing import Any, TypeVar

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchmocsop.algorithm.backend.fusion import Fuse, unfused
from torchmocsop.algorithm.descent.loss import descent_loss
from torchmocsop.algorithm.descent.walkers import Descent
from torchmocsop.algorithm.leaders import choose_winners, swarm_pv, swarm_ranks
from torchmocsop.algorithm.memory import keep_temporaries_mapped
from torchmocsop.algorithm.population import Population
from torchmocsop.algorithm.presets import Preset
from torchmocsop.algorithm.proposals import Box, Dice, Proposer
from torchmocsop.algorithm.selection.association import prepare_directions
from torchmocsop.algorithm.selection.directions import reference_directions
from torchmocsop.algorithm.selection.environmental import Batch, Selection, Selector
from torchmocsop.algorithm.selection.niching import niche_counts
from torchmocsop.algorithm.selection.normalization import blank_frame
from torchmocsop.algorithm.state import State, from_plain, to_plain
from torchmocsop.algorithm.swarm import inherit_velocity

T = TypeVar("T")
Initial = tuple[Tensor, Tensor | None, Tensor | None]


class Search:
    """MOCSOP for `runs` independent swarms in the box from `lower` to `upper`, which give the device and dtype.

    Every move is affine in each variable, so the search works in the box itself and a stored point is bit for bit
    the evaluated one. `fuse` wraps each pure kernel, to compile it. After the paper's two batches, a generation goes
    on with a descent if `gradients` is set, and then evaluates the archive again if `noisy` is.
    """

    _admitted: Selection | None = None  # the latest selection from 2N candidates

    @torch.inference_mode()
    def __init__(
        self,
        lower: Tensor,
        upper: Tensor,
        *,
        n_obj: int,
        pop_size: int,
        runs: int,
        preset: Preset,
        generator: torch.Generator,
        gradients: bool = False,
        noisy: bool = False,
        initial: Initial | None = None,
        fuse: Fuse | None = None,
    ) -> None:
        fuse = fuse or unfused
        if lower.is_cpu:
            keep_temporaries_mapped()
        self._box = Box(lower.clone(), upper.clone())
        self._runs, self._pop_size, self._preset, self._noisy = runs, pop_size, preset, noisy
        self._dice = Dice(generator, runs, lower)
        directions = prepare_directions(reference_directions(pop_size, n_obj, preset.inner_layer), lower)
        self._selector = Selector(directions, preset, fuse)
        self._proposer = Proposer(self._box, self._dice, preset, fuse)
        self._descent = Descent(self._box, self._dice, directions.unit) if gradients else None
        self._inherit = fuse(inherit_velocity)
        # The origins of the moved swarm, and of N points that are not of it.
        self._moved = torch.arange(pop_size, device=lower.device).repeat(runs, 1)
        self._unmoved = torch.full_like(self._moved, -1)
        velocity = lower.new_zeros(runs, pop_size, len(lower))
        self.state = State("initial", 0, blank_frame(runs, n_obj, lower), velocity)
        self._start_from(initial or (lower.new_empty(0, len(lower)), None, None))

    @property
    def generation(self) -> int:
        return self.state.generation

    @property
    def wants_gradient(self) -> bool:
        """Whether `absorb` needs the gradient of `descent_loss` for the open batch."""
        return self.state.phase == "descend"

    def descent_loss(self, f: Tensor, g: Tensor, rows: Tensor) -> Tensor:
        """The loss `(k,)` of the `rows` of the flattened open batch, from their `f` `(k, M)` and `g` `(k, C)`."""
        return descent_loss(f, g, _present(self.state.walkers).aim.rows(rows))

    @torch.inference_mode()
    def propose(self) -> Tensor:
        """The open batch, `(runs, n, D)`. It stays the same until it is absorbed."""
        if self.state.batch is None:
            self.state = self._open(self.state)
        return _present(self.state.batch)

    @torch.inference_mode()
    def absorb(self, f: Tensor, g: Tensor, gradient: Tensor | None = None) -> None:
        """Take the minimised objectives `(runs, n, M)` and the constraints `(runs, n, C)` of the open batch."""
        state, x = self.state._replace(batch=None), _present(self.state.batch)
        if state.phase == "initial":
            self.state = self._begin(state, _evaluated(x, f, g))
        elif state.phase == "move":
            self.state = self._after_move(state, x, f, g)
        elif state.phase == "breed":
            self.state = self._after_breeding(state, x, f, g)
        elif state.phase == "descend":
            self.state = self._after_step(state, _evaluated(x, f, g), _present(gradient))
        else:
            self.state = self._after_refresh(state, _evaluated(x, f, g))

    @torch.inference_mode()
    def preview(self, extra: Population | None) -> Population | None:
        """What the archive would be with an unfinished descent and the `extra` rows of an unfinished batch."""
        kept = self.state.archive or self.state.known
        if trail := self.state.trail:
            extra = trail.join(extra) if extra else trail
        if extra is None or self.state.phase == "refresh":
            return kept
        pool = kept.join(extra) if kept else extra
        n = pool.x.shape[1]
        if n <= self._pop_size:
            return pool
        no_chance = pool.f.new_zeros(self._runs, 2, n)
        return self._selector.select(pool, _no_origin(pool), self.state.frame, no_chance).archive

    @torch.inference_mode()
    def leaders(self, state: State | None = None) -> tuple[Tensor, Tensor]:
        """The PV of each particle and the mask of the winner pool, each `(runs, N)`."""
        state = state or self.state
        swarm = _present(state.swarm)
        ranks = self._ranks_of(swarm)
        winners = choose_winners(swarm, ranks, self._preset)
        nobody = torch.zeros_like(swarm.violation, dtype=torch.bool)
        return swarm_pv(ranks, swarm.violation), nobody.scatter(1, winners, True)

    @torch.inference_mode()
    def occupied_niches(self, state: State | None = None) -> Tensor:
        """How many reference directions have a feasible archive member, `(runs,)`."""
        state = state or self.state
        feasible = _present(state.archive).violation == 0
        return (niche_counts(_present(state.niche), feasible, self._pop_size) > 0).sum(1)

    def state_dict(self) -> dict[str, Any]:
        """The state as tensors and primitives. The generator belongs to the caller and is not included."""
        return to_plain(self.state)

    @torch.inference_mode()
    def load_state_dict(self, stored: Mapping[str, Any]) -> None:
        self.state = from_plain(stored, self._box.lower.device)

    def _start_from(self, initial: Initial) -> None:
        x, f, g = (None if part is None else part.repeat(self._runs, 1, 1) for part in initial)
        x = _present(x)
        lower, upper = self._box
        n_random = max(0, self._pop_size - x.shape[1])
        batch = torch.lerp(lower, upper, self._dice.uniform(n_random, len(lower))).clamp(lower, upper)
        if f is None:
            self.state = self.state._replace(batch=torch.cat([x, batch], 1))
            return
        known = _evaluated(x, f, f[..., :0] if g is None else g)
        self.state = self.state._replace(known=known, batch=batch) if n_random else self._begin(self.state, known)

    def _open(self, state: State) -> State:
        if state.phase == "move":
            swarm = _present(state.swarm)
            x, velocity = self._proposer.move(swarm, self._ranks_of(swarm), state.velocity)
            return state._replace(batch=x, moved_velocity=velocity)
        archive = _present(state.archive)
        if state.phase == "descend":
            return self._open_step(state, archive)
        return state._replace(batch=self._proposer.breed(archive, state.frame) if state.phase == "breed" else archive.x)

    def _ranks_of(self, swarm: Population) -> Tensor:
        """A swarm that the last selection chose need not be sorted again."""
        return self._admitted.ranks if self._admitted and self._admitted.archive is swarm else swarm_ranks(swarm)

    def _open_step(self, state: State, archive: Population) -> State:
        """The walkers' positions, with children of the archive in the rows that have no walker."""
        walkers = _present(state.walkers)
        children = self._proposer.breed(archive, state.frame) if state.stand_ins is None else state.stand_ins
        count = walkers.x.shape[1]
        batch = torch.where(walkers.active.unsqueeze(2), walkers.x, children[:, :count])
        return state._replace(batch=batch, stand_ins=children[:, count:])

    def _begin(self, state: State, told: Population) -> State:
        pool = state.known.join(told) if state.known else told
        state = self._reselect(state, pool, _no_origin(pool))
        return state._replace(phase="move", known=None, swarm=state.archive)

    def _after_move(self, state: State, x: Tensor, f: Tensor, g: Tensor) -> State:
        state = self._admit(state, (x, f, g), (self._unmoved, self._moved))
        if not self._preset.swarm_update:
            state = state._replace(swarm=_evaluated(x, f, g), velocity=_present(state.moved_velocity))
        return state._replace(phase="breed")

    def _after_breeding(self, state: State, x: Tensor, f: Tensor, g: Tensor) -> State:
        state = self._admit(state, (x, f, g), (_present(state.origin), self._unmoved))
        if self._descent is None:
            return self._after_search(state)
        walkers = self._descent.review(state.walkers, _present(state.archive), state.frame)
        return state._replace(phase="descend", walkers=walkers, descent_steps=0)

    def _after_step(self, state: State, told: Population, gradient: Tensor) -> State:
        descent, steps = _present(self._descent), state.descent_steps + 1
        walkers = descent.advance(_present(state.walkers), told, gradient, state.frame)
        trail = state.trail.join(told) if state.trail else told
        if steps % descent.steps_per_round:
            return state._replace(walkers=walkers, descent_steps=steps, trail=trail)
        origin = pad(_present(state.origin), (0, trail.x.shape[1]), value=-1)
        state = self._reselect(state, _present(state.archive).join(trail), origin)
        state = state._replace(walkers=walkers, descent_steps=steps, trail=None, stand_ins=None)
        return state if steps < descent.steps_per_generation else self._after_search(state)

    def _after_search(self, state: State) -> State:
        return state._replace(phase="refresh") if self._noisy else self._end_generation(state)

    def _after_refresh(self, state: State, fresh: Population) -> State:
        # A lucky old value must not live on as the ideal point either.
        frame = state.frame._replace(ideal=torch.full_like(state.frame.ideal, torch.inf))
        return self._end_generation(self._reselect(state._replace(frame=frame), fresh, _present(state.origin)))

    def _end_generation(self, state: State) -> State:
        if self._preset.swarm_update:  # Algorithm 3
            velocity = self._inherit(state.moved_velocity, state.origin)
            state = state._replace(swarm=state.archive, velocity=velocity)
        return state._replace(phase="move", generation=state.generation + 1, moved_velocity=None)

    def _admit(self, state: State, batch: Batch, origins: tuple[Tensor, Tensor]) -> State:
        """Select the next archive from the present one and a batch of N."""
        chance = self._dice.uniform(2, 2 * self._pop_size)
        self._admitted = self._selector.admit(_present(state.archive), batch, origins, state.frame, chance)
        return _with_selection(state, self._admitted)

    def _reselect(self, state: State, pool: Population, origin: Tensor) -> State:
        """Select the next archive from `pool` alone."""
        self._admitted = None  # or it would keep a superseded archive in memory
        chance = self._dice.uniform(2, origin.shape[1])
        return _with_selection(state, self._selector.select(pool, origin, state.frame, chance))


def _present(value: T | None) -> T:
    if value is None:
        raise RuntimeError("The search has not reached this point yet: no batch is open, or none has been absorbed.")
    return value


def _with_selection(state: State, kept: Selection) -> State:
    return state._replace(archive=kept.archive, origin=kept.origin, frame=kept.frame, niche=kept.niche)


def _evaluated(x: Tensor, f: Tensor, g: Tensor) -> Population:
    return Population.evaluated(x, f.clone(), g.clone())


def _no_origin(pool: Population) -> Tensor:
    return torch.full_like(pool.violation, -1, dtype=torch.long)
