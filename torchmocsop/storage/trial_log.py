"""`trials.jsonl`: lines of JSON that are only ever appended, each synced to disk as it is written.

A *header* has `format`, `version`, `seed`, `objectives`, `limits`, `max_steps`, `space` and `layout`. The first line
is one, and another follows whenever the space, `max_steps` or the version changes; it holds for the lines after it.
`space` describes each scalar variable, and a `when` in it lists indexes of choices or steps above `low`. `layout` lists
what the objective is given: each entry's `path` through nested dicts, and a block's `size` or a `constant`'s label.

A *trial* has the fields of `Record`, with a choice as `{"index": 1, "label": "'adam'"}`. A line `{"retry": [4, 5]}`
says that those trials failed through no fault of their parameters. Non-finite metrics are written as `NaN`, `Infinity`
and `-Infinity`.

Version 1 has one header, without `max_steps` and `layout`, and neither curves, stopped trials nor `retry`.
"""

import json
import math
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from torchmocsop.space.space import Space
from torchmocsop.space.variables import Choice, Float, Int, Parameter
from torchmocsop.storage.files import DESCRIPTION, TRIALS

FORMAT, VERSION = "torchmocsop trials", 2
_STATES = ("complete", "stopped", "failed", "lost")
_MALFORMED = (ArithmeticError, AttributeError, LookupError, RecursionError, TypeError, ValueError)

Header = dict[str, Any]


class Record(NamedTuple):
    """A trial as stored. The state "lost" marks one whose worker died."""

    header: Header  # the one in force when it ran
    number: int
    state: str
    params: dict[str, Any]  # the active scalar variables, with a choice as its index
    metrics: dict[str, Any]
    error: str | None = None
    seconds: float | None = None
    given: bool = False  # the user supplied the metrics as a warm start
    curve: Sequence[dict[str, Any]] = ()


class TrialLog:
    """Reads `folder` into `header` (the last one), `records` and `retry`. Reading writes nothing."""

    def __init__(self, folder: Path) -> None:
        self.path = folder / TRIALS
        self.header: Header | None = None
        self.records: list[Record] = []
        self.retry: set[int] = set()
        if not self.path.exists() and (folder / DESCRIPTION).exists():
            raise ValueError(f"log_dir must be a new folder or a study's, but {folder} holds an optimizer's run")
        content = self.path.read_bytes() if self.path.exists() else b""
        self._size = self._sound_size = len(content)
        self._missing_newline = bool(content) and not content.endswith((b"\n", b"\r"))
        lines = content.splitlines()
        if self._missing_newline and _is_torn(lines):
            self._sound_size -= len(lines.pop())
            self._missing_newline = False
        for number, line in enumerate(lines, 1):
            if line.strip():
                self._read(number, line)

    def check_unchanged(self) -> None:
        if self._size_on_disk() != self._size:
            raise RuntimeError(
                f"{self.path} was changed by someone else; a log_dir serves one study at a time. "
                "Open the study again to go on from what is there now."
            )

    def write_header(self, header: Header) -> None:
        """Does nothing if this header is in force already."""
        if header != self.header:
            self._write(header)
            self.header = header

    def write_record(self, record: Record) -> None:
        self.write_header(record.header)
        params = {
            name: {"index": value, "label": labels[value]} if labels else value
            for name, value in record.params.items()
            for labels in [record.header["space"][name].get("choices")]
        }
        self._write({key: value for key, value in record._asdict().items() if key != "header"} | {"params": params})

    def write_retry(self, numbers: Sequence[int]) -> None:
        self._write({"retry": numbers})

    def _size_on_disk(self) -> int:
        return self.path.stat().st_size if self.path.exists() else 0

    def _write(self, entry: Mapping[str, Any]) -> None:
        line = b"\n" * self._missing_newline + json.dumps(entry).encode() + b"\n"
        self.check_unchanged()
        try:
            with self.path.open("ab") as file:
                file.truncate(self._sound_size)
                file.write(line)
                file.flush()
                os.fsync(file.fileno())
            self._sound_size, self._missing_newline = self._sound_size + len(line), False
        finally:
            self._size = self._size_on_disk()  # After a failed write, the next one removes its remains.

    def _read(self, number: int, line: bytes) -> None:
        try:
            entry = json.loads(line.decode("utf-8-sig"))
        except (ValueError, RecursionError):
            entry = None
        is_header = isinstance(entry, dict) and entry.get("format") == FORMAT and type(entry.get("seed")) is int
        if self.header is None and not is_header:
            raise ValueError(f"{self.path} is not a torchmocsop trial log in UTF-8: it begins with {line[:60]!r}")
        if is_header and (found := entry.get("version")) not in (1, VERSION):
            raise ValueError(f"{self.path} has format version {found!r}, but this torchmocsop reads up to {VERSION}")
        try:
            if not isinstance(entry, dict):
                raise ValueError("not a JSON object")
            if is_header:
                self.header = _checked_header(entry)
                self._space = Space(described_variables(entry["space"]))
            elif "retry" in entry:
                self.retry.update(map(int, entry["retry"]))
            else:
                self.records.append(self._record(entry))
        except _MALFORMED as error:
            advice = "mend that line" if is_header else "mend or delete that line"
            raise ValueError(f"{self.path}, line {number}, is damaged ({error!r}); {advice}") from error

    def _record(self, entry: dict[str, Any]) -> Record:
        assert self.header is not None
        if entry["state"] not in _STATES:
            raise ValueError(f"unknown state {entry['state']!r}")
        params = {name: value["index"] if isinstance(value, dict) else value for name, value in entry["params"].items()}
        return Record(
            self.header,
            int(entry["number"]),
            entry["state"],
            self._space.flat(self._space.encode(params, "params")),
            dict(entry["metrics"]),
            None if entry["error"] is None else str(entry["error"]),
            None if entry["seconds"] is None else float(entry["seconds"]),
            bool(entry["given"]),
            [dict(report) for report in entry.get("curve", ())],
        )


def described_variables(described: Mapping[str, Any]) -> dict[str, Parameter]:
    """The scalar variables of a header's `space`. A choice is among its indexes."""

    def variable(entry: Mapping[str, Any], when: Mapping[str, Any] | None = None) -> Parameter:
        if entry["type"] == "Choice":
            return Choice(range(len(entry["choices"])), when=when)
        kind: Any = {"Float": Float, "Int": Int}[entry["type"]]
        number: Parameter = kind(entry["low"], entry["high"], log=entry["log"], step=entry["step"], when=when)
        return number

    plain = {name: variable(entry) for name, entry in described.items()}
    return {
        name: variable(entry, {other: list(map(plain[other]._value, codes)) for other, codes in entry["when"].items()})
        if "when" in entry
        else plain[name]
        for name, entry in described.items()
    }


def _checked_header(entry: Header) -> Header:
    header = {"max_steps": None, "layout": [{"path": [name]} for name in entry["space"]], **entry}
    texts = [*header["objectives"].values(), *header["limits"].keys()]
    for variable in header["space"].values():
        texts += variable.get("choices", [])
    for item in header["layout"]:
        texts += [item["path"][-1], *item["path"], item.get("constant", "")]
        if "size" in item and not 0 < math.prod(map(abs, item["size"])) <= len(header["space"]):
            raise ValueError(f"a block cannot have the size {item['size']}")
    if not all(isinstance(text, str) for text in texts):
        raise TypeError("names and labels must be text")
    return header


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
