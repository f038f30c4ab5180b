"""Studies pickled by release 0.1, which stored their attributes."""

from typing import Any

from torchmocsop.space.space import Space


def migrated_study(state: dict[str, Any]) -> dict[str, Any]:
    variables = dict(zip(state["_space"].names, state["_space"].parameters, strict=True))
    space, goals = Space(variables), state["_goals"]
    records = [{"number": -1, "codes": c, "state": "lost", "metrics": {}} for c in state["_times_lost"].elements()]
    for trial in state["_trials"]:
        kept = {key: getattr(trial, key) for key in ("number", "state", "metrics", "error", "seconds")}
        given = trial.state == "complete" and trial.seconds is None
        records.append({**kept, "codes": space.encode(trial.params, "params"), "given": given})
    return {
        "space": variables,
        "objectives": {name: "max" if flag else "min" for name, flag in zip(goals.names, goals.maximize, strict=True)},
        "limits": goals.limits,
        "reference_point": getattr(state["_board"], "_reference", None),
        "records": records,
        **{key.lstrip("_"): state[key] for key in ("seed", "log_dir", "_running", "_queue", "_next_number")},
    }
