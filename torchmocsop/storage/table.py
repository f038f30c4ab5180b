"""A front as a table with named columns."""

import csv
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from torchmocsop._text import csv_cell
from torchmocsop.space.encoding import Encoding


def numbered(letter: str, matrix: Tensor) -> tuple[str, ...]:
    """Names such as x1, x2 and so on for the columns."""
    return tuple(f"{letter}{index + 1}" for index in range(matrix.shape[1]))


class FrontTable:
    """The columns of `values`, then those of the variables `x`. A name that is taken gets a trailing underscore."""

    def __init__(self, names: Sequence[str], values: Tensor, x: Tensor, encoding: Encoding | None) -> None:
        self._values, self._x, self._encoding = values, x, encoding
        self._header: dict[str, None] = {}
        for name in names:
            while name in self._header:
                name += "_"
            self._header[name] = None

    def columns(self) -> dict[str, list[Any]]:
        return dict(zip(self._header, [*self._values.T.tolist(), *self.variables().values()], strict=True))

    def variables(self) -> dict[str, list[Any]]:
        if self._encoding is not None:
            return self._encoding.table(self._x)
        return dict(zip(numbered("x", self._x), self._x.T.tolist(), strict=True))

    def write_csv(self, path: Path) -> None:
        with path.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file:
            writer = csv.writer(file)
            writer.writerow(map(csv_cell, self._header))
            if self._encoding is None:  # Row by row, as x may be a whole network.
                writer.writerows(torch.cat(row).tolist() for row in zip(self._values, self._x, strict=True))
                return
            for row in zip(*self.columns().values(), strict=True):
                writer.writerow(csv_cell(cell) if isinstance(cell, str) else cell for cell in row)
