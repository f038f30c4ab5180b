"""The search for the candidate with the best score: breed from the front, then climb from the best few."""

import itertools
from collections.abc import Callable

import torch
from torch import Tensor

from torchmocsop.algorithm.leaders import winner_pool
from torchmocsop.algorithm.pareto.probability import probability_value
from torchmocsop.space.space import Codes
from torchmocsop.tuning.model.breeding import breed
from torchmocsop.tuning.model.cube import Cube, as_tensor, filled, uniform
from torchmocsop.tuning.model.forecast import Forecast
from torchmocsop.tuning.model.history import History

_LEAST_ARCHIVE = 10
_WINNER_SHARE = 0.1
_ROUND_SIZES = (64, 32)
_FINALISTS = 16
# Random candidates per round of refinement, and how far they overshoot each bound, so that faces and corners get tried.
_RANDOM_CANDIDATES, _OVERSHOOT = 64, 0.3
# Climbs start from this many bred candidates and as many random ones, and move at most this many parameters a round.
_CLIMBERS, _MOST_MOVED = 2, 12
_FIRST_STEP, _STEP_DECAY = 0.3, 0.6


def best_candidate(
    cube: Cube,
    history: History,
    ranks: Tensor,
    forecast: Forecast,
    is_open: Callable[[Codes], bool],
    rounds: int,
    generator: torch.Generator,
) -> Codes | None:
    """The best configuration found for which `is_open` holds, after `rounds` of refinement."""

    def best_open(codes: Tensor, count: int) -> list[Codes]:
        # Lazily and in order of merit, because `is_open` may run the user's code.
        ranked = codes[forecast.score(codes, rough=True).argsort(descending=True, stable=True)]
        return list(itertools.islice(filter(is_open, dict.fromkeys(map(tuple, ranked.tolist()))), count))

    size = min(max(_LEAST_ARCHIVE, int((ranks == 0).sum())), int(history.usable.sum()))
    elite = history.take((ranks + uniform(generator, len(ranks))).argsort()[:size])
    parents = archive = cube.to_unit(elite.codes)
    winners = archive[winner_pool(probability_value(elite.f.nan_to_num(torch.inf)), _WINNER_SHARE)]

    # Each generation's most promising members are the parents of the next.
    finalists: list[Codes] = []
    for count in _ROUND_SIZES:
        if best := best_open(breed(cube, parents, archive, winners, count, generator), _FINALISTS):
            finalists, parents = best + finalists, cube.to_unit(as_tensor(best))
    unit = uniform(generator, _RANDOM_CANDIDATES * (1 + rounds), cube.n_var)
    distant = best_open(cube.to_codes(unit.where(cube.is_choice, unit + _OVERSHOOT * (2 * unit - 1))), _CLIMBERS)
    if not finalists and not distant:
        return None
    climbers = finalists[:_CLIMBERS] + distant
    for index in range(rounds):
        paths = _uphill_paths(cube, as_tensor(climbers), forecast, _FIRST_STEP * _STEP_DECAY**index, generator)
        order = forecast.score(paths.flatten(0, 1), rough=True).view(len(paths), -1).argsort(dim=1, descending=True)
        ranked = paths.take_along_dim(order[..., None], dim=1).tolist()
        climbers = [next(filter(is_open, map(tuple, path)), old) for path, old in zip(ranked, climbers, strict=True)]
    finalists = climbers + finalists
    return finalists[int(forecast.score(as_tensor(finalists)).argmax())]


def _uphill_paths(cube: Cube, starts: Tensor, forecast: Forecast, step: float, generator: torch.Generator) -> Tensor:
    """(k, P + 1, D) codes: each of the k `starts` with its best 0, 1, ..., P moves of single parameters made together.

    A number tries a step either way and both bounds, and a choice tries other options. Unlike a gradient, this serves
    grids, choices and conditions as well.
    """
    columns = uniform(generator, cube.n_var).argsort()[:_MOST_MOVED]
    moved = columns[:, None] == torch.arange(cube.n_var, device="cpu")
    unit = filled(cube.to_unit(starts), generator)[:, None]
    offset = step * (0.5 + uniform(generator, *unit.shape))
    targets = torch.cat([unit + offset, unit - offset, torch.zeros_like(unit), torch.ones_like(unit)], dim=1)
    targets = uniform(generator, *targets.shape).where(cube.is_choice, targets)

    probes = targets[:, :, None].where(moved, unit[:, None])
    scores = forecast.score(cube.to_codes(probes.flatten(0, 2)), rough=True).view(probes.shape[:3])
    scores, best = scores.max(1)
    target = unit.clone()
    target[..., columns] = targets[..., columns].gather(1, best[:, None])
    made = moved[scores.argsort(dim=1, descending=True)].cumsum(1).bool()
    paths = cube.to_codes(target.where(made, unit).flatten(0, 1)).view(made.shape)
    return torch.cat([starts[:, None], paths], dim=1)
