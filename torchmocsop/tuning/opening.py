"""Makes a study's scheduler: from a call's arguments, or from a folder alone."""

import math
import secrets
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from torchmocsop._checks import integer, shown
from torchmocsop.space.space import Codes
from torchmocsop.storage.files import PathLike, local_folder
from torchmocsop.storage.trial_log import TrialLog
from torchmocsop.tuning.folder import StudyFolder
from torchmocsop.tuning.goals import Goals, Limits
from torchmocsop.tuning.nesting import leaves_of
from torchmocsop.tuning.resuming import check_resumable
from torchmocsop.tuning.scheduler import Scheduler, header_of
from torchmocsop.tuning.search_space import SearchSpace
from torchmocsop.tuning.state import Allowed, Settings, StudyState

Known = Mapping[str, Any] | tuple[Mapping[str, Any], Any]
PerObjective = Mapping[str, float] | Sequence[float]


def open_study(
    space: Mapping[str, Any],
    objectives: Mapping[str, str],
    limits: Limits | None,
    initial: Iterable[Known] | None,
    seed: int | None,
    log_dir: PathLike | None,
    reference_point: PerObjective | None,
    max_steps: int | None,
    allowed: Allowed | None,
) -> Scheduler:
    """Every argument is checked before anything is written."""
    searched, goals = SearchSpace.defined(leaves_of(space)), Goals(objectives, limits)
    seed = None if seed is None else integer(seed, "seed", -math.inf)
    max_steps = None if max_steps is None else integer(max_steps, "max_steps", 1)
    if allowed is not None and not callable(allowed):
        raise TypeError(f"allowed must be a function from parameters to True or False, got {shown(allowed)}")
    reference = None if reference_point is None else goals.per_objective("reference_point", reference_point, math.nan)
    known = _check_initial(initial, searched, goals)
    log = None if log_dir is None else TrialLog(local_folder(log_dir))
    stored = None if log is None else log.header
    if seed is None:
        seed = secrets.randbits(32) if stored is None else stored["seed"]
    settings = Settings(
        searched, goals, seed, max_steps, allowed, trials_folder(None if log is None else log.path.parent)
    )
    if log is not None and stored is not None:
        check_resumable(log.path, stored, header_of(settings))
    scheduler = _scheduler(settings, log, reference)
    scheduler.begin(known, is_new=stored is None)
    return scheduler


def load_study(folder: PathLike) -> Scheduler:
    path = local_folder(folder, "folder")
    log = TrialLog(path)
    if (header := log.header) is None:
        raise FileNotFoundError(f"{path} holds no study: {log.path.name} is missing or empty")
    space, goals = SearchSpace.stored(header), Goals(header["objectives"], header["limits"])
    settings = Settings(space, goals, header["seed"], header["max_steps"], None, trials_folder(path))
    return _scheduler(settings, log, None)


def trials_folder(log_dir: Path | None) -> Path:
    return (log_dir or Path(tempfile.gettempdir(), f"torchmocsop-{secrets.token_hex(8)}")) / "trials"


def _scheduler(settings: Settings, log: TrialLog | None, reference: Sequence[float] | None) -> Scheduler:
    if log is None:
        return Scheduler(settings, StudyState(settings, [], []), None)
    folder = StudyFolder(log.path.parent, log, settings, reference)
    return Scheduler(settings, StudyState(settings, log.records, log.retry), folder)


def _check_initial(initial: Any, space: SearchSpace, goals: Goals) -> dict[Codes, dict[str, Any] | None]:
    known: dict[Codes, dict[str, Any] | None] = {}
    entries: Any = [initial] if isinstance(initial, Mapping) else () if initial is None else initial
    for index, entry in enumerate(entries):
        if isinstance(entry, tuple | list) and len(entry) == 2:
            metrics, fault = goals.read_result(entry[1])
            if fault is not None:
                raise ValueError(f"initial[{index}]: {fault}")
            known[space.encode(entry[0], f"initial[{index}]")] = metrics
        else:
            known.setdefault(space.encode(entry, f"initial[{index}]"), None)
    return known
