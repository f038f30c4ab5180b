"""An optimization's progress as plain data, and back."""

from collections.abc import Mapping
from itertools import zip_longest
from typing import Any

import torch
from torch import Tensor

from torchmocsop._checks import CPU, shown
from torchmocsop._warn import warn
from torchmocsop.algorithm.pareto.best import BestSet, concatenate
from torchmocsop.algorithm.population import Population
from torchmocsop.evaluation.batch import Values
from torchmocsop.evaluation.reader import Layout
from torchmocsop.runtime.convergence import Convergence
from torchmocsop.runtime.optimization import Optimization, Progress
from torchmocsop.runtime.settings import Settings
from torchmocsop.storage.files import check_format, stamped, unpacking
from torchmocsop.storage.migration import migrated

COUNTERS = ("n_told", "asked", "n_evals", "n_grad_evals", "has_failed", "n_constraints", "seed")


def dump(optimization: Optimization) -> dict[str, Any]:
    """All progress, as primitives and copies on the CPU."""
    progress, settings, best = optimization.progress, optimization.settings, optimization.progress.best
    first_open = progress.n_told * settings.runs
    content = {
        "settings": settings.identity(),
        "objective": settings.objective,
        "is_problem": settings.is_problem,
        "bounds": [settings.lower, settings.upper],
        "device": settings.lower.device.type,
        "search": optimization.search.dump(progress.state),
        "random": progress.random,
        "told": Values.joined(progress.told)._asdict() if progress.told else None,
        "ahead": {place: list(values) for place, values in sorted(progress.ahead.items()) if place >= first_open},
        "layout": optimization.reader.layout._asdict(),
        "equality_tol": settings.equality_tol,
        "variables": settings.encoding and settings.encoding.to_plain(),
        "convergence": progress.convergence and progress.convergence.to_plain(),
        "n_failed": progress.n_failed,
        "batches": progress.batches,
        **{name: getattr(progress, name) for name in COUNTERS},
        "best_kept": [run._asdict() for run in best.kept] if best else [],
        "best_pending": concatenate(best.pending)._asdict() if best and best.pending else None,
    }
    return stamped(copied(content, CPU))


def load(optimization: Optimization, stored: object, source: str) -> None:
    """Put stored progress in place, or refuse it by the name `source` and change nothing."""
    content = check_format(stored, source)
    device = optimization.settings.lower.device
    with unpacking(source):
        content = migrated(content, optimization.settings.preset)
        if differences := _differences(content, optimization.settings):
            raise ValueError(f"{source} belongs to another problem or other settings: {'; '.join(differences)}")
        same_stream = content["device"] == device.type
        if same_stream:
            optimization.generator.set_state(content["random"].cpu())
        else:
            optimization.generator.manual_seed((content["seed"] + content["n_evals"]) % 2**64)
        progress = Progress(
            random=optimization.generator.get_state(),
            state=optimization.search.restore(content["search"]),
            told=() if content["told"] is None else (Values(**copied(content["told"], device)),),
            ahead={place: (f, g) for place, (f, g) in copied(content["ahead"], device).items()},
            convergence=content["convergence"] and Convergence.from_plain(copied(content["convergence"], CPU)),
            n_failed=copied(content["n_failed"], device),
            best=_best_set(content, optimization.settings),
            batches=content.get("batches"),
            **{name: content[name] for name in COUNTERS},
        )
        _check_parts(progress, optimization.settings)
        layout = Layout(**content["layout"])
        layout = layout._replace(names=optimization.settings.objective_names or layout.names)
        if optimization.batches and content.get("batches"):
            optimization.batches.seek(content["batches"])
    optimization.progress, optimization.reader.layout = progress, layout
    if not same_stream:
        warn(
            f"{source} was made on {content['device']}, whose random stream cannot be continued on {device.type}; "
            "the search goes on from the same points with other random numbers"
        )


def copied(value: Any, device: torch.device) -> Any:
    """Nested plain data with each tensor replaced by an ordinary copy on `device`."""
    if isinstance(value, Tensor):
        with torch.inference_mode(False):
            return value.detach().to(device, copy=True)
    if isinstance(value, Mapping):
        return {key: copied(item, device) for key, item in value.items()}
    return [copied(item, device) for item in value] if isinstance(value, list) else value


def _differences(content: Mapping[str, Any], settings: Settings) -> list[str]:
    theirs, ours = content["settings"], settings.identity()
    compared = [name for name in ours if theirs["preset"] == ours["preset"] or not name.startswith("preset.")]
    found = [
        f"{name} is {shown(theirs[name])} there and {shown(ours[name])} here"
        for name in compared
        if theirs[name] != ours[name]
    ]
    # The name of a plain function is no proof: it may have been wrapped, or mended under a new name.
    name, is_problem = content["objective"], content["is_problem"]
    if is_problem and settings.is_problem and name != settings.objective:
        found.insert(0, f"the problem is {name} there and {settings.objective} here")
    # Objectives may be renamed, but a name that moves would take its values to another column.
    old, new = list(content["layout"]["names"] or ()), list(settings.objective_names or ())
    if any(there != here and here in old for there, here in zip(old, new, strict=False)):
        found.append(f"the objectives are {shown(old)} there and {shown(new)} here")
    if content["layout"]["n_equalities"] and content["equality_tol"] != settings.equality_tol:
        found.append(f"equality_tol is {content['equality_tol']} there and {settings.equality_tol} here")
    if content["variables"] != (variables := settings.encoding and settings.encoding.to_plain()):
        found.append(_changed_variable(content["variables"], variables))
    elif (theirs["n_var"], theirs["dtype"]) == (ours["n_var"], ours["dtype"]):
        there, here = torch.stack(content["bounds"], 1).cpu(), torch.stack([settings.lower, settings.upper], 1).cpu()
        for index in (there != here).any(1).nonzero()[:1].flatten().tolist():
            found.append(
                f"the bounds of variable {index} are {there[index].tolist()} there and {here[index].tolist()} here"
            )
    return found


def _changed_variable(theirs: Any, ours: Any) -> str:
    if theirs is None or ours is None:
        return "one has variables and the other bounds"
    for there, here in zip_longest(theirs["variables"], ours["variables"]):
        if there != here:
            return f"a variable is {there!s:.200} there and {here!s:.200} here"
    return "the variables are a dict in one and a list in the other"


def _best_set(content: Mapping[str, Any], settings: Settings) -> BestSet | None:
    if settings.keep_best is None:
        return None
    device = settings.lower.device
    kept = tuple(Population(**copied(run, device)) for run in content["best_kept"])
    if content["best_pending"] is None:
        return BestSet(settings.keep_best, kept)
    pending = Population(**copied(content["best_pending"], device))
    return BestSet(settings.keep_best, kept, (pending,), pending.f.shape[1])


def _check_parts(progress: Progress, settings: Settings) -> None:
    expected: list[tuple[Tensor, tuple[int, ...]]] = [(progress.n_failed, (settings.runs,))]
    expected += [(told.f, (settings.runs, progress.n_told, settings.n_obj)) for told in progress.told]
    if not all(isinstance(getattr(progress, name) or 0, int) for name in COUNTERS):
        raise TypeError("a counter is not an integer")
    for tensor, shape in expected:
        if tensor.shape != shape:
            raise RuntimeError(f"a tensor has shape {tuple(tensor.shape)} where {shape} belongs")
