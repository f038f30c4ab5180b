"""A second archive that tolerates violations, as the two populations of CCMO do (Tian et al., 2021).

It selects from every batch, and breeds in some generations. Its tolerance runs through cycles. At first it is infinite,
which lets the archive cross infeasible regions. Then it shrinks, which leads into narrow feasible ones from outside.
The budget is not known, so each cycle is as long as all before it.
"""

from typing import Any, NamedTuple

import torch
from torch import Tensor

from torchmocsop.algorithm.constraints.units import in_units
from torchmocsop.algorithm.population import Population
from torchmocsop.algorithm.selection.environmental import Archive, Selector

FIRST_CYCLE = 32  # generations
FREE_SHARE = 0.4  # of a cycle
SHRINKAGE = 1e-3  # over the rest of it
# Of the generations, each archive breeds in at least this share.
LEAST_SHARE = 0.25
# What is left of an archive's success after one more batch of its own.
MEMORY = 0.7


class Relaxation(NamedTuple):
    archive: Archive
    tolerance: Tensor  # (runs, 1, C), in the user's units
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
    return Relaxation(archive, torch.full_like(g, torch.inf), g.new_zeros(len(g), 2), nothing, nothing > 0)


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
    return state._replace(archive=archive, tolerance=tolerance, success=success), verdict


def next_turn(state: Relaxation) -> Relaxation:
    """Share the generations by how many children of each archive have lately entered the strict one."""
    weights = state.success + 1
    due = state.due + (weights[:, 1] / weights.sum(1)).clamp(LEAST_SHARE, 1 - LEAST_SHARE)
    return state._replace(due=due.frac(), breeds=due >= 1)


def next_tolerance(state: Relaxation, generation: int) -> Tensor:
    """Each constraint's tolerance for one of a generation's two batches."""
    tolerance, g = state.tolerance, state.archive.members.g
    length = FIRST_CYCLE << max(0, (generation // FIRST_CYCLE).bit_length() - 1)
    if generation % length < FREE_SHARE * length:
        return torch.full_like(tolerance, torch.inf)
    worst = g.nan_to_num(0, 0, 0).amax(1, keepdim=True).clamp(min=0)
    factor: float = SHRINKAGE ** (1 / (2 * (1 - FREE_SHARE) * length))
    return tolerance.minimum(worst) * factor


def either(runs: Tensor, first: Any, second: Any) -> Any:
    """`first` in the `runs` where that mask holds and `second` in the others, through nested tuples."""
    if runs.is_cpu and len(runs) == 1:
        return first if runs else second
    if isinstance(first, Tensor):
        return torch.where(runs.view(-1, *[1] * (first.ndim - 1)), first, second)
    return type(first)(*(either(runs, *pair) for pair in zip(first, second, strict=True)))
