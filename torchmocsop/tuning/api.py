"""`tune`: a whole search in one call."""

import math
from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from typing import Any

from torchmocsop._checks import integer, seconds
from torchmocsop._warn import warn
from torchmocsop.storage.files import PathLike
from torchmocsop.tuning.budget import Budget
from torchmocsop.tuning.executors import Workers
from torchmocsop.tuning.goals import Limits
from torchmocsop.tuning.opening import Known, PerObjective, open_study
from torchmocsop.tuning.runner import Runner
from torchmocsop.tuning.state import Allowed
from torchmocsop.tuning.study import Study, study_of
from torchmocsop.tuning.worker import Objective


def tune(
    objective: Objective,
    space: Mapping[str, Any],
    *,
    objectives: Mapping[str, str],
    max_trials: int | None = None,
    max_total_steps: int | None = None,
    max_time: float | None = None,
    max_steps: int | None = None,
    trial_timeout: float | None = None,
    max_failure_streak: int | None = 10,
    limits: Limits | None = None,
    allowed: Allowed | None = None,
    initial: Iterable[Known] | None = None,
    seed: int | None = None,
    log_dir: PathLike | None = None,
    reference_point: PerObjective | None = None,
    executor: Executor | None = None,
    max_concurrent: int | None = None,
    progress: bool | None = None,
) -> Study:
    """Search `space` for the best trade-offs among `objectives`. No configuration is proposed twice.

    Args:
        objective: From a dict of parameters to a dict of metrics, to their values in the order of `objectives`, or to
            None after calls of `report`. If it raises, that trial fails and the rest go on.
        space: A `Float`, `Int`, `Choice` or `Binary`, a constant, or a dict of these, for each name. A choice or
            constant that a trial changes is put back, if it is made of lists, dicts, sets, arrays, tensors, modules,
            dataclasses or namespaces, with at most 20,000 objects and two million numbers. Of trials that run at the
            same time, all but one get copies: of plain data always, and of arrays and modules once one was changed.
        objectives: "min" or "max" for each metric to optimise.
        max_trials: Trials, counting stopped and failed ones and those of earlier runs in `log_dir`.
        max_total_steps: Reports of all trials, counted likewise. A trial starts only if a whole training still fits:
            `max_steps`, or else the longest so far. A complete trial that never reported counts as `max_steps`.
        max_time: Seconds of this call after which no trial starts. Running trials finish.
        max_steps: The reports of a whole training. Giving it turns early stopping on.
        trial_timeout: Seconds after which a trial is killed and counts as failed. Each trial then runs in a process of
            its own, so what it does to the program's variables is lost. That process is forked on Linux until CUDA is
            in use, and else spawned, which needs an objective that can be imported. Threads cannot do this.
        max_failure_streak: After this many like failures in a row, or three times as many if the search has got over
            that error before, the quickest complete trial is run again, unrecorded. If that fails too, the search
            stops, and the next call retries the streak. None goes on whatever fails, also at the start.
        limits: `(low, high)` for each metric that must stay in a range, with None for an open end.
        allowed: From parameters to whether they may be tried. It is called for many candidates, so keep it cheap.
        initial: Configurations to try first, or `(params, metrics)` pairs that need no call.
        seed: Fixes the proposals of a serial search. None draws one, or takes the one in `log_dir`.
        log_dir: The folder for the trial log and TensorBoard. A study found there is resumed, also in a changed space.
        reference_point: For the logged hypervolume. By default it is fixed from the first trials.
        executor: Runs the trials. It stays open afterwards. A Dask client may stand for its executor.
        max_concurrent: Trials in flight on `executor`. By default, as many as it has workers.
        progress: Show a bar. None does so on a terminal.

    Raises:
        TuningError: If the first trials all fail, if trials fail whatever their parameters, or if the executor does.
    """
    if not callable(objective):
        raise TypeError(f"objective must be a function from parameters to metrics, got {objective!r}")
    budget = Budget(max_trials, max_total_steps, max_time, max_steps)
    if trial_timeout is not None and (trial_timeout := seconds(trial_timeout, "trial_timeout")) == 0:
        raise ValueError("trial_timeout must be a positive number of seconds, or None for no limit, got 0")
    patience = None if max_failure_streak is None else integer(max_failure_streak, "max_failure_streak", 1)
    workers = Workers(executor, max_concurrent, None if trial_timeout == math.inf else trial_timeout, objective)
    scheduler = open_study(space, objectives, limits, initial, seed, log_dir, reference_point, max_steps, allowed)
    with budget.progress_bar(scheduler.state.spent, progress) as bar:
        exhausted = Runner(scheduler, objective, workers, budget, patience, bar).run()
    study = study_of(scheduler)
    if exhausted:
        count = f"{scheduler.state.spent.trials}{'' if budget.trials is None else f' of {budget.trials}'} trials"
        cause = "every configuration has been tried" if allowed is None else "no other allowed configuration was found"
        warn(f"{cause}: stopping after {count}")
    if (front := study.front) and not any(trial.feasible for trial in study.trials):
        warn("no trial met the limits; the front holds those that came closest")
    elif front and all(scheduler.settings.goals.is_penalty(trial.metrics) for trial in front):
        warn("every trial on the front has an objective of magnitude 1e30 or more, which counts as a penalty")
    elif study.trials and not front:
        warn("no trial ran to its end, so the front is empty")
    return study
