"""Handing the open batch to a user, and taking its values back."""

from typing import Any

import torch
from torch import Tensor

from torchmocsop.evaluation.evaluator import all_failed, as_values, descent_gradient, flat_rows
from torchmocsop.evaluation.objective import NO_GRADIENT
from torchmocsop.evaluation.precision import PrecisionWatch
from torchmocsop.evaluation.values import checked_values
from torchmocsop.runtime.ledger import Ledger, Record, Values


class Exchange:
    """The two halves of ask/tell for one ledger."""

    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self._watch = PrecisionWatch()
        # The tensor that a gradient batch went out as, and the record that it belongs to.
        self._lent: tuple[Record, Tensor] | None = None

    def hand_out(self) -> Tensor:
        """A copy of the points that have no values yet, run after run."""
        ledger = self._ledger
        if not ledger.record.asked:
            ledger.record = ledger.record._replace(asked=True)
        record = ledger.record
        with torch.inference_mode(False):
            x = record.batch[:, record.n_told :].flatten(0, 1).clone()
        if not record.wants_gradient:
            return x
        leaf = self._leaf()
        if leaf is None:
            leaf = x.requires_grad_()
            self._lent = (record, leaf)
        else:
            # The same leaf again, so that values computed from either ask() can be told; `data` undoes any writes.
            leaf.data = x
        return leaf

    def take_back(self, given: Any, g: Any) -> Values:
        """The checked values of the points handed out. If this raises, they can be told again."""
        ledger, record = self._ledger, self._ledger.record
        if not record.asked:
            raise RuntimeError("tell() must follow ask(), but no batch is waiting for values: call ask() first")
        start, stop = record.n_told, record.batch.shape[1]
        with torch.inference_mode(False), torch.set_grad_enabled(record.wants_gradient):
            f, g = checked_values(
                given, g, len(record.batch) * (stop - start), ledger.settings.n_obj, record.batch, "tell's"
            )
        self._watch.look(given, f)
        gradient = None
        if record.wants_gradient:
            leaf = self._leaf()
            if leaf is None:
                raise RuntimeError("this batch needs gradients, and a checkpoint holds no graph: call ask() again")
            gradient = descent_gradient(ledger, leaf, f, g, flat_rows(ledger, start, stop))
            if gradient is None and not all_failed(f, g):
                raise RuntimeError(NO_GRADIENT)
            gradient = torch.zeros_like(leaf) if gradient is None else gradient
        values = as_values(ledger, [(f.detach().clone(), g.detach().clone(), gradient)])
        self._lent = None
        return values

    def _leaf(self) -> Tensor | None:
        return self._lent[1] if self._lent is not None and self._lent[0] is self._ledger.record else None
