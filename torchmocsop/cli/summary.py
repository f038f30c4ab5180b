"""The summary of a result, for people and as JSON."""

import json
import math
import re
import shlex
import sys
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from statistics import median_low
from typing import Any

from torchmocsop import Result

_MOST_NUMBERS = 12
_EARLY_ENDS = {"tol": "; the front ceased to improve", "exhausted": "; every point of the space was evaluated"}


def facts(result: Result, folder: Path) -> dict[str, Any]:
    """Plain values. The indicators and `front_size` are medians over the runs."""
    return {
        **asdict(result.quality()),
        "n_evals": result.n_evals,
        "n_grad_evals": result.n_grad_evals,
        "n_failed": result.n_failed,
        "feasible": result.feasible,
        "stopped_by": result.stopped_by,
        "front_size": median_low(len(run.f) for run in result.runs),
        "n_obj": result.f.shape[1],
        "n_var": result.x.shape[1],
        "objective_names": list(result.objective_names),
        "constraint_names": list(result.constraint_names),
        "maximize": list(result.maximize),
        "preset": result.preset,
        "runs": len(result.runs),
        "seed": result.seed,
        "log_dir": str(folder),
    }


def report(facts: dict[str, Any], *, as_json: bool) -> None:
    if as_json:
        emit(json.dumps(without_infinities(facts), default=str))
        return
    lines = table(_rows(facts))
    if facts.get("pick"):
        lines += ["", *_pick_lines(facts)]
    emit("\n".join([*lines, "", f"See the curves with: tensorboard --logdir {shlex.quote(facts['log_dir'])}"]))


def emit(text: str) -> None:
    """Print, whatever the terminal's encoding and whether or not anyone still reads."""
    encoding = sys.stdout.encoding or "utf-8"
    with suppress(BrokenPipeError):
        print(text.encode(encoding, "backslashreplace").decode(encoding))


def table(rows: Sequence[Sequence[str]], indent: str = "") -> list[str]:
    """Lines with aligned columns. Control characters, which a terminal would obey, are written as escapes."""
    cells = [["".join(c if c.isprintable() else ascii(c)[1:-1] for c in cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return [indent + "  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]


def _rows(facts: dict[str, Any]) -> list[tuple[str, str]]:
    several = facts["runs"] > 1
    sizes = f"{_counted(facts['n_obj'], 'objective')}, {_counted(facts['n_var'], 'variable')}"
    evaluations = f"{facts['n_evals']:,}" + " per run" * several
    evaluations += f" in {facts['seconds']:,.1f} s" if "seconds" in facts else ""
    evaluations += f", {facts['n_grad_evals']:,} with gradients" if facts["n_grad_evals"] else ""
    evaluations += f"; {facts['n_failed']:,} failed" + " in all" * several if facts["n_failed"] else ""
    evaluations += _EARLY_ENDS.get(facts["stopped_by"], "")
    front = _counted(facts["front_size"], "point")
    if facts["n_failed"] == facts["n_evals"] * facts["runs"]:
        front = "empty: no evaluation succeeded"
    elif not facts["feasible"]:
        front = f"nothing feasible was found; kept the {front} of least violation"
    rows = [("Search", f"{sizes}, preset {facts['preset']}, seed {facts['seed']}")]
    rows += [("Runs", f"{facts['runs']}; the front's size and figures are their medians")] if several else []
    rows += [("Evaluations", evaluations), ("Front", front)]
    rows += [
        (name, f"{facts[key]:.5g}") for key, name in (("igd", "IGD"), ("igd_plus", "IGD+")) if facts[key] is not None
    ]
    if facts["hv"] is not None and facts["feasible"]:
        notes = ["normalised"] if facts["hv_normalized"] else []
        notes += [] if facts["hv_exact"] else ["estimated"]
        notes += [f"reference point {_values(facts['reference_point'])}"] if facts["reference_point"] else []
        rows.append(("HV", f"{facts['hv']:.5g}" + (f" ({', '.join(notes)})" if notes else "")))
    return [*rows, ("Run folder", facts["log_dir"])]


def _pick_lines(facts: dict[str, Any]) -> list[str]:
    pick, names, maximize = facts["pick"], facts["objective_names"], facts["maximize"]
    title = "Knee" if pick["weights"] is None else f"Best for weights {_values(pick['weights'])}"
    rows = [
        (name + " (max)" * flag, f"{value:.6g}") for name, flag, value in zip(names, maximize, pick["f"], strict=True)
    ]
    if all(re.fullmatch(r"[gh]\d+", name) for name in facts["constraint_names"]):
        rows += [(name, _values(pick[key])) for name, key in (("constraints", "g"), ("equalities", "h")) if pick[key]]
    else:
        rows += zip(facts["constraint_names"], map(_value, pick["g"] + pick["h"]), strict=True)
    rows += [(name, _value(value)) for name, value in pick.get("params", {"x": pick["x"]}).items()]
    return [f"{title}: row {pick['row']} of the front, counting from 0", *table(rows, "  ")]


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + "s" * (count != 1)


def _value(value: Any) -> str:
    if isinstance(value, list):
        if value and all(isinstance(item, bool) for item in value):
            return (
                f"{sum(value):,} of {len(value):,} are on: {_values(place for place, bit in enumerate(value) if bit)}"
            )
        return _values(value)
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def _values(values: Iterable[Any]) -> str:
    texts = [f"[{_value(value)}]" if isinstance(value, list) else _value(value) for value in values]
    rest = len(texts) - _MOST_NUMBERS
    return " ".join(texts[:_MOST_NUMBERS]) + (f" and {rest:,} more (--json has them all)" if rest > 0 else "")


def without_infinities(value: Any) -> Any:
    """JSON has no infinities, so they become null."""
    if isinstance(value, dict):
        return {key: without_infinities(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [without_infinities(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
