"""`trials.jsonl`: a header line, then one line per trial, each synced to disk as it is written."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from torchmocsop.space.space import INACTIVE, Codes, Space
from torchmocsop.space.variables import Choice, label
from torchmocsop.storage.files import DESCRIPTION, TRIALS

FORMAT, VERSION = "torchmocsop trials", 1


class Record(NamedTuple):
    """A trial as stored. The state "lost" marks one that was running when a worker pool broke."""

    number: int
    codes: Codes
    state: str
    metrics: dict[str, Any]
    error: str | None = None
    seconds: float | None = None
    given: bool = False  # the user supplied the metrics as a warm start


class TrialLog:
    """Reads what `folder` holds of this study into `records`. It writes nothing before `start` or `append`."""

    def __init__(self, folder: Path, space: Space, goals: Mapping[str, Any], seed: int | None) -> None:
        self.path, self._space = folder / TRIALS, space
        self._header = {"format": FORMAT, "version": VERSION, "seed": seed, **goals, "space": space.describe()}
        self.seed = seed
        self.records: list[Record] = []
        if not self.path.exists() and (folder / DESCRIPTION).exists():
            raise ValueError(f"log_dir must be a new folder or a study's, but {folder} holds an optimizer's run")
        content = self.path.read_bytes() if self.path.exists() else b""
        self._size = self._sound_size = len(content)
        self._missing_newline = bool(content) and not content.endswith((b"\n", b"\r"))
        lines = content.splitlines()
        if self._missing_newline and _is_torn(lines):
            self._sound_size -= len(lines.pop())
            self._missing_newline = False
        filled = [(number, line) for number, line in enumerate(lines, 1) if line.strip()]
        self._started = bool(filled)
        if filled:
            self._check_header(filled[0][1])
            self.records = [self._read(number, line) for number, line in filled[1:]]

    def start(self, seed: int) -> None:
        if not self._started:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            self._write({**self._header, "seed": seed})
            self._started = True

    def append(self, record: Record) -> None:
        params = {}
        for name, parameter, code in zip(self._space.names, self._space.parameters, record.codes, strict=True):
            if code != INACTIVE:
                value = parameter._value(code)
                params[name] = {"index": int(code), "label": label(value)} if isinstance(parameter, Choice) else value
        rest = {key: value for key, value in record._asdict().items() if key not in ("number", "state", "codes")}
        self._write({"number": record.number, "state": record.state, "params": params, **rest})

    def _write(self, entry: Mapping[str, Any]) -> None:
        line = b"\n" * self._missing_newline + json.dumps(entry).encode() + b"\n"
        # Comparing sizes finds a second writer without a lock, which a killed run's workers could go on holding.
        if (self.path.stat().st_size if self.path.exists() else 0) != self._size:
            raise RuntimeError(f"{self.path} was changed by someone else; a log_dir serves one study at a time")
        try:
            with self.path.open("ab") as file:
                file.truncate(self._sound_size)
                file.write(line)
                file.flush()
                os.fsync(file.fileno())
            self._sound_size, self._missing_newline = self._sound_size + len(line), False
        finally:
            # After a failed write, the next one removes its remains.
            self._size = self.path.stat().st_size if self.path.exists() else 0

    def _check_header(self, line: bytes) -> None:
        try:
            header = json.loads(line.decode("utf-8-sig"))
        except (ValueError, RecursionError):
            header = None
        if not isinstance(header, dict) or header.get("format") != FORMAT or type(header.get("seed")) is not int:
            raise ValueError(f"{self.path} is not a torchmocsop trial log in UTF-8: it begins with {line[:60]!r}")
        if header.get("version") != VERSION:
            found = header.get("version")
            raise ValueError(f"{self.path} has format version {found!r}, but this torchmocsop reads version {VERSION}")
        for key in ("space", "objectives", "limits") + (() if self.seed is None else ("seed",)):
            stored, wanted = header.get(key), self._header[key]
            if stored == wanted:
                continue
            if isinstance(stored, dict) and isinstance(wanted, dict):
                name = next(name for name in {**wanted, **stored} if stored.get(name) != wanted.get(name))
                key, stored, wanted = f"{key}[{name!r}]", stored.get(name), wanted.get(name)
            raise ValueError(
                f"{self.path} holds another study: {key} is {stored!r} there and {wanted!r} here. "
                "Repeat the original call to resume it, or give a new log_dir."
            )
        self.seed = header["seed"]

    def _read(self, number: int, line: bytes) -> Record:
        try:
            entry = json.loads(line)
            params = dict(entry["params"])
            for name, parameter in zip(self._space.names, self._space.parameters, strict=True):
                if isinstance(parameter, Choice) and name in params:
                    params[name] = parameter.choices[params[name]["index"]]
            if entry["state"] not in ("complete", "failed", "lost"):
                raise ValueError(f"unknown state {entry['state']!r}")
            codes = self._space.encode(params, "params")
            rest = (entry["error"], entry["seconds"], bool(entry["given"]))
            return Record(int(entry["number"]), codes, entry["state"], dict(entry["metrics"]), *rest)
        except (LookupError, TypeError, ValueError, OverflowError, RecursionError) as error:
            raise ValueError(f"{self.path}, line {number}, is damaged ({error!r}); mend or delete that line") from error


def _is_torn(lines: list[bytes]) -> bool:
    """Whether the last line is a write that was cut short. A foreign file never is."""
    opening = json.dumps({"format": FORMAT}).encode()[:-1]
    if len(lines) == 1 and lines[0][: len(opening)] != opening[: len(lines[0])]:
        return False
    try:
        json.loads(lines[-1])
    except (ValueError, RecursionError):
        return True
    return False
