"""The optimizer's variables: from the box that it searches to what users see, and back."""

import math
import reprlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import torch
from torch import Tensor

from torchmocsop._checks import as_tensor
from torchmocsop.algorithm.discrete.grid import make_grid
from torchmocsop.space.box import cast_bounds
from torchmocsop.space.description import describe_variables, rebuild_variables
from torchmocsop.space.scales import column_scales, condition_layers, level_bounds
from torchmocsop.space.space import INACTIVE, Codes, Space
from torchmocsop.space.variables import Binary, Float, Variable, shape_of, shown

Variables = Mapping[str, Variable] | Sequence[Variable]
# A logarithmic float lies at this plus log(value / low). Nearer to 0, different positions would have one value.
_LOG_ORIGIN = 2


class Encoding:
    """A point has three forms: its position `x` in the search's box, a *row* in the user's units, and Python values.

    Attributes:
        variables: As given: a dict, or a list, whose variables are named x1, x2, ... after their first columns.
        lower, upper: The box.
        grid: Its valid points, or None if all variables are plain floats.
    """

    def __init__(self, variables: Variables, dtype: torch.dtype, device: torch.device) -> None:
        self.named = isinstance(variables, Mapping)
        self._space = space = Space(variables if isinstance(variables, Mapping) else _named(variables), "variables")
        self.variables: Variables = dict(space.variables) if self.named else list(space.variables.values())
        self.names = space.names if self.named else tuple(f"x{index + 1}" for index in range(len(space.names)))

        low, high, counts, start, stride, divisor, is_log, is_choice = column_scales(space, dtype)
        is_float, is_log = counts == 0, is_log > 0
        # Only the floats' bounds are rounded inward: a grid keeps its nearest numbers.
        inner_low, inner_high = cast_bounds(low, torch.where(is_float, high, low), dtype, self.names)
        offsets = torch.where(is_log & ~is_float, start / stride, 0)
        lower, upper = level_bounds(counts, offsets, dtype)
        # A little further, so that the end of the box is exactly `high`.
        log_end = (_LOG_ORIGIN + inner_high.double().log() - inner_low.double().log()).to(dtype)
        log_end = log_end.nextafter(2 * log_end)
        self.lower = torch.where(is_float, inner_low.masked_fill(is_log, _LOG_ORIGIN), lower).to(device)
        self.upper = torch.where(is_float, torch.where(is_log, log_end, inner_high), upper).to(device)

        self._grid = make_grid(counts.to(dtype), is_choice > 0, offsets, condition_layers(space), device)
        is_plain = all(isinstance(one, Float) and one.step is None and not one.when for one in space.variables.values())
        self.grid = None if is_plain else self._grid
        self.has_floats = bool(is_float.any())

        self._bounds, self._formula, self._is_float = (low, high), (start, stride, divisor), is_float
        self._lowest = inner_low.to(device)
        stepped, logs = ~is_float & ((start != 0) | (stride != 1) | (divisor != 1)), is_float & is_log
        self._stepped, self._logs = (mask.nonzero().squeeze(1).to(device) for mask in (stepped, logs))
        self._steps = tuple(part[stepped].to(device) for part in (start, stride, divisor, high))
        self._log_bounds = tuple(part[logs].double().to(device) for part in (inner_low, inner_high))

    def rows(self, x: Tensor) -> Tensor:
        """Valid points `(..., D)` of the box in the user's units. An inactive variable has its lowest value."""
        grid = self._grid
        own = x.to(self.lower.device)
        rows = levels = grid.to_levels(own)
        if len(self._stepped):
            start, stride, divisor, high = self._steps
            values = (start + levels.index_select(-1, self._stepped).double() * stride) / divisor
            rows = rows.index_copy(-1, self._stepped, values.minimum(high).to(x.dtype))
        if len(self._logs):
            low, high = self._log_bounds
            root = ((own.index_select(-1, self._logs).double() - _LOG_ORIGIN) / 2).exp()  # Its square may overflow.
            values = low * root * root
            # Unlike a clamp, this keeps the gradient at the upper bound.
            values = values - (values - high).clamp(min=0).detach()
            rows = rows.index_copy(-1, self._logs, values.to(x.dtype))
        if grid.conditions:
            rows = torch.where(grid.inactive(levels.detach()), self._lowest, rows)
        return rows.to(x.device)

    def batch(self, rows: Tensor) -> Tensor | dict[str, Tensor]:
        """What an objective gets for `rows`, `(n, D)`."""
        if not self.named:
            return rows
        parts, variables = rows.split([len(span) for span in self._space.spans.values()], 1), self._space.variables
        batch = {}
        for (name, variable), part in zip(variables.items(), parts, strict=True):
            kind = (
                torch.bool
                if isinstance(variable, Binary)
                else rows.dtype
                if isinstance(variable, Float)
                else torch.long
            )
            batch[name] = part.to(kind).contiguous().view(len(rows), *shape_of(variable))
        return batch

    def params(self, row: Tensor) -> Any:
        """The Python values of one row: a dict of the active variables, or a list with None for the others."""
        params = self._space.decode(tuple(self._codes(row).tolist()))
        return params if self.named else [params.get(name) for name in self._space.variables]

    def table(self, rows: Tensor) -> dict[str, list[Any]]:
        """Each column of `rows` as numbers, bools or text, with None where it is inactive."""
        table = {}
        for name, parameter, codes in zip(
            self.names, self._space.parameters, self._codes(rows).T.tolist(), strict=True
        ):
            cells = {code: None if code == INACTIVE else shown(parameter._value(code)) for code in set(codes)}
            table[name] = [cells[code] for code in codes]
        return table

    def read_points(self, given: Any) -> Tensor:
        """The positions `(k, D)` of rows, of one or a list of dicts of values, or of a dict such as `batch` gives."""
        if isinstance(given, Mapping):
            given = self._rows_of_batch(given) if self._is_batch(given) else [given]
        if isinstance(given, list | tuple) and any(isinstance(point, Mapping) for point in given):
            codes: list[Codes] = [self._space.encode(point, f"initial[{row}]") for row, point in enumerate(given)]
            return self._positions(torch.tensor(codes, dtype=torch.float64, device="cpu"))
        rows, n_var = as_tensor(given, "initial x").detach(), len(self.names)
        rows = rows.view(-1, n_var) if rows.shape in ((n_var,), (0,)) else rows
        if rows.ndim != 2 or rows.shape[1] != n_var:
            raise ValueError(f"initial x must have shape (k, {n_var}), a row per point, got {tuple(rows.shape)}")
        return self._positions(self._checked_codes(rows))

    def to_plain(self) -> dict[str, Any]:
        return {"named": self.named, "variables": describe_variables(self._space)}

    @classmethod
    def from_plain(cls, plain: Mapping[str, Any], dtype: torch.dtype, device: torch.device) -> Self:
        variables = rebuild_variables(plain["variables"])
        return cls(variables if plain["named"] else list(variables.values()), dtype, device)

    def _codes(self, rows: Tensor) -> Tensor:
        """The codes of `Space`, in float64 on the CPU."""
        rows, (start, stride, divisor) = rows.detach().to("cpu", torch.float64), self._formula
        nearest = ((rows * divisor - start) / stride).round().clamp(min=0).minimum(self._grid.counts.cpu() - 1)
        codes = torch.where(self._is_float, rows, nearest)
        if self._grid.conditions:
            codes = codes.masked_fill(self._grid.inactive(codes.to(self.lower)).cpu(), INACTIVE)
        return codes

    def _checked_codes(self, rows: Tensor) -> Tensor:
        codes, (start, stride, divisor), dtype = self._codes(rows), self._formula, self.lower.dtype
        # Compared after the cast, so that a value such as 0.1 is valid whichever precision it came in.
        cast, (low, high) = rows.to(dtype), self._bounds
        nearest = (start + codes * stride) / divisor
        on_grid = (
            (nearest.to(dtype) == cast)
            | (nearest.float() == rows)
            | ((nearest - rows).abs() <= 1e-6 * stride / divisor)
        )
        valid = torch.where(self._is_float, (cast >= low.to(dtype)) & (cast <= high.to(dtype)), on_grid)
        is_inactive = (codes == INACTIVE) & (rows != INACTIVE)
        self._refuse(~(valid | is_inactive), rows, "must be a value of")
        return codes

    def _positions(self, codes: Tensor) -> Tensor:
        is_inactive = codes == INACTIVE
        exact = codes.masked_fill(is_inactive, 0).to(self.lower.device)
        exact[:, self._logs] = exact[:, self._logs].log() - self._log_bounds[0].log() + _LOG_ORIGIN
        levels = exact.to(self.lower.dtype)
        x = self._grid.to_box(levels).clamp(self.lower, self.upper)
        moved = (self._grid.to_levels(x) != levels).cpu() & ~self._is_float
        start, stride, divisor = self._formula
        self._refuse(moved, (start + codes * stride) / divisor, "needs dtype=torch.float64 to be told apart in")
        return x

    def _refuse(self, mask: Tensor, rows: Tensor, complaint: str) -> None:
        if mask.any():
            row, column = mask.nonzero()[0].tolist()
            name, parameter = self.names[column], self._space.parameters[column]
            raise ValueError(
                f"initial x, row {row}: {name!r} {complaint} {parameter!r}, got {rows[row, column].item()!r}"
                + ("; a row holds the index of a choice" if hasattr(parameter, "choices") else "")
            )

    def _is_batch(self, given: Mapping[str, Any]) -> bool:
        shapes = {name: shape_of(variable) for name, variable in self._space.variables.items()}
        return given.keys() == shapes.keys() and all(
            getattr(given[name], "ndim", 0) == len(shape) + 1 for name, shape in shapes.items()
        )

    def _rows_of_batch(self, batch: Mapping[str, Any]) -> Tensor:
        parts = {name: as_tensor(batch[name], f"initial {name!r}") for name in self._space.variables}
        count = len(next(iter(parts.values())))
        for name, part in parts.items():
            if part.shape != (shape := (count, *shape_of(self._space.variables[name]))):
                raise ValueError(f"initial {name!r} must have shape {shape}, got {tuple(part.shape)}")
        return torch.cat([part.unsqueeze(-1).flatten(1) for part in parts.values()], 1)


def _named(variables: Any) -> dict[str, Variable]:
    """A list's variables by name. Their conditions may name a parent by its place in the list."""
    if not isinstance(variables, list | tuple) or not variables:
        raise ValueError(f"variables must be a dict or a list of at least one variable, got {reprlib.repr(variables)}")
    names, column = {}, 1
    for place, variable in enumerate(variables):
        if not isinstance(variable, Variable):
            raise TypeError(f"variables[{place}] must be a Float, Int, Choice or Binary, got {reprlib.repr(variable)}")
        names[place], column = f"x{column}", column + math.prod(shape_of(variable))
    named = {}
    for name, variable in zip(names.values(), variables, strict=True):
        when: Any = variable.when
        if isinstance(when, Mapping):
            variable = replace(variable, when={names.get(parent, parent): wanted for parent, wanted in when.items()})
        named[name] = variable
    return named
