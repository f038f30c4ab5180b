"""Each parameter's share in an objective: total Sobol indices of the surrogate's mean, by Jansen's estimator."""

import torch
from torch import Tensor

from torchmocsop.tuning.model.cube import Cube, keyed_generator, uniform
from torchmocsop.tuning.model.history import History
from torchmocsop.tuning.model.surrogate import Surrogate, fit_kernel

_MOST_TRIALS, _SAMPLES = 300, 1024


def importance(cube: Cube, history: History) -> Tensor:
    """(M, D) shares, summing to 1 for each objective that varies. An interaction counts for each parameter in it."""
    history, generator = history.take(history.usable), keyed_generator(0, "importance")
    if len(history.f) < 2:
        raise ValueError(f"importance needs at least 2 trials with values, got {len(history.f)}")
    history = history.take(history.sample(_MOST_TRIALS, history.ranks(), generator, best_share=0))
    x, y = cube.features(history.codes), history.f.T
    model = Surrogate(fit_kernel(x, y, cube.feature_column, history.inexact), x, y, history.inexact)
    low, lower, upper, high = y.nanquantile(y.new_tensor([0, 0.1, 0.9, 1]), dim=1, keepdim=True)
    # Far outliers are pulled in, or a few diverged trials would decide everything.
    high = high.minimum(upper + 3 * (upper - lower)).where(upper > lower, high)

    def predicted(unit: Tensor) -> Tensor:
        values = model.unwarp(model.mean(cube.features(cube.to_codes(unit))))
        scaled: Tensor = (values.clamp(low, high) - low) / (high - low)
        return scaled.nan_to_num(0.0)

    base, other = uniform(generator, 2, _SAMPLES, cube.n_var)
    values, columns = predicted(base), torch.arange(cube.n_var, device="cpu")
    changes = [(predicted(other.where(columns == column, base)) - values).square().mean(1) for column in columns]
    effects = torch.stack(changes, dim=1)
    return (effects / effects.sum(1, keepdim=True)).nan_to_num(0.0)
