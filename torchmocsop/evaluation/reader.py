"""The one check of the values that come from an objective, from `tell` or with `initial`."""

import math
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
Names = tuple[str, ...] | None


class Layout(NamedTuple):
    """The columns of the values. The first values settle what the arguments leave open."""

    names: Names = None
    n_inequalities: int | None = None
    n_equalities: int = 0
    g_names: Names = None
    h_names: Names = None
    column_lists: tuple[tuple[str, int | None], ...] = ()  # the sources whose lists of vectors have been columns


class ValueReader:
    """Turns users' values into tensors with the device and dtype of `like`, and says once what may be a mistake.

    `member` is the place of a function in a list of objectives, each of which gives one column of f.
    """

    def __init__(self, n_obj: int, names: Names, equality_tol: float | tuple[float, ...]) -> None:
        self.n_obj, self.layout, self._equality_tol = n_obj, Layout(names), equality_tol
        self._watches: dict[int | None, PrecisionWatch] = defaultdict(PrecisionWatch)
        self._row_lists: set[tuple[str, int | None]] = set()
        self._warned: set[str] = set()

    @property
    def loses_precision(self) -> bool:
        return any(watch.has_warned for watch in self._watches.values())

    def batch(self, f: Any, g: Any, h: Any, rows: int, like: Tensor, source: str, member: int | None = None) -> Parts:
        width, hint = self.n_obj if member is None else 1, ""
        if member is None and isinstance(f := values.labelled(f, self.layout.names), Mapping):
            f = self._in_order(f, source)
        objectives = self._matrix(f, rows, like, f"{source} f", member, width)
        if objectives.shape in ((rows,), (rows, 1)) and g is not None:
            hint = "a pair is read as (f, g), so stack the objectives as columns"
        elif objectives.shape[:1] != (rows,):
            hint = values.POINTWISE_HINT
        objectives = values.checked_objectives(objectives, rows, width, f"{source} f", hint)
        g, g_names = self._constraints("g", g, self.layout.g_names, rows, like, source, member)
        h, h_names = self._constraints("h", h, self.layout.h_names, rows, like, source, member)
        if self._watches[member].is_looking:
            self._watches[member].look(self._unrounded(f, rows, f"{source} f", member), objectives)
        if member is None:
            names = tuple(f) if isinstance(f, Mapping) else self.layout.names
            self.layout = self.layout._replace(names=names, g_names=g_names, h_names=h_names)
        return objectives, g, h

    def point(self, output: Any, like: Tensor, member: int | None = None) -> Parts | None:
        """What a function of a single point gave, as a batch of one. None is a failure that shows no constraints."""
        if isinstance(output, values.Crash):
            self._warn_once(
                "crash", f'the function raised {output.error}; on_error="fail" counts such points as failed'
            )
            return None
        f, g, h = values.split_point(output)
        f = values.labelled(f, self.layout.names)
        self._warn_of_bools("g", g)
        self._warn_of_bools("h", h)
        is_bare = g is None and h is None
        if not isinstance(f, Mapping):
            f, width = _row(f, "f"), self.n_obj if member is None else 1
            if is_bare and f.numel() == 1 and math.isnan(f.detach()):
                return None
            if f.numel() != width:
                hint = "to add constraints, return ([f1, f2], [g1])" if is_bare else "a pair is read as (f, g)"
                raise ValueError(f"the function must give {width} objectives for a point, got {f.numel()}; {hint}")
        g, h = (part if part is None or isinstance(part, Mapping) else _row(part, "g and h") for part in (g, h))
        parts = self.batch(f, g, h, 1, like, "the function's", member)
        return None if is_bare and parts[0].isnan().all() else parts

    def joined(self, *members: Parts) -> tuple[Tensor, Tensor]:
        """New tensors f and g, where g also stands for h."""
        f, g, h = (torch.cat(part, 1) for part in zip(*members, strict=True))
        if self.layout.n_inequalities is not None:
            values.check_constraint_count(g, self.layout.n_inequalities)
            values.check_constraint_count(h, self.layout.n_equalities, "h")
        tolerance = self._equality_tol
        if isinstance(tolerance, tuple) and len(tolerance) != h.shape[1]:
            raise ValueError(f"equality_tol has {len(tolerance)} numbers, but h has {h.shape[1]} columns")
        self.layout = self.layout._replace(n_inequalities=g.shape[1], n_equalities=h.shape[1])
        return f, join_equalities(g, h, h.new_tensor(tolerance) if isinstance(tolerance, tuple) else tolerance)

    def failed(self, like: Tensor) -> tuple[Tensor, Tensor]:
        """The f and g of one point that has no values."""
        width = (self.layout.n_inequalities or 0) + COLUMNS_PER_EQUALITY * self.layout.n_equalities
        return like.new_full((1, self.n_obj), torch.nan), like.new_full((1, width), torch.nan)

    def _in_order(self, f: Mapping[Any, Any], source: str) -> dict[str, Any]:
        names = self.layout.names or tuple(f)
        if len(names) != self.n_obj or not all(isinstance(name, str) and name in f for name in names):
            wanted = f"the keys {list(names)}" if self.layout.names else f"{self.n_obj} names as its keys"
            hint = "" if self.layout.names else "; objective_names picks among more"
            raise ValueError(f"{source} dict must have {wanted}, got {shown(list(f))}{hint}")
        return {name: f[name] for name in names}

    def _constraints(
        self, letter: str, given: Any, names: Names, rows: int, like: Tensor, source: str, member: int | None
    ) -> tuple[Tensor, Names]:
        """g or h as a matrix, and the names of its columns. A dict is put in the order of the first one."""
        self._warn_of_bools(letter, given)
        name = f"{source} {letter}"
        if given is None or (given := values.without_blocks(values.labelled(given, names), rows, name, like)) is None:
            return like.new_empty(rows, 0), names
        if isinstance(given, Mapping) and given and member is None:
            names = names or tuple(given)
            if given.keys() != set(names):
                raise ValueError(f"{name} must have the keys {shown(list(names))}, as before, got {shown(list(given))}")
            given = {key: given[key] for key in names}
        return values.checked_constraints(self._matrix(given, rows, like, name, member, None), rows, name), names

    def _matrix(self, given: Any, rows: int, like: Tensor, name: str, member: int | None, width: int | None) -> Tensor:
        if isinstance(given, Mapping):
            return values.stacked_columns(given, rows, name, like)
        matrix = as_tensor(given, name, like.device, like.dtype)
        if not values.is_list_of_vectors(given):
            return matrix
        count, length = matrix.shape
        as_rows, as_columns = count == rows and width in (None, length), length == rows and width in (None, count)
        if as_columns and not as_rows:
            self._note_columns(name, member, is_square=rows == like.shape[-1] > 1)
        elif as_rows and (name, member) not in self.layout.column_lists:
            if as_columns and rows > 1 and (name, member) not in self._row_lists:
                self._warn_once(
                    name,
                    f"{name} is a list of {rows} vectors of {rows} numbers, which may be its rows or its columns. They "
                    "are read as rows, one per point; if they are columns, return torch.stack(columns, 1)",
                )
            if rows > 1 or not as_columns:
                self._row_lists.add((name, member))
        return matrix.T if as_columns and (name, member) in self.layout.column_lists else matrix

    def _note_columns(self, name: str, member: int | None, *, is_square: bool) -> None:
        if (name, member) in self.layout.column_lists:
            return
        if name in self._warned:
            raise ValueError(f"{name} is a list of columns, but earlier ones were read as rows: start afresh")
        if is_square:
            warn(f"{name} is read as a list of columns. If x[0] was meant as a variable, {values.POINTWISE_HINT}")
        self.layout = self.layout._replace(column_lists=(*self.layout.column_lists, (name, member)))

    def _unrounded(self, f: Any, rows: int, name: str, member: int | None) -> Any:
        if isinstance(f, Mapping):
            return values.stacked_columns(f, rows, name, torch.empty(0, dtype=torch.float64, device="cpu"))
        return (
            as_tensor(f, name).T if values.is_list_of_vectors(f) and (name, member) in self.layout.column_lists else f
        )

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


def _row(given: Any, name: str) -> Tensor:
    """One point's numbers as a batch, in their own precision. It is a copy, as a function may reuse its output."""
    return (given if isinstance(given, Tensor) else as_tensor(given, f"the function's {name}")).reshape(1, -1).clone()
