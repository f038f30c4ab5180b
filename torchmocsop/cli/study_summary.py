"""The summary of a study, for people and as JSON."""

import json
import shlex
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from torchmocsop.cli.errors import refusals_as_usage_errors
from torchmocsop.cli.summary import emit, table, without_infinities
from torchmocsop.tuning import Study, Trial

_STATES = ("complete", "stopped", "failed")
_MOST_TRIALS, _MOST_PARAMETERS = 20, 5


def show(folder: Path, weights: Sequence[float] | None, *, as_json: bool) -> None:
    with refusals_as_usage_errors():
        study = Study.load(folder)
    report(study, folder, weights, as_json=as_json)


def report(study: Study, folder: Path, weights: Sequence[float] | None, *, as_json: bool) -> None:
    trials, front, importance = study.trials, study.front, None
    with refusals_as_usage_errors():
        pick = study.pick(weights) if front else None
    with suppress(ValueError):  # Too few trials.
        importance = study.importance()
    facts = {
        "n_trials": len(trials),
        **{f"n_{state}": sum(trial.state == state for trial in trials) for state in _STATES},
        "n_steps": sum(trial.steps for trial in trials),
        "objectives": study.objectives,
        "feasible": any(trial.feasible for trial in front),
        "front_size": len(front),
        "front": list(map(_trial_facts, front)),
        "pick": None if pick is None else {**_trial_facts(pick), "weights": weights},
        "importance": importance,
        "seed": study.seed,
        "log_dir": str(folder),
    }
    emit(json.dumps(without_infinities(facts)) if as_json else "\n".join(_lines(facts)))


def _trial_facts(trial: Trial) -> dict[str, Any]:
    return {"number": trial.number, "params": _as_json(trial.params), "metrics": trial.metrics}


def _as_json(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(key): _as_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_as_json, value))
    return value if value is None or isinstance(value, str | int | float) else _text(value)


def _text(value: Any) -> str:
    return f"{value:.6g}" if isinstance(value, float) else str(getattr(value, "__name__", value))[:200]


def _lines(facts: dict[str, Any]) -> list[str]:
    counts = ", ".join(f"{facts[f'n_{state}']:,} {state}" for state in _STATES if facts[f"n_{state}"])
    rows = [("Trials", f"{facts['n_trials']:,}" + f" ({counts})" * bool(counts))]
    rows += [("Steps", f"{facts['n_steps']:,}")] if facts["n_steps"] else []
    unmet = "; none met the limits, and these came closest" * bool(facts["front"] and not facts["feasible"])
    rows += [("Front", f"{facts['front_size']:,}{unmet}"), ("Seed", str(facts["seed"])), ("Folder", facts["log_dir"])]
    lines, objectives = table(rows), facts["objectives"]
    if pick := facts["pick"]:
        head = ["Trial", *(f"{name} ({direction})" for name, direction in objectives.items())]
        body = [[str(t["number"]), *(_text(t["metrics"][name]) for name in objectives)] for t in facts["front"]]
        lines += ["", *table([head, *body[:_MOST_TRIALS]])]
        lines += [f"and {len(body) - _MOST_TRIALS:,} more (--json has them all)"] * (len(body) > _MOST_TRIALS)
        title = "Knee" if pick["weights"] is None else f"Best for weights {' '.join(map(_text, pick['weights']))}"
        values = [*((name, pick["metrics"][name]) for name in objectives), *pick["params"].items()]
        lines += ["", f"{title}: trial {pick['number']}", *table([(name, _text(v)) for name, v in values], "  ")]
    if facts["importance"]:
        rows = [
            (objective, ", ".join(f"{name} {share:.0%}" for name, share in list(shares.items())[:_MOST_PARAMETERS]))
            for objective, shares in facts["importance"].items()
        ]
        lines += ["", "Importance", *table(rows, "  ")]
    return [*lines, "", f"See the curves with: tensorboard --logdir {shlex.quote(facts['log_dir'])}"]
