"""The outcome of an optimization."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import torch
from torch import Tensor

from torchmocsop._checks import CPU, integer
from torchmocsop._extras import needs_extra
from torchmocsop.algorithm.constraints.equalities import join_equalities, split_equalities
from torchmocsop.algorithm.pareto.best import concatenate, first_of_each, front_of
from torchmocsop.algorithm.population import Population, violation_of
from torchmocsop.indicators.picking import pick_row
from torchmocsop.space.encoding import Encoding
from torchmocsop.storage import files, results
from torchmocsop.storage.table import FrontTable, numbered

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

    from torchmocsop.monitoring.quality import Quality

__all__ = ["Result"]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """The best points found, as copies on the CPU in the user's units and signs, ordered by the first objective.

    Attributes:
        x: The non-dominated solutions, (n, D); with several runs, their joint non-dominated set. If no point was
            feasible, the least violating ones. Empty if no evaluation succeeded.
        f: Their objectives, (n, M).
        g: Their constraints, (n, C), where C is 0 without constraints.
        h: Their equalities, (n, E).
        constraint_names: Of the columns of `g`, then of `h`: a dict's keys, or else g1, g2 and h1, h2 and so on.
        stopped_by: What ended the latest `run`: "max_evals", "max_time", "tol", "callback" or "exhausted"; else None.
        n_evals: Evaluations per run.
        n_grad_evals: Those of them that were also sent backward.
        n_failed: Evaluations that gave NaN, summed over the runs.
        seed: The seed that repeats this result, also where the optimizer chose it.
        reference_point: That of the hypervolume, if one was given or fixed by the log.
    """

    __module__ = "torchmocsop"

    x: Tensor
    f: Tensor
    g: Tensor
    h: Tensor
    n_evals: int
    n_grad_evals: int
    n_failed: int
    generation: int
    preset: str
    seed: int
    objective_names: tuple[str, ...]
    constraint_names: tuple[str, ...]
    maximize: tuple[bool, ...]
    reference_point: tuple[float, ...] | None
    metadata: dict[str, Any]
    equality_tol: float | tuple[float, ...]
    aspirations: Tensor | None
    stopped_by: str | None
    _encoding: Encoding | None
    _true_front: Callable[[], Tensor | None]  # sampling a problem's front can take a while
    _runs: tuple["Result", ...] = ()

    @classmethod
    def load(cls, folder: files.PathLike) -> "Result":
        """The result in a run folder, as of its latest checkpoint. No code in the folder is run."""
        path = results.checkpoint_in(folder)
        content = files.read_checkpoint(path)
        with files.unpacking(str(path)):
            return gather(*results.from_plain(content["result"]))

    @property
    def runs(self) -> list["Result"]:
        """Each run's own result."""
        return list(self._runs) or [self]

    @property
    def feasible(self) -> bool:
        """Whether any point that meets all constraints was found."""
        return len(self.g) > 0 and bool((self._constraints() <= 0).all())

    @property
    def pareto_front(self) -> Tensor | None:
        """The true front, if it was given or the problem knows it."""
        front = self._true_front()
        return None if front is None else front.clone()

    @property
    def variable_names(self) -> tuple[str, ...]:
        """One per column of `x`, such as "lr" and "width[0]", or else x1, x2 and so on."""
        return self._encoding.names if self._encoding else numbered("x", self.x)

    def params(self, row: int) -> Any:
        """The variables of one row as Python values: a dict if they have names, else a list.

        A `Choice` gives the very object, or in a loaded result its text if JSON cannot hold it. A variable that `when`
        switches off is left out of a dict, and None in a list.
        """
        if not len(self.x):
            raise ValueError("there is no row, as no evaluation has succeeded")
        x = self.x[integer(row, "row", -len(self.x), len(self.x) - 1)]
        return self._encoding.params(x) if self._encoding else x.tolist()

    def pick(self, weights: Sequence[float] | Mapping[str, float] | Tensor | None = None) -> int:
        """The index of one row: the knee, or the best for these weights, where more weight means more important.

        Objectives are scaled to their range on the front. The knee bulges furthest toward the ideal point; a front with
        no bulge gives its most balanced row. With weights, the row whose largest weighted shortfall is smallest.
        They are a list, or a dict by objective name in which a missing name weighs nothing.
        """
        if not len(self.f):
            raise ValueError("there is no row to pick, as no evaluation has succeeded")
        if isinstance(weights, Mapping):
            if not set(weights) <= set(self.objective_names):
                raise ValueError(f"weights must name objectives among {self.objective_names}, got {list(weights)}")
            weights = [weights.get(name, 0.0) for name in self.objective_names]
        return pick_row(self._minimised(), weights)

    def quality(self) -> "Quality":
        """IGD, IGD+ and the hypervolume of the feasible front, as medians over the runs."""
        from torchmocsop.monitoring.quality import measure

        fronts = [run.f[violation_of(run.f, run._constraints()) == 0] for run in self.runs]
        return measure(
            fronts, maximize=self.maximize, pareto_front=self.pareto_front, reference_point=self.reference_point
        )

    def plot(self) -> "Figure":
        """The front as a matplotlib figure, with the true front behind it where that is known."""
        from torchmocsop.monitoring.plots import plot_front

        return plot_front(
            self.f,
            names=self.objective_names,
            maximize=self.maximize,
            pareto_front=self.pareto_front,
            aspirations=self.aspirations,
        )

    def plot_variables(self) -> "Figure":
        """The first 16 variables that vary along the front, in parallel coordinates coloured by the first objective."""
        from torchmocsop.monitoring.plots import plot_variables

        return plot_variables(self._table().variables(), color=(self.objective_names[0], self.f[:, 0]))

    def to_dataframe(self) -> "DataFrame":
        """A row per point, with the columns of `to_csv`. A variable that is switched off is missing."""
        with needs_extra("pandas"):
            import pandas

        return pandas.DataFrame(self._table().columns())

    def to_csv(self, path: files.PathLike) -> None:
        """Write a header and a row per point: objectives, constraints, equalities, variables. Numbers are exact."""
        self._table().write_csv(files.local_folder(path, "path"))

    def __repr__(self) -> str:
        points = f"{len(self.f)} point{'s' * (len(self.f) != 1)}" + ("" if self.feasible else ", none feasible")
        return (
            f"Result({points if len(self.f) else 'no evaluation succeeded'}, n_evals={self.n_evals}, "
            f"n_failed={self.n_failed}, runs={len(self.runs)}, preset={self.preset!r}, seed={self.seed})"
        )

    def __getstate__(self) -> dict[str, Any]:
        return files.stamped({**results.to_plain(self), "given_variables": self._encoding and self._encoding.variables})

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(vars(gather(*results.from_pickle(state))))

    def _table(self) -> FrontTable:
        names = (*self.objective_names, *self.constraint_names, *self.variable_names)
        return FrontTable(names, torch.cat([self.f, self.g, self.h], 1), self.x, self._encoding)

    def _constraints(self) -> Tensor:
        return join_equalities(self.g, self.h, self.h.new_tensor(self.equality_tol))

    def _minimised(self) -> Tensor:
        return torch.where(torch.tensor(self.maximize, device=self.f.device), -self.f, self.f)

    def _in_order(self) -> Self:
        rows = torch.arange(len(self.x), device=CPU)
        if self._encoding is not None and len(rows):
            rows = rows[first_of_each(self.x.unique(dim=0, return_inverse=True)[1])]
        rows = rows[self.f[rows, 0].argsort(stable=True)]
        return replace(self, x=self.x[rows], f=self.f[rows], g=self.g[rows], h=self.h[rows])


def gather(
    runs: list[dict[str, Any]],
    true_front: Callable[[], Tensor | None],
    encoding: Encoding | None,
    shared: dict[str, Any],
) -> Result:
    """The result of all runs, from each one's x, f, g, h (on the CPU) and n_failed, and the fields that they share."""
    each = [Result(**run, **shared, _true_front=true_front, _encoding=encoding)._in_order() for run in runs]
    if len(each) == 1:
        return each[0]
    fronts = [Population.evaluated(run.x[None], run._minimised()[None], run._constraints()[None]) for run in each]
    x, f, joined, _ = (part[0] for part in front_of(concatenate(fronts)))
    g, h = split_equalities(joined, each[0].h.shape[1])
    n_failed = sum(run.n_failed for run in each)
    joint = replace(each[0], x=x, f=f, g=g, h=h, n_failed=n_failed, _runs=tuple(each))
    # Flipping the signs a second time gives the user's back.
    return replace(joint, f=joint._minimised())._in_order()
