"""The search over a network's weights, in which trainers make the candidates and MOCSOP's selection keeps the front.

A generation is a number of training steps, and then one batch without gradients: each trainer's averaged weights and
blends of them. Only that batch competes for the archive, so its values may be validation losses. There are no swarm
moves and no crossover, which among thousands of weights hardly ever find a better network.
"""

from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor

from torchmocsop.algorithm.backend.constants import positions
from torchmocsop.algorithm.descent.trainers import Trainers, TrainingOptions, new_trainers, train_step, with_preference
from torchmocsop.algorithm.descent.walkers import best_for
from torchmocsop.algorithm.population import Population, take_rows
from torchmocsop.algorithm.search import Initial, Search
from torchmocsop.algorithm.selection.directions import reference_directions
from torchmocsop.algorithm.selection.environmental import Archive
from torchmocsop.algorithm.state import Descending, Running, Starting, State, check_shapes
from torchmocsop.algorithm.swarm import Swarm

PARTICLES_PER_TRAINER = 4
# More trainers would only leave each of them fewer steps. With more objectives than this, there is one for each.
MOST_TRAINERS = 8
# Generations grow longer, so that the first results come soon and later averages are smooth.
FIRST_STEPS, ADDED_STEPS, MOST_STEPS = 8, 8, 128
# Every loss keeps this part of an even preference, or a head that only it depends on would stay untrained.
LEAST_PREFERENCE = 0.05


class Training(Search):
    """Takes the keywords of `Search`, and needs at least one initial point."""

    def __init__(self, lower: Tensor, upper: Tensor, *, options: TrainingOptions, **keywords: Any) -> None:
        super().__init__(lower, upper, **keywords)
        self._options = options
        count = max(2, min(self._pop_size // PARTICLES_PER_TRAINER, max(MOST_TRAINERS, self._n_obj)))
        self._usual_preference = reference_directions(count, self._n_obj).to(lower).repeat(self._runs, 1, 1)
        self._blended = positions(max(count, self._pop_size // 2 - count), lower.device) % count

    @torch.inference_mode()
    def start(self, initial: Initial | None = None) -> State:
        """Random weights are of no use, so copies of the initial points fill the archive."""
        if initial is None:
            raise ValueError("training needs initial weights")
        x, f, g = initial
        rows = positions(max(self._pop_size, len(x)), x.device) % len(x)
        return super().start((x[rows], None if f is None else f[rows], None if g is None else g[rows]))

    @torch.inference_mode()
    def advance(self, state: State, f: Tensor, g: Tensor, gradient: Tensor | None = None) -> State:
        if isinstance(state, Starting):
            return super().advance(state, f, g)
        if not isinstance(phase := state.phase, Descending):
            return self._train(state.generation + 1, self._judge(state, f, g), state.learned["trainers"])
        gradient = torch.zeros_like(state.batch) if gradient is None else gradient
        trainers = train_step(state.learned["trainers"], f, gradient, phase.steps, self._box, self._options)
        state, steps = state._replace(learned={"trainers": trainers}), phase.steps + 1
        if steps < min(FIRST_STEPS + ADDED_STEPS * state.generation, MOST_STEPS):
            return state._replace(phase=phase._replace(steps=steps), batch=trainers.x)
        candidates = [trainers.average, self._blends(trainers)]
        if self._noisy:  # Old and new are compared on the same mini-batch.
            return state._replace(phase="refresh", batch=torch.cat([state.archive.members.x, *candidates], 1))
        return state._replace(phase="breed", batch=torch.cat(candidates, 1))

    def descent_loss(self, state: State, f: Tensor, g: Tensor, rows: Tensor) -> Tensor:
        if isinstance(state, Starting):
            raise RuntimeError("the starting batch has no descent loss")
        weights: Tensor = state.learned["trainers"].loss_weights
        return (f * weights.flatten(0, 1).index_select(0, rows)).sum(1)

    @torch.inference_mode()
    def restore(self, stored: Mapping[str, Any]) -> State:
        state = super().restore(stored)
        if isinstance(state, Starting):
            return state
        if "trainers" not in stored["learned"]:  # It was a search with walkers, whose open batch holds candidates.
            return state._replace(phase="refresh" if state.phase == "refresh" else "breed")
        shape = (*self._usual_preference.shape[:2], state.batch.shape[2])
        check_shapes(state.learned["trainers"], *[shape] * 6)
        return state

    def _nothing_learned(self, archive: Archive) -> dict[str, Any]:
        preference = self._usual_preference
        # A direction points to where a loss is high, and a preference to where it is low.
        start = archive.members.take(best_for(1 - preference, archive.members, archive.frame))
        return {"trainers": new_trainers(start, preference, self._box, self._options)}

    def _move(self, generation: int, swarm: Swarm, archive: Archive, learned: Mapping[str, Any]) -> Running:
        return self._train(generation, archive, learned["trainers"])

    def _train(self, generation: int, archive: Archive, trainers: Trainers) -> Running:
        trainers = with_preference(trainers, self._draw_preference())
        members = archive.members
        still, nobody = members.x.new_zeros(()).expand_as(members.x), members.take(archive.origin[:, :0])
        swarm, phase = Swarm(members, still, archive.ranks), Descending(0, nobody, nobody.x)
        return Running(phase, trainers.x, generation, swarm, still, archive, {"trainers": trainers})

    def _draw_preference(self) -> Tensor:
        """Mostly near each trainer's usual one. The excursions let a few trainers cover the whole front."""
        uniform = self._random.uniform(self._usual_preference.shape[1], self._n_obj + 1)
        anywhere = uniform[..., 1:].clamp(min=1e-6).log_()
        preference = self._usual_preference.lerp(anywhere / anywhere.sum(2, keepdim=True), uniform[..., :1].square())
        return preference * (1 - LEAST_PREFERENCE) + LEAST_PREFERENCE / self._n_obj

    def _blends(self, trainers: Trainers) -> Tensor:
        """Points between trainers with like preferences. From a common start, they tend to share a basin."""
        own, preference = self._blended, trainers.preference
        count = preference.shape[1]
        uniform = self._random.uniform(len(own), count + 1)
        distance = (preference[:, own, None] - preference[:, None]).abs().sum(3) * (1 + uniform[..., 1:])
        mates = distance.masked_fill_(own[:, None] == positions(count, own.device), torch.inf).argmin(2)
        blends = trainers.average[:, own].lerp_(take_rows(trainers.average, mates), uniform[..., :1] / 2)
        return blends.clamp_(*self._box)

    def _judge(self, state: Running, f: Tensor, g: Tensor) -> Archive:
        pool, frame = Population.evaluated(state.batch, f, g), state.archive.frame
        if state.phase == "refresh":  # A lucky old value must not live on as the ideal point either.
            frame = frame._replace(ideal=torch.full_like(frame.ideal, torch.inf))
        else:
            pool = state.archive.members.join(pool)
        return self._select(pool, torch.full_like(pool.violation, -1, dtype=torch.long), frame)
