"""Sharing the objective's work among the processes that torchrun starts.

Rank 0 alone searches, decides when to stop and writes files. The other ranks evaluate the rows that it sends them,
and get its state when it is done. So the ranks cannot drift apart, whatever their devices and clocks.
"""

import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import torch
from torch import Tensor

from torchmocsop.evaluation.connection import connect
from torchmocsop.evaluation.objective import Objective
from torchmocsop.evaluation.reader import Layout, stacked
from torchmocsop.evaluation.values import check_constraint_count

Order = tuple[Any, ...]


class Ranks:
    """The ranks, as a function like `Objective` on rank 0 and as `serve()` on the others."""

    def __init__(self, objective: Objective, device: torch.device) -> None:
        self._connection = connect()
        self.rank, self.size = self._connection.rank, self._connection.size
        self._objective, self._device = objective, device
        self._graph: list[Tensor] = []
        self._own_error: Exception | None = None
        self._in_step = True

    @contextmanager
    def leading(self, state: Callable[[], dict[str, Any]]) -> Iterator[None]:
        """On rank 0: when the block ends, release the other ranks with the state, or with its error."""
        try:
            yield
        except BaseException as error:
            with suppress(RuntimeError):  # The others may be gone already.
                if self._in_step:
                    self._send([("fail", f"{type(error).__name__}: {error}")] * self.size)
                else:
                    self._connection.close()
            raise
        self._send([("finish", state())] * self.size)

    def serve(self) -> dict[str, Any]:
        """On the other ranks: work until rank 0 is done, and return its state."""
        try:
            while (order := self._connection.receive(0))[0] not in ("finish", "fail"):
                self._connection.send(self._work(order), 0)
        except BaseException:
            self._connection.close()  # Or rank 0 would wait for an answer.
            raise
        if order[0] == "fail":
            raise self._own_error or RuntimeError(f"the run ended on rank 0 with {order[1]}")
        return dict(order[1])

    def __call__(self, x: Tensor) -> tuple[Tensor, Tensor]:
        f, g = _Sharded.apply(x, self)  # type: ignore[no-untyped-call]
        return f, g

    def map_rows(self, verb: str, *tensors: Tensor, **options: bool) -> list[list[Tensor]]:
        """Have each rank work on its share of the tensors' rows; return the answers of those that got any."""
        shares = zip(*(tensor.detach().cpu().tensor_split(self.size) for tensor in tensors), strict=True)
        # A view would be pickled with all of its storage.
        orders: list[Order] = [(verb, [part.clone() for part in share], options) for share in shares]
        self._in_step = False
        self._send(orders)
        answers = [self._work(orders[0]), *map(self._connection.receive, range(1, self.size))]
        self._in_step = True
        if self._own_error is not None:
            raise self._own_error
        for rank, (outcome, content) in enumerate(answers):
            if outcome != "done":
                kind = torch.OutOfMemoryError if outcome == "out of memory" else RuntimeError
                raise kind(f"the objective failed on rank {rank}:\n{content}")
        reader, worked = self._objective.reader, [content for _, content in answers if content is not None]
        # All of rank 0's own points may have failed before they showed their columns.
        for _, layout in worked:
            if reader.layout.n_inequalities is None:
                reader.layout = Layout(*layout)
        return [tensors for tensors, _ in worked]

    def _send(self, orders: list[Order]) -> None:
        for rank in range(1, self.size):
            self._connection.send(orders[rank], rank)

    def _work(self, order: Order) -> tuple[str, Any]:
        verb, share, options = order
        self._own_error = None
        if not len(share[0]):
            return "done", None
        try:
            tensors = [tensor.to(self._device) for tensor in share]
            with self._objective.eval_mode(with_graph=options.get("with_graph", True)):
                answer = self._forward(*tensors, **options) if verb == "forward" else self._backward(*tensors)
            return "done", ([tensor.detach().cpu() for tensor in answer], tuple(self._objective.reader.layout))
        except Exception as error:
            self._own_error = error
            return "out of memory" if isinstance(error, torch.OutOfMemoryError) else "error", traceback.format_exc()

    def _forward(self, x: Tensor, *, with_graph: bool) -> list[Tensor]:
        self._graph = []
        with torch.inference_mode(False), torch.enable_grad():
            leaf = x.clone().requires_grad_(with_graph)
            f, g = self._objective(leaf)
        if with_graph:
            self._graph = [leaf, f, g]
        return [f, g, torch.tensor(f.requires_grad or g.requires_grad, device="cpu")]

    def _backward(self, *cotangents: Tensor) -> list[Tensor]:
        (leaf, *outputs), self._graph = self._graph, []
        live = [pair for pair in zip(outputs, cotangents, strict=True) if pair[0].requires_grad]
        if not live:
            return [torch.zeros_like(leaf)]
        values, weights = zip(*live, strict=True)
        return list(torch.autograd.grad(values, leaf, weights, materialize_grads=True))


class _Sharded(torch.autograd.Function):
    """The objective over all ranks. Each keeps the graph of its own rows until the backward pass visits it."""

    @staticmethod
    def forward(ctx: Any, x: Tensor, ranks: Ranks) -> tuple[Tensor, Tensor]:
        answers = ranks.map_rows("forward", x, with_graph=x.requires_grad)
        width = max(g.shape[1] for _, g, _ in answers)
        for f, g, _ in answers:
            if not f.isnan().all():
                check_constraint_count(g, width)
        f, g = (part.to(x.device) for part in stacked([(f, g) for f, g, _ in answers]))
        if not any(has_graph for _, _, has_graph in answers):
            ctx.mark_non_differentiable(f, g)
        ctx.ranks = ranks
        return f, g

    @staticmethod
    def backward(ctx: Any, *cotangents: Tensor) -> tuple[Tensor, None]:
        answers = ctx.ranks.map_rows("backward", *cotangents)
        return torch.cat([gradient for (gradient,) in answers]).to(cotangents[0].device), None
