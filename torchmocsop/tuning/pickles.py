"""The state of a pickled study: its settings and its records. Unpickling leaves its folder alone."""

from typing import Any

from torchmocsop.storage.trial_log import Record
from torchmocsop.tuning.folder import StudyFolder
from torchmocsop.tuning.goals import Goals
from torchmocsop.tuning.nesting import KeyPath
from torchmocsop.tuning.opening import trials_folder
from torchmocsop.tuning.reporting import LearningCurve
from torchmocsop.tuning.scheduler import Running, Scheduler, header_of
from torchmocsop.tuning.search_space import SearchSpace
from torchmocsop.tuning.state import Settings, StudyState


def pickled_state(scheduler: Scheduler) -> dict[str, Any]:
    settings, state, folder = scheduler.settings, scheduler.state, scheduler.folder
    return {
        "header": header_of(settings),
        "leaves": settings.space.leaves,
        "allowed": settings.allowed,
        "trials_folder": settings.trials_folder,
        "log_dir": None if folder is None else folder.path,
        "reference_point": None if folder is None else folder.reference_point,
        "records": [record._asdict() for record in state.records],
        "retry": state.retry,
        "running": {number: (running.codes, running.curve.reports) for number, running in scheduler.running.items()},
        "queue": scheduler.queue,
        "next_number": state.next_number,
    }


def unpickled(state: dict[str, Any]) -> Scheduler:
    header, leaves, path = state["header"], state["leaves"], state["log_dir"]
    space = SearchSpace.stored(header) if leaves is None else SearchSpace.defined(leaves)
    space.described["space"] = header["space"]  # The label of a choice need not survive pickling.
    goals = Goals(header["objectives"], header["limits"])
    settings = Settings(space, goals, header["seed"], header["max_steps"], state["allowed"], state["trials_folder"])
    known = StudyState(settings, [Record(**record) for record in state["records"]], state["retry"])
    known.next_number = state["next_number"]
    folder = None if path is None else StudyFolder(path, None, settings, state["reference_point"])
    scheduler = Scheduler(settings, known, folder)
    scheduler.queue = list(state["queue"])
    for number, (codes, reports) in state["running"].items():
        scheduler.running[number] = Running(codes, curve := LearningCurve(goals))
        for report in reports:
            curve.add(report, None)
    return scheduler


def migrated(old: dict[str, Any]) -> dict[str, Any]:
    """Release 0.1 pickled a study's attributes."""
    variables = zip(old["_space"].names, old["_space"].parameters, strict=True)
    leaves: dict[KeyPath, Any] = {(name,): variable for name, variable in variables}
    space, folder = SearchSpace.defined(leaves), trials_folder(old["log_dir"])
    header = header_of(Settings(space, old["_goals"], old["seed"], None, None, folder))
    records = [Record(header, -1, "lost", space.to_store(codes), {}) for codes in old["_times_lost"].elements()]
    for t in old["_trials"]:
        params, given = space.to_store(space.encode(t.params, "params")), t.state == "complete" and t.seconds is None
        records.append(Record(header, t.number, t.state, params, t.metrics, t.error, t.seconds, given))
    return {
        "header": header,
        "leaves": leaves,
        "allowed": None,
        "trials_folder": folder,
        "log_dir": old["log_dir"],
        "reference_point": getattr(old["_board"], "_reference", None),
        "records": [record._asdict() for record in records],
        "retry": (),
        "running": {number: (codes, []) for number, (_, codes, _) in old["_running"].items()},
        "queue": old["_queue"][::-1],
        "next_number": old["_next_number"],
    }
