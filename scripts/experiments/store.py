"""Finished runs on disk: one file for each instance, method, budget and seed. Several processes may share a folder."""

import hashlib
import json
import os
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np
from filelock import FileLock

from experiments.catalog import Instance
from experiments.methods import Method, identity

FORMAT = 1


@dataclass(frozen=True)
class Record:
    """A score has one value per run. `details` are arrays for plots, and `settings` what else shaped the runs."""

    fronts: list[np.ndarray]
    scores: dict[str, np.ndarray]
    details: dict[str, np.ndarray]
    settings: dict[str, object]

    @property
    def runs(self) -> int:
        return len(self.fronts)

    def median(self, metric: str) -> float:
        return float(np.median(self.scores[metric]))

    def median_run(self, metric: str) -> int:
        return int(np.argsort(self.scores[metric])[self.runs // 2])


@dataclass(frozen=True)
class Store:
    """The records of one seed."""

    folder: Path
    seed: int

    def save(self, instance: Instance, method: Method, record: Record) -> None:
        path = self._path(instance, method)
        path.parent.mkdir(parents=True, exist_ok=True)
        about = {**self._key(instance, method), "runs": record.runs, "settings": record.settings}
        arrays = {
            **{f"front/{run}": front for run, front in enumerate(record.fronts)},
            **{f"score/{name}": values for name, values in record.scores.items()},
            **{f"detail/{name}": values for name, values in record.details.items()},
        }
        # A reader sees the whole file or none of it.
        draft = path.with_suffix(f".{os.getpid()}.part")
        with draft.open("wb") as file:
            np.savez(file, about=json.dumps(about), **arrays)
        draft.replace(path)

    def load(self, instance: Instance, method: Method) -> Record | None:
        path = self._path(instance, method)
        if not path.is_file():
            return None
        about = _about(path)
        with np.load(path) as arrays:

            def group(prefix: str) -> dict[str, np.ndarray]:
                return {name.removeprefix(prefix): arrays[name] for name in arrays if name.startswith(prefix)}

            return Record(list(group("front/").values()), group("score/"), group("detail/"), about["settings"])

    def saved_runs(self, instance: Instance, method: Method) -> int:
        path = self._path(instance, method)
        return _about(path)["runs"] if path.is_file() else 0

    def discard(self, instance: Instance, method: Method) -> None:
        self._path(instance, method).unlink(missing_ok=True)

    def saved_presets(self, instance: Instance) -> Iterator[dict[str, object]]:
        """The `identity` of each preset that has a record of this instance."""
        for path in sorted((self.folder / "presets").glob(f"{instance.problem}-M{instance.n_obj}-*.npz")):
            about = _about(path)
            if (about["format"], about["seed"], about["instance"]) == (FORMAT, self.seed, asdict(instance)):
                yield about["method"]

    def claim(self, instance: Instance, method: Method) -> FileLock:
        """Held while the instance is being run. The system releases it if the process dies."""
        (self.folder / "claims").mkdir(parents=True, exist_ok=True)
        return FileLock(self.folder / "claims" / self._path(instance.any_budget(), method).stem)

    def _key(self, instance: Instance, method: Method) -> dict[str, object]:
        return {"format": FORMAT, "seed": self.seed, "instance": asdict(instance), "method": identity(method)}

    def _path(self, instance: Instance, method: Method) -> Path:
        digest = hashlib.sha256(json.dumps(self._key(instance, method), sort_keys=True).encode()).hexdigest()[:16]
        kind = "peers" if isinstance(method, str) else "presets"
        return self.folder / kind / f"{instance.problem}-M{instance.n_obj}-{digest}.npz"


def _about(path: Path) -> dict:
    with np.load(path) as arrays:
        return json.loads(str(arrays["about"]))
