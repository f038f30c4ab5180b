"""The complete algorithm (Algorithm 4), as a step from one open batch to the next."""

from collections.abc import Callable, Mapping
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchmocsop.algorithm.backend.allocator import keep_temporaries_mapped
from torchmocsop.algorithm.backend.fusion import EAGER, Fusion
from torchmocsop.algorithm.constraints.handling import ConstraintHandling
from torchmocsop.algorithm.constraints.relaxation import Admission
from torchmocsop.algorithm.descent.loss import descent_loss
from torchmocsop.algorithm.descent.walkers import Descent
from torchmocsop.algorithm.leaders import choose_winners, swarm_pv, swarm_ranks
from torchmocsop.algorithm.operators.allocation import Allocation
from torchmocsop.algorithm.operators.base import Layout
from torchmocsop.algorithm.operators.lineup import Lineup
from torchmocsop.algorithm.operators.variation import mutation_draws
from torchmocsop.algorithm.population import Box, Population
from torchmocsop.algorithm.presets import Preset
from torchmocsop.algorithm.random import RandomSource
from torchmocsop.algorithm.selection.aspirations import Aspirations
from torchmocsop.algorithm.selection.association import prepare_directions
from torchmocsop.algorithm.selection.directions import reference_directions
from torchmocsop.algorithm.selection.environmental import Archive, Selector
from torchmocsop.algorithm.selection.niching import niche_counts
from torchmocsop.algorithm.selection.normalization import Frame, blank_frame
from torchmocsop.algorithm.state import Descending, Running, Starting, State, check_shapes, from_plain, to_plain
from torchmocsop.algorithm.swarm import Swarm, inherit_velocity, move_swarm

Initial = tuple[Tensor, Tensor | None, Tensor | None]


class Search:
    """MOCSOP for `runs` independent swarms in the box from `lower` to `upper`, which give the device and dtype.

    It holds no progress: that is the `State` which its methods take and return, and the caller's generator. `fusion`
    wraps pure kernels, to compile them. After the paper's two batches, a generation goes on with a descent if
    `gradients` is set, and then evaluates the archive again if `noisy` is.
    """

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
        aspirations: Aspirations | None = None,
        count_equalities: Callable[[], int] = lambda: 0,
        fusion: Fusion = EAGER,
    ) -> None:
        if lower.is_cpu:
            keep_temporaries_mapped(self, 2 * runs * pop_size * lower.nbytes)
        self._box = Box(lower.clone(), upper.clone())
        self._runs, self._pop_size, self._n_obj, self._preset = runs, pop_size, n_obj, preset
        self._gradients, self._noisy = gradients, noisy
        self._random = RandomSource(generator, runs, lower)
        weights = reference_directions(pop_size, n_obj, preset.inner_layer)
        directions = prepare_directions(weights, lower, by_rounding=preset.niching == "spread")
        self._selector = Selector(directions, preset, fusion, aspirations)
        self._operators = Allocation(preset, Layout(pop_size, len(lower), n_obj), self._box, self._random, fusion)
        self._constraints = ConstraintHandling(
            self._selector, self._random, self._box, count_equalities, enabled=preset.relaxation, noisy=noisy
        )
        self._descent = Descent(self._box, self._random, directions.unit)
        self._move_swarm, self._inherit_velocity = fusion.flight(move_swarm), fusion.flight(inherit_velocity)
        # The origins of the moved swarm, and of N points that are not of it.
        self._moved = torch.arange(pop_size, device=lower.device).repeat(runs, 1)
        self._unmoved = torch.full_like(self._moved, -1)

    @torch.inference_mode()
    def start(self, initial: Initial | None = None) -> State:
        """The first state: the `initial` points, with or without their values, and random ones up to N."""
        lower, upper = self._box
        x, f, g = initial or (lower.new_empty(0, len(lower)), None, None)
        x, n_random = x.repeat(self._runs, 1, 1), max(0, self._pop_size - len(x))
        batch = torch.lerp(lower, upper, self._random.uniform(n_random, len(lower))).clamp(lower, upper)
        if f is None:
            batch, x, f = torch.cat([x, batch], 1), x[:, :0], lower.new_empty(0, self._n_obj)
        known = Population.evaluated(x, *(part.repeat(self._runs, 1, 1) for part in (f, f[:, :0] if g is None else g)))
        return Starting(batch, known) if batch.shape[1] else self._first_generation(known)

    @torch.inference_mode()
    def advance(self, state: State, f: Tensor, g: Tensor, gradient: Tensor | None = None) -> State:
        """Algorithm 4. Take the open batch's minimised objectives `(runs, n, M)` and constraints; open the next."""
        told = Population.evaluated(state.batch, f, g)
        if isinstance(state, Starting):
            return self._first_generation(_joined(state.known, told))
        state, told = self._constraints.observe(state, told)
        if state.phase == "move":  # Lines 15-17: select from the archive and the moved swarm, then search the archive.
            state = self._admit(state, told, (self._unmoved, self._operators.flown_rows(state.learned, self._moved)))
            swarm = state.swarm if self._preset.swarm_update else Swarm(told, state.moved_velocity, swarm_ranks(told))
            children, learned = self._breed(state)
            return state._replace(phase="breed", batch=children, swarm=swarm, learned=learned)
        if state.phase == "breed":  # Line 18: select from the archive and its children.
            state = self._admit(state, told, (state.archive.origin, self._unmoved))
            return self._begin_descent(state) if self._gradients else self._end_search(state)
        if isinstance(state.phase, Descending):
            return self._descend(state, state.phase, told, torch.zeros_like(told.x) if gradient is None else gradient)
        # A lucky old value must not live on as the ideal point either.
        frame = state.archive.frame._replace(ideal=torch.full_like(state.archive.frame.ideal, torch.inf))
        return self._next_generation(state._replace(archive=self._select(told, state.archive.origin, frame)))

    def descent_loss(self, state: State, f: Tensor, g: Tensor, rows: Tensor) -> Tensor:
        """The loss `(k,)` of the `rows` of the flattened open batch, from their `f` `(k, M)` and `g` `(k, C)`."""
        if isinstance(state, Starting):
            raise RuntimeError("the starting batch has no descent loss")
        return descent_loss(f, g, state.learned["walkers"].scalarization.rows(rows))

    @torch.inference_mode()
    def preview(self, state: State, extra: Population | None) -> Population | None:
        """What the archive would be with an unfinished descent and the `extra` rows of an unfinished batch."""
        if isinstance(state, Starting):
            pool, frame = state.known, blank_frame(self._runs, self._n_obj, state.batch)
        elif state.phase == "refresh":
            return state.archive.members
        else:
            pool, frame = state.archive.members, state.archive.frame
            pool = _joined(pool, state.phase.evaluated) if isinstance(state.phase, Descending) else pool
        pool = _joined(pool, extra) if extra else pool
        if (n := pool.x.shape[1]) <= self._pop_size:
            return pool if n else None
        pool = self._constraints.measured(pool, {} if isinstance(state, Starting) else state.learned)
        return self._selector.select(pool, _no_origin(pool), frame, pool.f.new_zeros(self._runs, 2, n)).members

    @torch.inference_mode()
    def leaders(self, state: Running) -> tuple[Tensor, Tensor]:
        """The PV of each particle and the mask of the winner pool, each `(runs, N)`."""
        particles, _, ranks = state.swarm
        winners = choose_winners(particles, ranks, self._preset)
        nobody = torch.zeros_like(particles.violation, dtype=torch.bool)
        return swarm_pv(ranks, particles.violation), nobody.scatter(1, winners, True)

    @torch.inference_mode()
    def occupied_niches(self, state: Running) -> Tensor:
        """How many reference directions have a feasible archive member, `(runs,)`."""
        return (niche_counts(state.archive.niche, state.archive.members.violation == 0, self._pop_size) > 0).sum(1)

    def operator_record(self, state: Running) -> dict[str, tuple[Tensor, Tensor]]:
        """Each operator's recent share of the evaluations, and the part of them that entered the archive, `(runs,)`."""
        if (credit := state.learned.get("credit")) is None:
            return {}
        share = credit.evaluated / credit.evaluated.sum(1, keepdim=True).clamp(min=1)
        success = credit.survived / credit.evaluated.clamp(min=1e-9)
        return dict(zip(self._operators.sources, zip(share.unbind(1), success.unbind(1), strict=True), strict=True))

    def dump(self, state: State) -> dict[str, Any]:
        """The state as nested dicts of primitives and of its own tensors, not copies."""
        return dict(to_plain(state))

    @torch.inference_mode()
    def restore(self, stored: Mapping[str, Any]) -> State:
        """The inverse of `dump`, with copies. An operator whose state is not stored starts afresh."""
        device, swarm_shape = self._box.lower.device, (self._runs, self._pop_size, len(self._box.lower))
        check_shapes((stored["batch"],), (self._runs, stored["batch"].shape[1], swarm_shape[2]))
        if "known" in stored:
            return from_plain(Starting, stored, device)
        state = from_plain(Running, stored, device)
        for population in (state.archive.members, state.swarm.particles):
            check_shapes(population, swarm_shape, (*swarm_shape[:2], self._n_obj))
        learned = self._nothing_learned(state.archive)
        for name in learned.keys() & stored["learned"].keys():
            found = from_plain(type(learned[name]), stored["learned"][name], device)
            # Credit that other operators earned is of no use.
            if name != "credit" or found.counts.shape == learned[name].counts.shape:
                learned[name] = found
        learned = self._constraints.restored(learned, stored["learned"])
        phase = state.phase if isinstance(state.phase, str) else from_plain(Descending, stored["phase"], device)
        return state._replace(phase=phase, learned=learned)

    def _nothing_learned(self, archive: Archive) -> dict[str, Any]:
        walkers = {"walkers": self._descent.initial_state(archive.members)} if self._gradients else {}
        return self._operators.initial_states(archive.members) | self._constraints.initial_states(archive) | walkers

    def _first_generation(self, pool: Population) -> Running:
        pool = self._constraints.measured(pool, {})
        archive = self._select(pool, _no_origin(pool), blank_frame(self._runs, self._n_obj, pool.x))
        swarm = Swarm(archive.members, torch.zeros_like(archive.members.x), archive.ranks)
        return self._move(0, swarm, archive, self._nothing_learned(archive))

    def _next_generation(self, state: Running) -> Running:
        swarm, archive = state.swarm, state.archive
        if self._preset.swarm_update:  # Algorithm 3
            swarm = Swarm(archive.members, self._inherit_velocity(state.moved_velocity, archive.origin), archive.ranks)
        return self._move(state.generation + 1, swarm, archive, state.learned)

    def _move(self, generation: int, swarm: Swarm, archive: Archive, learned: Mapping[str, Any]) -> Running:
        lineup = self._operators.lineup(generation, "move")
        learned, (mutation, *per_particle) = self._operators.divide(learned, lineup), self._draw_for_move()
        x, velocity = swarm.particles.x, swarm.velocity
        if flown := self._operators.flown_count(learned):
            uniform, *others = (drawn[:, :flown] for drawn in per_particle)
            x, velocity = self._move_swarm(swarm, self._box, self._preset, uniform, mutation, *others)
            velocity = velocity if flown == self._pop_size else torch.cat([velocity, swarm.velocity[:, flown:]], 1)
        x, learned = self._propose(learned, lineup, archive, flown=x)
        return Running("move", x, generation, swarm, velocity, archive, learned)

    def _draw_for_move(self) -> tuple[Tensor, ...]:
        """The numbers for the mutation, and then those that have a row for each particle."""
        uniform = self._random.uniform(self._pop_size, 4)
        return self._random.uniform(2, mutation_draws(self._pop_size)), uniform

    def _breed(self, state: Running) -> tuple[Tensor, Mapping[str, Any]]:
        lineup = self._operators.lineup(state.generation, "breed")
        return self._propose(self._operators.divide(state.learned, lineup), lineup, state.archive)

    def _end_search(self, state: Running) -> Running:
        if self._noisy:
            return state._replace(phase="refresh", batch=state.archive.members.x)
        return self._next_generation(state)

    def _begin_descent(self, state: Running) -> Running:
        walkers = self._descent.review(state.learned["walkers"], state.archive.members, state.archive.frame)
        return self._begin_round(state._replace(learned={**state.learned, "walkers": walkers}), 0)

    def _begin_round(self, state: Running, steps: int) -> Running:
        children, _ = self._breed(state)
        return self._open_step(state, Descending(steps, state.archive.members.take(self._moved[:, :0]), children))

    def _open_step(self, state: Running, phase: Descending) -> Running:
        batch, spare_children = self._descent.propose(state.learned["walkers"], phase.spare_children)
        return state._replace(phase=phase._replace(spare_children=spare_children), batch=batch)

    def _descend(self, state: Running, phase: Descending, told: Population, gradient: Tensor) -> Running:
        steps, walkers = (
            phase.steps + 1,
            self._descent.update(state.learned["walkers"], told, gradient, state.archive.frame),
        )
        state = state._replace(learned={**state.learned, "walkers": walkers})
        if steps % self._descent.steps_per_round:
            return self._open_step(state, Descending(steps, _joined(phase.evaluated, told), phase.spare_children))
        origin = pad(state.archive.origin, (0, phase.evaluated.x.shape[1] + told.x.shape[1]), value=-1)
        archive = self._select(state.archive.members.join(phase.evaluated, told), origin, state.archive.frame)
        state, is_last = state._replace(archive=archive), steps >= self._descent.steps_per_generation
        return self._end_search(state) if is_last else self._begin_round(state, steps)

    def _admit(self, state: Running, batch: Population, origins: tuple[Tensor, Tensor]) -> Running:
        archive, rows = self._selector.admit(state.archive, batch, origins, self._random.uniform(2, 2 * self._pop_size))
        learned, verdict = self._constraints.admit(state, Admission(batch, rows, state.archive, archive))
        lineup = self._operators.lineup(state.generation, "move" if state.phase == "move" else "breed")
        return state._replace(archive=archive, learned=self._operators.update(learned, lineup, *verdict))

    def _propose(
        self, learned: Mapping[str, Any], lineup: Lineup, archive: Archive, flown: Tensor | None = None
    ) -> tuple[Tensor, Mapping[str, Any]]:
        parents = self._constraints.parents(learned, archive)
        return self._constraints.repaired(*self._operators.propose(learned, lineup, parents, flown))

    def _select(self, pool: Population, origin: Tensor, frame: Frame) -> Archive:
        return self._selector.select(pool, origin, frame, self._random.uniform(2, origin.shape[1]))


def _joined(first: Population, second: Population) -> Population:
    """Both, where one without rows need not know the number of constraints."""
    return first.join(second) if first.x.shape[1] and second.x.shape[1] else first if first.x.shape[1] else second


def _no_origin(pool: Population) -> Tensor:
    return torch.full_like(pool.violation, -1, dtype=torch.long)
