"""Rows of figures as CSV files and Markdown tables."""

import contextlib
import csv
import os
import platform
from collections.abc import Mapping, Sequence
from pathlib import Path

import torch

Row = Mapping[str, object]


def read_csv(path: Path) -> list[Row]:
    """What `write_csv` wrote, without its empty cells. A missing file has no rows."""
    if not path.is_file():
        return []
    with path.open(encoding="utf-8", newline="") as file:
        return [{name: _value(cell) for name, cell in row.items() if cell} for row in csv.DictReader(file)]


def write_csv(path: Path, rows: Sequence[Row]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, _columns(rows), lineterminator="\n")
        writer.writeheader()
        writer.writerows({name: _cell(value, 5) for name, value in row.items()} for row in rows)


def markdown(rows: Sequence[Row]) -> str:
    columns = _columns(rows)
    lines = [columns, ["---"] * len(columns), *([_cell(row.get(name), 4) for name in columns] for row in rows)]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def hardware(device: torch.device) -> str:
    """What a timing was measured on."""
    processor, listing = platform.processor() or platform.machine(), Path("/proc/cpuinfo")
    if device.type == "cuda":
        processor = torch.cuda.get_device_name(device)
    elif listing.is_file():
        names = (line.partition(":")[2].strip() for line in listing.read_text().splitlines() if "model name" in line)
        processor = next(names, processor)
    return f"{processor}, 1 of {os.cpu_count()} threads, torch {torch.__version__}"


def _columns(rows: Sequence[Row]) -> list[str]:
    return list(dict.fromkeys(name for row in rows for name in row))


def _value(cell: str) -> object:
    for kind in (int, float):
        with contextlib.suppress(ValueError):
            return kind(cell)
    return cell


def _cell(value: object, digits: int) -> str:
    if isinstance(value, float):
        return f"{value:.{digits}g}"
    return "" if value is None else str(value)
