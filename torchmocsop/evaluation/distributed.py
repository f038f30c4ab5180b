"""Sharing the objective's work among the processes that torchrun starts.

Rank 0 alone searches, decides when to stop and writes files. The other ranks evaluate the rows that it sends them,
and get its state when it is done. So the ranks cannot drift apart, whatever their devices and clocks.
"""

import atexit
import os
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import timedelta
from typing import Any

import torch
import torch.distributed as dist
from torch import Tensor

from torchmocsop.evaluation.objective import Objective
from torchmocsop.evaluation.values import check_constraint_count

# An evaluation may take days. A rank that dies closes its sockets, which the others notice at once.
PATIENCE = timedelta(days=30)

Order = tuple[Any, ...]


class Ranks:
    """The ranks, as a function like `Objective` on rank 0 and as `serve()` on the others."""

    def __init__(self, objective: Objective, device: torch.device) -> None:
        if not dist.is_available() or not (dist.is_initialized() or "RANK" in os.environ):
            raise RuntimeError("distributed=True needs processes started by torchrun, but RANK is not set")
        if not dist.is_initialized():
            dist.init_process_group("gloo")
            atexit.register(lambda: dist.destroy_process_group() if dist.is_initialized() else None)
        # A group of our own, through host memory: it works beside any backend that the objective uses.
        self._group = dist.new_group(backend="gloo", timeout=PATIENCE)
        self.rank, self.size = dist.get_rank(), dist.get_world_size()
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
                    dist.destroy_process_group(self._group)
            raise
        self._send([("finish", state())] * self.size)

    def serve(self) -> dict[str, Any]:
        """On the other ranks: work until rank 0 is done, and return its state."""
        while True:
            order = self._send(None)
            if order[0] == "finish":
                return dict(order[1])
            if order[0] == "fail":
                raise self._own_error or RuntimeError(f"the run ended on rank 0 with {order[1]}")
            dist.gather_object(self._work(order), None, dst=0, group=self._group)

    def __call__(self, x: Tensor) -> tuple[Tensor, Tensor]:
        f, g = _Sharded.apply(x, self)  # type: ignore[no-untyped-call]
        return f, g

    def map_rows(self, verb: str, *tensors: Tensor, **options: bool) -> list[list[Tensor]]:
        """Have each rank work on its share of the tensors' rows; return the answers of those that got any."""
        shares = zip(*(tensor.detach().cpu().tensor_split(self.size) for tensor in tensors), strict=True)
        # A view would be pickled with all of its storage.
        orders: list[Order] = [(verb, [part.clone() for part in share], options) for share in shares]
        answers: list[Any] = [None] * self.size
        self._in_step = False
        dist.gather_object(self._work(self._send(orders)), answers, dst=0, group=self._group)
        self._in_step = True
        if self._own_error is not None:
            raise self._own_error
        for rank, (outcome, content) in enumerate(answers):
            if outcome != "done":
                kind = torch.OutOfMemoryError if outcome == "out of memory" else RuntimeError
                raise kind(f"the objective failed on rank {rank}:\n{content}")
        return [content for _, content in answers if content is not None]

    def _send(self, orders: list[Order] | None) -> Order:
        received: list[Any] = [None]
        dist.scatter_object_list(received, orders, src=0, group=self._group)
        return tuple(received[0])

    def _work(self, order: Order) -> tuple[str, Any]:
        verb, share, options = order
        self._own_error = None
        if not len(share[0]):
            return "done", None
        try:
            tensors = [tensor.to(self._device) for tensor in share]
            with self._objective.eval_mode():
                answer = self._forward(*tensors, **options) if verb == "forward" else self._backward(*tensors)
            return "done", [tensor.detach().cpu() for tensor in answer]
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
        for _, g, _ in answers:
            check_constraint_count(g, answers[0][1].shape[1])
        f, g = (torch.cat([answer[part] for answer in answers]).to(x.device) for part in (0, 1))
        if not any(has_graph for _, _, has_graph in answers):
            ctx.mark_non_differentiable(f, g)
        ctx.ranks = ranks
        return f, g

    @staticmethod
    def backward(ctx: Any, *cotangents: Tensor) -> tuple[Tensor, None]:
        answers = ctx.ranks.map_rows("backward", *cotangents)
        return torch.cat([gradient for (gradient,) in answers]).to(cotangents[0].device), None
