"""MOCSOP as an algorithm for `pymoo.optimize.minimize`."""

import inspect
from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchmocsop._extras import needs_extra
from torchmocsop.evaluation.foreign import pymoo_defaults, pymoo_points, pymoo_values
from torchmocsop.optimizer import MOCSOPOptimizer

with needs_extra("pymoo"):
    from pymoo.core.algorithm import Algorithm
    from pymoo.core.individual import Individual
    from pymoo.core.population import Population
    from pymoo.util.display.multi import MultiObjectiveOutput
    from pymoo.util.display.single import SingleObjectiveOutput
    from pymoo.util.optimum import filter_optimum

__all__ = ["MOCSOP"]

# pymoo states the problem and evaluates it, one population at a time.
_DECIDED_BY_PYMOO = {
    *("objective", "n_obj", "bounds", "variables", "maximize"),
    *("runs", "gradients", "batch_size", "distributed"),
}
_PYMOO_OPTIONS = set(inspect.signature(Algorithm).parameters) - {"kwargs"}
_OWN_OPTIONS = set(inspect.signature(MOCSOPOptimizer).parameters) - _DECIDED_BY_PYMOO - _PYMOO_OPTIONS


class MOCSOP(Algorithm):  # type: ignore[misc]
    """MOCSOP in the place of NSGA-II or any other of pymoo's algorithms::

        result = minimize(problem, MOCSOP(pop_size=100), ("n_gen", 200), seed=1)

    A generation of pymoo's is one batch of `pop_size` evaluations, so a termination buys as many as it does for
    NSGA-II. `pop` is the archive. pymoo evaluates, so its callbacks, history, display and ask/tell work as usual.

    Args:
        pop_size: N.
        sampling: Points to start from: an array, a `Population` or one of pymoo's sampling operators.
        options: Those of pymoo's `Algorithm`, such as `callback`, and those of `MOCSOPOptimizer` that do not describe
            the problem, such as `preset`, `aspirations` or `log_dir`.

    Attributes:
        optimizer: The `MOCSOPOptimizer` at work, from `setup` on.
    """

    optimizer: MOCSOPOptimizer

    def __init__(self, pop_size: int = 100, *, sampling: Any = None, **options: Any) -> None:
        if unknown := sorted(options.keys() - _PYMOO_OPTIONS - _OWN_OPTIONS):
            raise TypeError(
                f"MOCSOP has no option {unknown[0]!r}: it brings its own operators, and pymoo states and evaluates "
                f"the problem. The options are sampling, {', '.join(sorted(_PYMOO_OPTIONS | _OWN_OPTIONS))}"
            )
        if sampling is not None and options.get("initial") is not None:
            raise ValueError("pass the starting points as sampling or as initial, got both")
        super().__init__(**{name: value for name, value in options.items() if name in _PYMOO_OPTIONS})
        self.pop_size, self.sampling = pop_size, sampling
        self._options = {name: value for name, value in options.items() if name in _OWN_OPTIONS}
        self._config = Individual.default_config()
        if "equality_tol" in options:
            self._config["cv_eq"]["eps"] = np.asarray(options["equality_tol"])
        self._asked: list[Any] = []
        # The archive's members by their rows, so that they keep whatever else the problem returned for them.
        self._members: dict[bytes, Any] = {}

    def setup(self, problem: Any, **kwargs: Any) -> "MOCSOP":
        # A verbose=True of the constructor would otherwise lose against the default here.
        kwargs.setdefault("verbose", self.verbose)
        if self.output is None:  # type: ignore[has-type]
            self.output = MultiObjectiveOutput() if problem.n_obj > 1 else SingleObjectiveOutput()
        super().setup(problem, **kwargs)
        return self

    def _setup(self, problem: Any, **kwargs: Any) -> None:
        settings = pymoo_defaults(problem) | self._options
        if "bounds" not in settings and "variables" not in settings:
            raise ValueError("MOCSOP searches within bounds, but the problem has no xl and xu")
        if self.sampling is not None:
            settings["initial"] = self._starting_points()
        self.optimizer = MOCSOPOptimizer(pop_size=self.pop_size, seed=self.seed, **settings)
        self.evaluator.n_eval += self.optimizer.n_evals  # of a resumed run

    def _infill(self) -> Any:
        points = pymoo_points(self.problem, self.optimizer.ask())
        self._asked = points.tolist()
        return self._population(points)

    def _advance(self, infills: Any = None, **kwargs: Any) -> None:
        rows = _rows(self.optimizer.ask())
        if infills is None or infills.get("X").tolist() != self._asked:
            raise ValueError(f"tell needs the {len(rows)} individuals that ask gave, evaluated and in their order")
        self.optimizer.tell(*pymoo_values(self.problem, *infills.get("F", "G", "H")))
        known = self._members | dict(zip(_keys(rows), infills, strict=True))
        archive = _keys(self.optimizer.archive_x[0])
        if not known.keys() >= set(archive):  # points from a checkpoint, or that came with their values
            known = self._front() | known
        self._members = {key: known[key] for key in archive if key in known}
        self.pop = Population.create(*self._members.values())
        if self.optimizer.stop_requested:
            self.termination.terminate()

    _initialize_infill, _initialize_advance = _infill, _advance

    def _set_optimum(self) -> None:
        succeeded = ~np.isnan(np.hstack(self.pop.get("F", "CV"))).any(1)
        self.opt = filter_optimum(self.pop[succeeded] if succeeded.any() else self.pop, least_infeasible=True)

    def _finalize(self) -> None:
        if self._options.get("keep_best") and (front := self._front()):
            self.opt = Population.create(*(self._members.get(key, made) for key, made in front.items()))
        if self._options.get("log_dir") is not None:
            self.optimizer.save()

    def _starting_points(self) -> Any:
        points = self.sampling
        if callable(points):
            points = points(self.problem, self.pop_size, random_state=self.random_state)
        if isinstance(points, Population):
            points = points.get("X")
        if getattr(self.problem, "vars", None):
            return [{str(name): value for name, value in point.items()} for point in points]
        return np.asarray(points)

    def _population(self, points: Any) -> Any:
        return Population.create(*(Individual(self._config, X=point) for point in points))

    def _front(self) -> dict[bytes, Any]:
        """The optimizer's result as new individuals."""
        result = self.optimizer.result()
        if named := getattr(self.problem, "vars", None):
            points: Any = [dict(zip(named, result.params(row).values(), strict=True)) for row in range(len(result.x))]
        else:
            points = pymoo_points(self.problem, result.x)
        front = self._population(points)
        front.set(F=result.f.double().numpy(), G=result.g.double().numpy(), H=result.h.double().numpy())
        return dict(zip(_keys(result.x), front, strict=True))


def _rows(batch: Tensor | Mapping[str, Tensor]) -> Tensor:
    return batch if isinstance(batch, Tensor) else torch.stack([column.double() for column in batch.values()], 1)


def _keys(rows: Tensor) -> list[bytes]:
    # Adding 0 makes one zero of the two.
    return [row.tobytes() for row in (rows.double() + 0).cpu().numpy()]
