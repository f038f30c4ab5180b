"""The one check of the values that come from an objective, from `tell` or with `initial`."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

from torchmocsop._checks import as_tensor, shown
from torchmocsop._warn import warn
from torchmocsop.algorithm.constraints.equalities import COLUMNS_PER_EQUALITY, join_equalities
from torchmocsop.evaluation import values
from torchmocsop.evaluation.precision import PrecisionWatch

Parts = tuple[Tensor, Tensor, Tensor]  # f (n, M), g (n, C) and h (n, E)


class Layout(NamedTuple):
    """The columns of the values. The first values settle what the arguments leave open."""

    names: tuple[str, ...] | None = None
    n_inequalities: int | None = None
    n_equalities: int = 0


class ValueReader:
    """Turns users' values into tensors with the device and dtype of `like`, and says once what may be a mistake.

    `member` is the place of a function in a list of objectives, each of which gives one column of f.
    """

    def __init__(self, n_obj: int, names: tuple[str, ...] | None, equality_tol: float | tuple[float, ...]) -> None:
        self.n_obj, self.layout, self._equality_tol = n_obj, Layout(names), equality_tol
        self._watches: dict[int | None, PrecisionWatch] = defaultdict(PrecisionWatch)
        # What a list of vectors has held so far, by source and part.
        self._holds_columns: dict[tuple[str, int | None], bool] = {}
        self._warned: set[str] = set()

    def batch(self, f: Any, g: Any, h: Any, rows: int, like: Tensor, source: str, member: int | None = None) -> Parts:
        width, hint = self.n_obj if member is None else 1, ""
        if isinstance(f, Mapping) and member is None:
            f = self._in_order(f, source)
        objectives = self._matrix(f, rows, like, f"{source} f", member, width)
        if objectives.shape == (rows,) and g is not None:
            hint = "a pair is read as (f, g), so stack the objectives as columns"
        elif objectives.shape[:1] != (rows,):
            hint = values.POINTWISE_HINT
        objectives = values.checked_objectives(objectives, rows, width, f"{source} f", hint)
        g, h = (self._constraints(name, part, rows, like, source, member) for name, part in (("g", g), ("h", h)))
        if self._watches[member].is_looking:
            self._watches[member].look(self._unrounded(f, rows, f"{source} f", member), objectives)
        if isinstance(f, Mapping) and member is None:
            self.layout = self.layout._replace(names=tuple(f))
        return objectives, g, h

    def point(self, output: Any, like: Tensor, member: int | None = None) -> Parts:
        """What a function of a single point gave, as a batch of one."""
        f, g, h = values.split_point(output)
        self._warn_of_bools("g", g)
        self._warn_of_bools("h", h)
        f, g, h = _row(f, "f"), None if g is None else _row(g, "g"), None if h is None else _row(h, "h")
        return self.batch(f, g, h, 1, like, "the function's", member)

    def joined(self, *members: Parts) -> tuple[Tensor, Tensor]:
        """New tensors f and g, where g also stands for h."""
        f, g, h = (torch.cat(part, 1) for part in zip(*members, strict=True))
        if self.layout.n_inequalities is not None:
            values.check_constraint_count(g, self.layout.n_inequalities)
            values.check_constraint_count(h, self.layout.n_equalities, "h")
        tolerance = self._equality_tol
        if isinstance(tolerance, tuple) and len(tolerance) != h.shape[1]:
            raise ValueError(f"equality_tol has {len(tolerance)} numbers, but h has {h.shape[1]} columns")
        self.layout = Layout(self.layout.names, g.shape[1], h.shape[1])
        return f, join_equalities(g, h, h.new_tensor(tolerance) if isinstance(tolerance, tuple) else tolerance)

    def crashed(self, error: str, like: Tensor) -> tuple[Tensor, Tensor]:
        """The values of one point at which the function raised."""
        self._warn_once("crash", f'the function raised {error}; with on_error="fail" such points count as failed')
        width = (self.layout.n_inequalities or 0) + COLUMNS_PER_EQUALITY * self.layout.n_equalities
        return like.new_full((1, self.n_obj), torch.nan), like.new_full((1, width), torch.nan)

    def _in_order(self, f: Mapping[Any, Any], source: str) -> dict[str, Any]:
        names = self.layout.names or tuple(f)
        if len(names) != self.n_obj or not all(isinstance(name, str) and name in f for name in names):
            wanted = f"the keys {list(names)}" if self.layout.names else f"{self.n_obj} names as its keys"
            hint = "" if self.layout.names else "; objective_names picks among more"
            raise ValueError(f"{source} dict must have {wanted}, got {shown(list(f))}{hint}")
        return {name: f[name] for name in names}

    def _constraints(self, name: str, given: Any, rows: int, like: Tensor, source: str, member: int | None) -> Tensor:
        if given is None:
            return like.new_empty(rows, 0)
        self._warn_of_bools(name, given)
        matrix = self._matrix(given, rows, like, f"{source} {name}", member, None)
        return values.checked_constraints(matrix, rows, f"{source} {name}")

    def _matrix(self, given: Any, rows: int, like: Tensor, name: str, member: int | None, width: int | None) -> Tensor:
        if isinstance(given, Mapping):
            return values.stacked_columns(given, rows, name, like)
        matrix = as_tensor(given, name, like.device, like.dtype)
        if not values.is_list_of_vectors(given):
            return matrix
        count, length = matrix.shape
        as_rows, as_columns = count == rows and width in (None, length), length == rows and width in (None, count)
        key = (name, member)
        if as_rows != as_columns:
            if self._holds_columns.get(key, as_columns) != as_columns and name in self._warned:
                raise ValueError(f"{name} is a list of columns, but earlier ones were read as rows: start afresh")
            if as_columns and rows == like.shape[-1] > 1 and key not in self._holds_columns:
                warn(f"{name} is read as a list of columns. If x[0] was meant as a variable, {values.POINTWISE_HINT}")
            self._holds_columns[key] = as_columns
        elif as_rows and rows > 1 and key not in self._holds_columns:
            self._holds_columns[key] = False
            self._warn_once(
                name,
                f"{name} is a list of {rows} vectors of {rows} numbers, which may be its rows or its columns. They "
                "are read as rows, one per point; if they are columns, return torch.stack(columns, 1)",
            )
        return matrix.T if as_columns and self._holds_columns.get(key) else matrix

    def _unrounded(self, f: Any, rows: int, name: str, member: int | None) -> Any:
        if isinstance(f, Mapping):
            return values.stacked_columns(f, rows, name, torch.empty(0, dtype=torch.float64, device="cpu"))
        return as_tensor(f, name).T if values.is_list_of_vectors(f) and self._holds_columns.get((name, member)) else f

    def _warn_of_bools(self, name: str, given: Any) -> None:
        if given is not None and "bools" not in self._warned and values.holds_bools(given):
            self._warn_once(
                "bools",
                f"{name} holds bools, of which True counts as violated. A distance guides the search better: "
                "for x <= 0.5, give x - 0.5",
            )

    def _warn_once(self, kind: str, message: str) -> None:
        if kind not in self._warned:
            self._warned.add(kind)
            warn(message)


def stacked(rows: Sequence[tuple[Tensor, Tensor]]) -> tuple[Tensor, Tensor]:
    """The (f, g) of consecutive points as one pair."""
    width = max(g.shape[1] for _, g in rows)
    return torch.cat([f for f, _ in rows]), torch.cat([values.widened(g, width) for _, g in rows])


def _row(given: Any, name: str) -> Any:
    """One point's numbers as a batch, in their own precision. It is a copy, as a function may reuse its output."""
    if isinstance(given, Mapping):
        return given
    return (given if isinstance(given, Tensor) else as_tensor(given, f"the function's {name}")).reshape(1, -1).clone()
