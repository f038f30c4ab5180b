"""A result as plain data, in a checkpoint or a pickle of any release."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from torch import Tensor

from torchmocsop._checks import CPU
from torchmocsop.space.encoding import Encoding
from torchmocsop.storage import files
from torchmocsop.storage.table import numbered

# Each run's own fields, the true front, the variables, and the fields that the runs share.
Parts = tuple[list[dict[str, Any]], Callable[[], Tensor | None], Encoding | None, dict[str, Any]]

_OWN = ("x", "f", "g", "h", "n_failed")
_SHARED = (
    "n_evals",
    "n_grad_evals",
    "generation",
    "preset",
    "seed",
    "objective_names",
    "constraint_names",
    "maximize",
    "reference_point",
    "metadata",
    "equality_tol",
    "aspirations",
    "stopped_by",
)
_SINCE_VERSION_3 = {"equality_tol": 1e-4, "aspirations": None, "stopped_by": None, "variables": None}


def to_plain(result: Any) -> dict[str, Any]:
    return {
        "runs": [{name: getattr(run, name) for name in _OWN} for run in result.runs],
        "pareto_front": result.pareto_front,
        "variables": result._encoding and result._encoding.to_plain(),
        **{name: getattr(result, name) for name in _SHARED},
    }


def from_plain(stored: Mapping[str, Any]) -> Parts:
    stored = {**_SINCE_VERSION_3, "constraint_names": numbered("g", stored["runs"][0]["g"]), **stored}
    runs = [{"h": run["g"][:, :0], **run} for run in stored["runs"]]
    front, dtype, encoding = stored["pareto_front"], runs[0]["x"].dtype, None
    if stored.get("given_variables"):
        encoding = Encoding(stored["given_variables"], dtype, CPU)
    elif stored["variables"]:
        encoding = Encoding.from_plain(stored["variables"], dtype, CPU)
    return runs, lambda: front, encoding, {name: stored[name] for name in _SHARED}


def from_pickle(state: dict[str, Any]) -> Parts:
    if "_known_front" in state:  # Release 0.1 pickled the fields.
        runs = [vars(run) for run in state["_runs"]] or [state]
        own = [{name: run[name] for name in _OWN if name in run} for run in runs]
        state = files.stamped({**state, "runs": own, "pareto_front": state["_known_front"]._source})
    return from_plain(files.check_format(state, "the pickled result"))


def checkpoint_in(folder: files.PathLike) -> Path:
    path = files.local_folder(folder, "folder") / files.CHECKPOINT
    if not path.is_file():
        raise FileNotFoundError(f"{folder} holds no result: it has no {files.CHECKPOINT}{_hint(path.parent)}")
    return path


def _hint(folder: Path) -> str:
    """What the user may have meant by a folder that has no checkpoint."""
    if (folder / files.TRIALS).is_file():
        return "; it holds a tuning study, which torchmocsop.tuning.Study opens"
    inside = max(folder.glob(f"*/{files.CHECKPOINT}"), key=lambda path: path.stat().st_mtime_ns, default=None)
    return "" if inside is None else f"; the newest run inside it is {inside.parent}"
