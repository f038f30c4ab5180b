"""Handing the open batch to a user, and taking its values back."""

from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor

from torchmocsop.evaluation.batch import OpenBatch, Values
from torchmocsop.evaluation.objective import NO_GRADIENT
from torchmocsop.evaluation.reader import ValueReader
from torchmocsop.evaluation.values import split_batch


class AskTell:
    """Evaluation by the caller. It remembers the tensor that a gradient batch went out as."""

    def __init__(self, reader: ValueReader) -> None:
        self._reader = reader
        self._lent: tuple[OpenBatch, Tensor] | None = None

    def points(self, batch: OpenBatch) -> Tensor:
        """A copy of the points that have no values yet, run after run."""
        with torch.inference_mode(False):
            x = batch.x[:, batch.n_told :].flatten(0, 1).clone()
        if batch.loss is None:
            return x
        if (leaf := self._leaf(batch)) is None:
            self._lent = (batch, x.requires_grad_())
            return x
        # The same leaf again, so that values computed from either ask() can be told; `data` undoes any writes.
        leaf.data = x
        return leaf

    def values(self, batch: OpenBatch, f: Any, g: Any, h: Any) -> Values:
        """The checked values of those points. If this raises, they can be told again."""
        first = f[0] if isinstance(f, tuple) and f and g is None and h is None else None
        if isinstance(first, Mapping) or getattr(first, "ndim", 0) == 2:  # tell(objective(x))
            f, g, h = split_batch(f, self._reader.n_obj)
        with torch.inference_mode(False), torch.set_grad_enabled(batch.loss is not None):
            rows = len(batch.x) * (batch.x.shape[1] - batch.n_told)
            f, g = self._reader.joined(self._reader.batch(f, g, h, rows, batch.x, "tell's"))
        told = Values(f.detach(), g.detach())
        if batch.loss is not None:
            if (leaf := self._leaf(batch)) is None:
                raise RuntimeError("this batch needs gradients, and a checkpoint holds no graph: call ask() again")
            gradient = batch.gradient(leaf, f, g, batch.rows())
            if gradient is None and not told.all_failed():
                raise RuntimeError(NO_GRADIENT)
            told = told._replace(gradient=torch.zeros_like(leaf) if gradient is None else gradient)
        values, self._lent = batch.by_run([told]), None
        return values

    def _leaf(self, batch: OpenBatch) -> Tensor | None:
        if self._lent is None:
            return None
        lent, leaf = self._lent
        return leaf if lent.x is batch.x and lent.n_told == batch.n_told else None
