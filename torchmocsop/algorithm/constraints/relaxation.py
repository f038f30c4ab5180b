"""A second archive that tolerates violations, as the two populations of CCMO do (Tian et al., 2021).

It selects from every batch, and breeds in some generations. As in push and pull search (Fan et al., 2019), it ignores
the constraints for as long as it advances, which lets it cross infeasible regions. Then its tolerance shrinks, which
leads into narrow feasible ones from outside. The budget is not known, so this repeats, each pull twice as slow.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from torchmocsop.algorithm.backend.shortcuts import either
from torchmocsop.algorithm.constraints.units import in_units
from torchmocsop.algorithm.population import Population
from torchmocsop.algorithm.selection.environmental import Archive, Selector

FIRST_PULL = 40  # batches
SHRINKAGE = 1e-3  # of the tolerance, over a pull
# A push ends when the archive advances by less per batch, as a share of the front. Each has a head start.
SLOWEST_PUSH, HEAD_START, PACE_MEMORY = 1e-3, 5e-3, 0.9
# Of the generations, each archive breeds in at least this share, and the relaxed one in more during a push.
LEAST_SHARE, PUSH_SHARE = 0.25, 0.5
# What is left of an archive's success after one more batch of its own.
MEMORY = 0.7


class Relaxation(NamedTuple):
    archive: Archive
    tolerance: Tensor  # (runs, 1, C), in the user's units
    pace: Tensor  # (runs,): a fading mean of the archive's advance per batch
    pull: Tensor  # (runs,): the batches that the present or next pull takes
    pulled: Tensor  # (runs,): how many of them are done; 0 during a push
    success: Tensor  # (runs, 2): fading counts of the strict and the relaxed archive's children that entered the strict
    due: Tensor  # (runs,): the part of a generation that the relaxed archive has earned
    breeds: Tensor  # (runs,), bool: whether it does in this generation


class Admission(NamedTuple):
    """A batch as one archive judged it."""

    batch: Population
    survivors: Tensor  # (runs, N): rows of the earlier archive and the batch
    earlier: Archive
    archive: Archive


def begin_relaxation(archive: Archive) -> Relaxation:
    g = archive.members.g[:, :1]
    nothing = g.new_zeros(len(g))
    schedule = torch.full_like(g, torch.inf), nothing + HEAD_START, nothing + FIRST_PULL, nothing
    return Relaxation(archive, *schedule, g.new_zeros(len(g), 2), nothing, nothing > 0)


def admit_relaxed(
    state: Relaxation, strict: Admission, selector: Selector, units: Tensor, tolerance: Tensor, uniform: Tensor
) -> tuple[Relaxation, Admission]:
    """Select from the batch that the `strict` archive has seen. Also gives the verdict of the archive that bred it."""
    members, frame = state.archive.members, state.archive.frame
    members, batch = (in_units(points, units, tolerance) for points in (members, strict.batch))
    # What was best under a wider tolerance must not live on as the ideal point.
    frame = frame._replace(ideal=torch.full_like(frame.ideal, torch.inf))
    earlier = state.archive._replace(members=members, frame=frame)
    archive, survivors = selector.admit(earlier, batch, (earlier.origin, earlier.origin), uniform)

    is_new = (strict.survivors >= survivors.shape[1]) & (strict.archive.members.violation == 0)
    has_bred = torch.stack([~state.breeds, state.breeds], 1)
    success = torch.where(has_bred, state.success * MEMORY + is_new.sum(1, keepdim=True), state.success)
    verdict = either(state.breeds, Admission(batch, survivors, earlier, archive), strict)
    return _next_stage(state, archive)._replace(archive=archive, tolerance=tolerance, success=success), verdict


def _next_stage(state: Relaxation, archive: Archive) -> Relaxation:
    change = (state.archive.members.f - archive.members.f).mean(1) / archive.frame.unit()[..., 0]
    pace = torch.lerp(change.mean(1).nan_to_num(0).clamp(-0.1, 0.1), state.pace, PACE_MEMORY)
    pulled = state.pulled + ((state.pulled > 0) | (pace < SLOWEST_PUSH))
    is_over = pulled > state.pull
    return state._replace(
        pace=pace.masked_fill(pulled > 0, HEAD_START), pull=state.pull * (1 + is_over), pulled=pulled * ~is_over
    )


def next_turn(state: Relaxation) -> Relaxation:
    """Share the generations by how many children of each archive have lately entered the strict one."""
    weights = state.success + 1
    share = (weights[:, 1] / weights.sum(1)).clamp(LEAST_SHARE, 1 - LEAST_SHARE)
    due = state.due + torch.where(state.pulled > 0, share, share.clamp(min=PUSH_SHARE))
    return state._replace(due=due.frac(), breeds=due >= 1)


def next_tolerance(state: Relaxation) -> Tensor:
    """Each constraint's tolerance for the next selection."""
    worst = state.archive.members.g.nan_to_num(0, 0, 0).amax(1, keepdim=True).clamp(min=0)
    shrunk = state.tolerance.minimum(worst) * torch.pow(SHRINKAGE, 1 / state.pull).view(-1, 1, 1)
    return shrunk.masked_fill(state.pulled.view(-1, 1, 1) == 0, torch.inf)
