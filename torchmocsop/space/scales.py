"""How each variable lies in the search's box, and the grid that a space's variables make together."""

import math
from collections import defaultdict
from fractions import Fraction
from typing import NamedTuple

import torch
from torch import Tensor

from torchmocsop.algorithm.discrete.grid import Conditions
from torchmocsop.space.space import Space
from torchmocsop.space.variables import Choice, Int, Parameter

# The box reaches this far beyond the end levels, so that rounding gives them their share of it.
_MARGIN = 0.49


class Scale(NamedTuple):
    """A variable's numbers. Level k of a discrete one has the value (start + k·stride) / divisor.

    Whole numbers in that formula make three steps of 0.1 exactly 0.3.
    """

    low: float
    high: float
    n_values: float = 0  # 0 for a continuum
    start: float = 0
    stride: float = 1
    divisor: float = 1
    is_log: bool = False
    is_choice: bool = False


def scale_of(name: str, parameter: Parameter, dtype: torch.dtype) -> Scale:
    if isinstance(parameter, Choice):
        return Scale(0, parameter._levels - 1, parameter._levels, is_choice=True)
    if parameter._levels is None:
        return Scale(parameter.low, parameter.high, is_log=bool(parameter.log))
    low, high, step = parameter.low, parameter._value(parameter._levels - 1), parameter.step or 1
    exact, largest = 2 / torch.finfo(dtype).eps, max(abs(low), abs(high))
    if isinstance(parameter, Int):
        fits = max(largest, parameter._levels) <= exact
    else:
        fits = low == high or (4 * largest <= exact * step and step >= torch.finfo(dtype).tiny)
    if not fits:
        remedy = "search a smaller range and convert it" if dtype == torch.float64 else "pass dtype=torch.float64"
        raise ValueError(f"variables[{name!r}]: {dtype} cannot tell apart the values of {parameter!r}; {remedy}")
    start, stride = Fraction(repr(low)), Fraction(repr(step))
    divisor = math.lcm(start.denominator, stride.denominator)
    if divisor > 2**53 / max(largest, step, 1):
        divisor = 1
    is_log = bool(parameter.log) and low < high
    return Scale(low, high, parameter._levels, float(start * divisor), float(stride * divisor), divisor, is_log)


def column_scales(space: Space, dtype: torch.dtype) -> Tensor:
    """The fields of `Scale` for every column, `(8, D)`, in float64 on the CPU."""
    scales = [scale_of(name, space.parameters[span.start], dtype) for name, span in space.spans.items()]
    sizes = torch.tensor([len(span) for span in space.spans.values()], device="cpu")
    return torch.tensor(scales, dtype=torch.float64, device="cpu").repeat_interleave(sizes, 0).T.contiguous()


def level_bounds(counts: Tensor, offsets: Tensor, dtype: torch.dtype) -> tuple[Tensor, Tensor]:
    """The sides of the box for discrete variables. `offsets` is 0 on a linear scale."""
    margin, top = _MARGIN * (counts > 1).double(), counts - 1
    # With millions of levels, the margin may be rounded up to a half.
    upper = torch.where((top + margin).to(dtype).round() > top, top, top + margin)
    lower = torch.where(offsets > 0, (-margin / offsets).clamp(min=-0.5).log1p(), -margin)
    return lower.to(dtype), torch.where(offsets > 0, ((top + margin) / offsets).log1p(), upper).to(dtype)


def condition_layers(space: Space) -> list[Conditions]:
    """The conditions, grouped by the number of ancestors in a row that their variables have."""
    depths: dict[str, int] = {}
    layers: dict[int, list[Conditions]] = defaultdict(list)
    shift = 0
    for name in space.order:
        depths[name] = max((depths[parent] + 1 for parent in space.requirements[name]), default=0)
        for parent, codes in space.requirements[name].items():
            own, theirs = (torch.tensor(space.spans[one], device="cpu") for one in (name, parent))
            parents = theirs.repeat_interleave(len(own) // len(theirs))
            allowed = torch.tensor(sorted(map(int, codes)), device="cpu") + shift
            layers[depths[name]].append(Conditions(own, parents, torch.full_like(own, shift), allowed))
            shift += space.parameters[space.spans[parent].start]._levels or 0
    return [Conditions(*map(torch.cat, zip(*layers[depth], strict=True))) for depth in sorted(layers)]
