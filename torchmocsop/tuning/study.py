"""A study: the trials of one search, asked for and told one at a time."""

from collections.abc import Iterable, Mapping
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from torch import Tensor

from torchmocsop._extras import needs_extra
from torchmocsop._versioned import Versioned
from torchmocsop.algorithm.population import best_rows, violation_of
from torchmocsop.indicators.picking import pick_row
from torchmocsop.storage.files import PathLike
from torchmocsop.tuning import pickles, tables
from torchmocsop.tuning.goals import Limits
from torchmocsop.tuning.model.cube import as_tensor
from torchmocsop.tuning.nesting import dotted
from torchmocsop.tuning.opening import Known, PerObjective, load_study, open_study
from torchmocsop.tuning.scheduler import Scheduler
from torchmocsop.tuning.search_space import column_names
from torchmocsop.tuning.state import Allowed
from torchmocsop.tuning.trial import Trial, describe_error
from torchmocsop.tuning.worker import Outcome, stopped

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


class Study(Versioned):
    """The ask/tell form of `tune`, which describes the arguments. Use a study from one thread at a time.

    ```python
    study = Study({"x": Float(0, 1)}, objectives={"loss": "min"})
    trial = study.ask()
    study.tell(trial, {"loss": trial.params["x"] ** 2})
    ```

    While it has running trials, no other study can write to its `log_dir`. Any number may read it.
    """

    def __init__(
        self,
        space: Mapping[str, Any],
        *,
        objectives: Mapping[str, str],
        limits: Limits | None = None,
        initial: Iterable[Known] | None = None,
        seed: int | None = None,
        log_dir: PathLike | None = None,
        reference_point: PerObjective | None = None,
        max_steps: int | None = None,
        allowed: Allowed | None = None,
    ) -> None:
        self._scheduler = open_study(
            space, objectives, limits, initial, seed, log_dir, reference_point, max_steps, allowed
        )

    @classmethod
    def load(cls, folder: PathLike) -> Self:
        """Open a study without its code, also while it runs. Nothing in the folder is executed.

        Choices and constants come back as values if they are literals, such as numbers, strings and tuples. Others
        come back as text: a function's or a class's name, or else the `repr`.
        """
        study = cls.__new__(cls)
        study._scheduler = load_study(folder)
        return study

    def __getstate__(self) -> dict[str, Any]:
        return {"version": 1, **pickles.pickled_state(self._scheduler)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._scheduler = pickles.unpickled(self._unversioned(state) if "version" in state else pickles.migrated(state))

    def __repr__(self) -> str:
        states = [trial.state for trial in self.trials]
        early = f"{states.count('stopped')} stopped, " if "stopped" in states else ""
        return f"<Study: {len(states)} trials, {early}{states.count('failed')} failed, {len(self.front)} on the front>"

    @property
    def seed(self) -> int:
        return self._scheduler.settings.seed

    @property
    def log_dir(self) -> Path | None:
        return None if self._scheduler.folder is None else self._scheduler.folder.path

    @property
    def objectives(self) -> dict[str, str]:
        """Each objective's direction, "min" or "max"."""
        return dict(self._scheduler.settings.goals.describe()["objectives"])

    @property
    def trials(self) -> list[Trial]:
        """Every finished trial, stopped and failed ones included, by number."""
        return sorted(self._scheduler.state.trials, key=lambda trial: trial.number)

    @property
    def front(self) -> list[Trial]:
        """The non-dominated trials among the complete ones that met the limits, best first by the first objective.

        While none has met them, it holds those that come closest, and their `feasible` is False.
        """
        goals, complete = self._scheduler.settings.goals, [trial for trial in self.trials if trial.state == "complete"]
        if not complete:
            return []
        f = as_tensor([goals.minimized(trial.metrics) for trial in complete])
        g = as_tensor([goals.excess(trial.metrics) for trial in complete])
        best = [trial for trial, kept in zip(complete, best_rows(f, violation_of(f, g)).tolist(), strict=True) if kept]
        return sorted(best, key=lambda trial: goals.minimized(trial.metrics))

    def ask(self) -> Trial | None:
        """A new trial, or None if every allowed configuration is finished or running. Many may be running at once."""
        try:
            return self._scheduler.ask()
        finally:
            self._scheduler.release()

    def report(self, trial: Trial | int, metrics: Any) -> bool:
        """Say that one step of a running trial is done. True to go on; False has recorded the trial as stopped."""
        number = self._running_number(trial)
        curve = self._scheduler.running[number].curve
        if not curve.stopped:
            curve.add(metrics, self._scheduler.rule)
        if curve.stopped:
            self._finish(number, stopped(curve.reports))
        return not curve.stopped

    def tell(self, trial: Trial | int, metrics: Any = None, *, error: BaseException | str | None = None) -> Trial:
        """Finish a running trial, or the one with this number, with its metrics or its error. Returns it, finished.

        Without either, it is scored by its last report. Metrics that lack an objective or a limited metric, or hold
        NaN there, make a failed trial.
        """
        number = self._running_number(trial)
        reports = self._scheduler.running[number].curve.reports
        metrics, fault = self._scheduler.settings.goals.read_result(metrics, reports if error is None else ())
        fault = fault if error is None else describe_error(error)
        return self._finish(number, Outcome("complete" if fault is None else "failed", metrics, reports, fault))

    def close(self) -> None:
        """Give up the running trials, bring TensorBoard up to date and free the folder. The study may still be used."""
        self._scheduler.close()

    def pick(self, weights: PerObjective | None = None) -> Trial:
        """The knee of the front, or its best trial for these weights: a list, or a dict by objective."""
        goals, front = self._scheduler.settings.goals, self.front
        if not front:
            raise ValueError("there is no trial to pick, because none has succeeded")
        if weights is not None:
            weights = goals.per_objective("weights", weights, 0.0)
        return front[pick_row(as_tensor([goals.minimized(trial.metrics) for trial in front]), weights)]

    def importance(self) -> dict[str, dict[str, float]]:
        """By objective, each parameter's share in its variation according to the model, the largest first.

        The shares add up to 1, or are all 0 for an objective that never varied. A block counts as one parameter.
        """
        space, goals = self._scheduler.settings.space, self._scheduler.settings.goals
        variables = [item for item in space.described["layout"] if "constant" not in item]
        importance = {}
        for objective, row in zip(goals.names, self._scheduler.state.engine.importance(), strict=True):
            by_column = dict(zip(space.columns.names, row, strict=True))
            shares = {dotted(item["path"]): sum(by_column[name] for name in column_names(item)) for item in variables}
            importance[objective] = dict(sorted(shares.items(), key=lambda pair: -pair[1]))
        return importance

    def plot(self) -> "Figure":
        """The front, before the other complete trials, as a matplotlib figure."""
        from torchmocsop.monitoring.plots import plot_front

        goals, front = self._scheduler.settings.goals, self.front
        on_front = set(map(id, front))
        others = self._values(
            [trial for trial in self.trials if trial.state == "complete" and id(trial) not in on_front]
        )
        return plot_front(self._values(front), names=goals.names, maximize=goals.maximize, dominated=others)

    def plot_importance(self) -> "Figure":
        """`importance`, as a matplotlib figure."""
        from torchmocsop.monitoring.plots import plot_importance

        return plot_importance(self.importance())

    def to_csv(self, path: PathLike) -> None:
        """Write one row per trial, with its parameters and metrics. The column `front` marks the front."""
        tables.write_csv(Path(path).expanduser(), *self._table())

    def to_dataframe(self) -> "DataFrame":
        """The table of `to_csv`. Needs the extra `pandas`."""
        with needs_extra("pandas"):
            from pandas import DataFrame

        header, rows = self._table()
        return DataFrame(rows, columns=header)

    def _table(self) -> tuple[list[str], list[list[Any]]]:
        return tables.table(self._scheduler.settings, self._scheduler.state.finished.values(), self.front)

    def _values(self, trials: list[Trial]) -> Tensor:
        names = self._scheduler.settings.goals.names
        return as_tensor([[float(trial.metrics[name]) for name in names] for trial in trials]).reshape(-1, len(names))

    def _running_number(self, trial: Trial | int) -> int:
        number = trial.number if isinstance(trial, Trial) else trial
        if not isinstance(number, Integral) or number not in self._scheduler.running:
            raise ValueError(
                "trial must come from ask() and be told once, or not at all if report() has stopped it; "
                f"{list(self._scheduler.running)} are running, got {number!r}"
            )
        return int(number)

    def _finish(self, number: int, outcome: Outcome) -> Trial:
        try:
            return self._scheduler.finish(number, outcome)
        finally:
            self._scheduler.release()


def study_of(scheduler: Scheduler) -> Study:
    """The public face of a scheduler."""
    study = Study.__new__(Study)
    study._scheduler = scheduler
    return study
