"""The outcome of an optimization."""

import csv
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import torch
from torch import Tensor

from torchmocsop._text import csv_cell
from torchmocsop.algorithm.pareto.best import concatenate, front_of
from torchmocsop.algorithm.population import Population, violation_of
from torchmocsop.indicators.picking import pick_row
from torchmocsop.storage import files

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from torchmocsop.monitoring.quality import Quality

__all__ = ["Result"]

_OWN = ("x", "f", "g", "n_failed")
_SHARED = (
    "n_evals",
    "n_grad_evals",
    "generation",
    "preset",
    "seed",
    "objective_names",
    "maximize",
    "reference_point",
    "metadata",
)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """The best points found, as copies on the CPU in the user's units and signs, ordered by the first objective.

    Attributes:
        x: The non-dominated solutions, (n, D); with several runs, their joint non-dominated set. If no point was
            feasible, the least violating ones. Empty if no evaluation succeeded.
        f: Their objectives, (n, M).
        g: Their constraints, (n, C), where C is 0 without constraints.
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
    n_evals: int
    n_grad_evals: int
    n_failed: int
    generation: int
    preset: str
    seed: int
    objective_names: tuple[str, ...]
    maximize: tuple[bool, ...]
    reference_point: tuple[float, ...] | None
    metadata: dict[str, Any]
    _true_front: Callable[[], Tensor | None]  # sampling a problem's front can take a while
    _runs: tuple["Result", ...] = ()

    @classmethod
    def load(cls, folder: files.PathLike) -> "Result":
        """The result in a run folder, as of its latest checkpoint. No code in the folder is run."""
        path = files.local_folder(folder, "folder") / files.CHECKPOINT
        if not path.is_file():
            raise FileNotFoundError(f"{folder} holds no result: it has no {files.CHECKPOINT}{_hint(path.parent)}")
        content = files.read_checkpoint(path)
        with files.unpacking(str(path)):
            return from_plain(content["result"])

    @property
    def runs(self) -> list["Result"]:
        """Each run's own result."""
        return list(self._runs) or [self]

    @property
    def feasible(self) -> bool:
        """Whether any point that meets all constraints was found."""
        return len(self.g) > 0 and bool((self.g <= 0).all())

    @property
    def pareto_front(self) -> Tensor | None:
        """The true front, if it was given or the problem knows it."""
        front = self._true_front()
        return None if front is None else front.clone()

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

        fronts = [run.f[violation_of(run.f, run.g) == 0] for run in self.runs]
        return measure(
            fronts, maximize=self.maximize, pareto_front=self.pareto_front, reference_point=self.reference_point
        )

    def plot(self) -> "Figure":
        """The front as a matplotlib figure, with the true front behind it where that is known."""
        from torchmocsop.monitoring.plots import plot_front

        return plot_front(self.f, names=self.objective_names, maximize=self.maximize, pareto_front=self.pareto_front)

    def to_csv(self, path: files.PathLike) -> None:
        """Write a header and a row per point: objectives, constraints g1..., variables x1.... Numbers are exact."""
        constraints = [f"g{index + 1}" for index in range(self.g.shape[1])]
        variables = [f"x{index + 1}" for index in range(self.x.shape[1])]
        with Path(path).expanduser().open("w", encoding="utf-8", errors="backslashreplace", newline="") as file:
            writer = csv.writer(file)
            writer.writerow([*map(csv_cell, self.objective_names), *constraints, *variables])
            writer.writerows(torch.cat(row).tolist() for row in zip(self.f, self.g, self.x, strict=True))

    def __repr__(self) -> str:
        points = f"{len(self.f)} point{'s' * (len(self.f) != 1)}" + ("" if self.feasible else ", none feasible")
        return (
            f"Result({points if len(self.f) else 'no evaluation succeeded'}, n_evals={self.n_evals}, "
            f"n_failed={self.n_failed}, runs={len(self.runs)}, preset={self.preset!r}, seed={self.seed})"
        )

    def __getstate__(self) -> dict[str, Any]:
        return files.stamped(to_plain(self))

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_known_front" in state:  # Release 0.1 pickled the fields.
            runs = [vars(run) for run in state["_runs"]] or [state]
            own = [{name: run[name] for name in _OWN} for run in runs]
            state = files.stamped({**state, "runs": own, "pareto_front": state["_known_front"]._source})
        vars(self).update(vars(from_plain(files.check_format(state, "the pickled result"))))

    def _minimised(self) -> Tensor:
        return torch.where(torch.tensor(self.maximize, device=self.f.device), -self.f, self.f)

    def _in_order(self) -> Self:
        order = self.f[:, 0].argsort(stable=True)
        return replace(self, x=self.x[order], f=self.f[order], g=self.g[order])


def _hint(folder: Path) -> str:
    """What the user may have meant by a folder that has no checkpoint."""
    if (folder / files.TRIALS).is_file():
        return "; it holds a tuning study, which torchmocsop.tuning.Study opens"
    inside = max(folder.glob(f"*/{files.CHECKPOINT}"), key=lambda path: path.stat().st_mtime_ns, default=None)
    return "" if inside is None else f"; the newest run inside it is {inside.parent}"


def gather(runs: list[dict[str, Any]], true_front: Callable[[], Tensor | None], shared: dict[str, Any]) -> Result:
    """The result of all runs, from each one's x, f, g (on the CPU) and n_failed, and the fields that they share."""
    results = [Result(**run, **shared, _true_front=true_front)._in_order() for run in runs]
    if len(results) == 1:
        return results[0]
    fronts = [Population(*(part[None] for part in (r.x, r._minimised(), r.g, violation_of(r.f, r.g)))) for r in results]
    x, f, g, _ = (part[0] for part in front_of(concatenate(fronts)))
    joint = replace(results[0], x=x, f=f, g=g, n_failed=sum(run.n_failed for run in results), _runs=tuple(results))
    # Flipping the signs a second time gives the user's back.
    return replace(joint, f=joint._minimised())._in_order()


def to_plain(result: Result) -> dict[str, Any]:
    """What `Result.load` reads from a checkpoint."""
    return {
        "runs": [{name: getattr(run, name) for name in _OWN} for run in result.runs],
        "pareto_front": result.pareto_front,
        **{name: getattr(result, name) for name in _SHARED},
    }


def from_plain(stored: Mapping[str, Any]) -> Result:
    front = stored["pareto_front"]
    return gather(stored["runs"], lambda: front, {name: stored[name] for name in _SHARED})
