"""Warning of a result that the objective's values cannot have guided."""

from torch import Tensor

from torchmocsop._warn import warn
from torchmocsop.algorithm.population import PENALTY
from torchmocsop.result import Result

# One number from this size on, for every objective of every point, is taken for a penalty such as 9999 or 1e10.
_SMALLEST_PENALTY = 999


def warn_if_unguided(result: Result, *, is_blurred: bool) -> None:
    """`is_blurred` says that equal values are known to come from rounding."""
    size = result.f.abs()
    if not len(result.f):
        if result.n_evals:
            warn(f"no evaluation succeeded: all {result.n_failed} gave NaN, so the result is empty")
    elif _are_penalties(size) or (_is_one_large_number(size) and not is_blurred):
        least = min(float(size.amax(1).min()), 1e30)
        warn(
            f"every point of the result has an objective of magnitude {least:g} or more, which looks like "
            "a penalty and cannot guide the search. Give constraints as g, or scale the objective"
        )


def _are_penalties(size: Tensor) -> bool:
    is_penalty = size >= PENALTY
    # An infinity beside ordinary values speaks for itself.
    return bool((is_penalty.all(1) | (is_penalty & size.isfinite()).any(1)).all())


def _is_one_large_number(size: Tensor) -> bool:
    return min(size.shape) > 1 and bool(size.min() == size.max() >= _SMALLEST_PENALTY)
