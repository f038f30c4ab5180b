"""What may differ between a stored study and the call that resumes it."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from torchmocsop._checks import shown
from torchmocsop._warn import warn
from torchmocsop.storage.trial_log import Header
from torchmocsop.tuning.nesting import dotted

_MOST_CHANGES_SHOWN = 10


def check_resumable(path: Path, stored: Header, wanted: Header) -> None:
    """Refuse another study, and say in one warning how this one's space has changed."""
    for key in ("objectives", "limits", "seed"):
        old, new = stored[key], wanted[key]
        if old != new:
            if isinstance(old, dict):
                name = next(name for name in {**new, **old} if old.get(name) != new.get(name))
                key, old, new = f"{key}[{name!r}]", old.get(name), new.get(name)
            raise _another_study(path, f"{key} is {old!r} there and {new!r} here")
    old, new = _entries(stored), _entries(wanted)
    if old.keys().isdisjoint(new):
        raise _another_study(path, f"its space has {shown(list(old))}, and this one has {shown(list(new))}")
    changes = [f"{name!r} is new" for name in new if name not in old]
    changes += [f"{name!r} is gone" for name in old if name not in new]
    changes += [f"{name!r} {_change(old[name], new[name])}" for name in new if new[name] != old.get(name, new[name])]
    if None is not stored["max_steps"] != wanted["max_steps"] is not None:
        changes.append(f"max_steps went from {stored['max_steps']} to {wanted['max_steps']}")
    if changes:
        rest = len(changes) - _MOST_CHANGES_SHOWN
        listed = "; ".join(changes[:_MOST_CHANGES_SHOWN]) + (f"; and {rest} more" if rest > 0 else "")
        warn(f"the space of {path.parent} has changed: {listed}. Earlier trials are kept, and still inform the search")


def _another_study(path: Path, difference: str) -> ValueError:
    advice = "Repeat the original call to resume it, or give a new log_dir."
    return ValueError(f"{path} holds another study: {difference}. {advice}")


def _entries(header: Header) -> dict[str, dict[str, Any]]:
    """Variables and constants by name. Conditions hold labels, so that a choice's new index is no change."""
    entries = {name: dict(entry) for name, entry in header["space"].items()}
    for entry in entries.values():
        if "when" in entry:
            entry["when"] = {
                parent: {entries[parent]["choices"][code] if "choices" in entries[parent] else code for code in codes}
                for parent, codes in entry["when"].items()
            }
    return entries | {dotted(item["path"]): item for item in header["layout"] if "constant" in item}


def _change(old: Mapping[str, Any], new: Mapping[str, Any]) -> str:
    if _spelt(old) == _spelt(new) and old.get("when") != new.get("when"):
        return "has another condition"
    if "choices" not in old or "choices" not in new:
        return f"went from {_spelt(old)} to {_spelt(new)}"
    parts = []
    for verb, before, after in (("gained", old, new), ("lost", new, old)):
        if labels := sorted(set(after["choices"]) - set(before["choices"])):
            parts.append(f"{verb} {', '.join(labels)[:200]}")
    return " and ".join(parts) or "has its choices in another order"


def _spelt(entry: Mapping[str, Any]) -> str:
    if "constant" in entry:
        return str(entry["constant"][:200])
    if "choices" in entry:
        return f"Choice([{', '.join(entry['choices'])[:200]}])"
    step = "" if entry["step"] == (1 if entry["type"] == "Int" else None) else f", step={entry['step']}"
    return f"{entry['type']}({entry['low']}, {entry['high']}{', log=True' * entry['log']}{step})"
