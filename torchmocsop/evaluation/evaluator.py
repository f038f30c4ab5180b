"""Getting the values of the open batch from the objective, piece by piece, with gradients where the search asks."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from torchmocsop.algorithm.backend.fusion import Fuse, unfused
from torchmocsop.evaluation.batch import OpenBatch, Values
from torchmocsop.evaluation.objective import NO_GRADIENT, Objective, is_built_in, members, module_of
from torchmocsop.evaluation.pool import PoolEvaluator
from torchmocsop.evaluation.precision import without_autocast
from torchmocsop.evaluation.reader import ValueReader
from torchmocsop.evaluation.single import pointwise
from torchmocsop.problems import Benchmark
from torchmocsop.space.encoding import Encoding

Forward = Callable[[Tensor], tuple[Tensor, Tensor]]


class Evaluator:
    """Evaluates the next piece of an open batch: equally many points of every run."""

    def __init__(
        self,
        objective: Any,
        reader: ValueReader,
        encoding: Encoding | None,
        pop_size: int,
        batch_size: int | None,
        fuse: Fuse,
    ) -> None:
        self.objective = Objective(objective, reader, encoding)
        self._forward: Forward = self.objective
        self._pop_size, self._batch_size = pop_size, batch_size
        self._is_pointwise = any(isinstance(one, pointwise) and not one.executor for one in members(objective))
        is_pooled = isinstance(objective, pointwise) and module_of(objective) is None
        self.pool = PoolEvaluator(objective, self.objective) if is_pooled else None
        self._built_in: Benchmark | None = objective if is_built_in(objective) and encoding is None else None
        self._fused = fuse(objective.forward) if fuse is not unfused and self._built_in is not None else None
        # Rows per call since memory ran out, without and with a graph.
        self._fitting_rows: dict[bool, int] = {}
        self._has_gradient = False

    @property
    def is_built_in(self) -> bool:
        return self._built_in is not None

    def share(self, forward: Forward, processes: int) -> None:
        """From now on evaluate through `forward`, which divides its rows among so many processes."""
        self._forward, self._built_in, self._is_pointwise, self.pool = forward, None, False, None
        self._batch_size = self._batch_size and self._batch_size * processes

    def next_values(self, batch: OpenBatch, budget: int, *, expect_gradient: bool) -> Values | None:
        """The values of up to `budget` more points per run. `expect_gradient` refuses an objective that has none."""
        if self.pool is not None and self.pool.serves(batch):
            return self.pool.next_values(batch, min(budget, self._batch_size or budget))
        (runs, size, _), start = batch.x.shape, batch.n_told
        with_graph = batch.loss is not None or (expect_gradient and not self._has_gradient)
        while True:
            most_rows = self._fitting_rows.get(with_graph) or self._batch_size
            most_rows = most_rows or (runs if self._is_pointwise else runs * size)
            width = max(most_rows // runs, 1)
            stop = min((start // width + 1) * width, start + budget, size)
            try:
                if self._built_in is None or with_graph or most_rows < runs * size:
                    return self._piece(batch, stop, most_rows, with_graph)
                with without_autocast(batch.x.device):
                    return self._built_in_piece(self._built_in, batch, stop)
            except torch.OutOfMemoryError:
                tried = min(most_rows, runs * (stop - start))
                if tried == 1:
                    raise
                self._fitting_rows[with_graph] = tried // 2
            # Outside the handler, whose traceback holds the tensors of the failed call.
            torch.cuda.empty_cache()

    @torch.inference_mode()
    def _built_in_piece(self, problem: Benchmark, batch: OpenBatch, stop: int) -> Values:
        """A benchmark is pure and well behaved, so it needs no copies and no checks."""
        (runs, size, n_var), start = batch.x.shape, batch.n_told
        if self._fused is not None and size == self._pop_size:
            # The compiled kernel has one shape, and rounds in its own way. So that the budget cannot change the search,
            # it also serves a batch that is cut short, and the values past the cut are dropped unseen.
            f = self._fused(batch.x.reshape(-1, n_var)).view(runs, size, -1)
            f = f if stop - start == size else f[:, start:stop]
        else:
            x = batch.x if stop - start == size else batch.x[:, start:stop]
            f = problem(x.reshape(-1, n_var)).reshape(runs, stop - start, -1)
        g = f.new_empty(runs, stop - start, 0)
        if self.objective.reader.layout.n_inequalities != 0 or self.objective.reader.layout.n_equalities:
            self.objective.reader.joined((f[0], g[0], g[0]))  # This settles that there are no constraints.
        return Values(f, g)

    def _piece(self, batch: OpenBatch, stop: int, most_rows: int, with_graph: bool) -> Values:
        chunks = batch.x[:, batch.n_told : stop].flatten(0, 1).split(most_rows)
        with self.objective.eval_mode(with_graph=with_graph):
            if not with_graph:
                return batch.by_run([Values(*self._forward(x)) for x in chunks])
            places = batch.rows(stop).split(most_rows)
            values = batch.by_run([self._with_graph(batch, x, rows) for x, rows in zip(chunks, places, strict=True)])
        # A call without a gradient may be a flat region, and a failure says nothing; a whole batch is evidence.
        if stop == batch.x.shape[1] and not self._has_gradient and not values.all_failed():
            raise RuntimeError(NO_GRADIENT)
        return values

    def _with_graph(self, batch: OpenBatch, x: Tensor, rows: Tensor) -> Values:
        with torch.inference_mode(False), torch.enable_grad():
            leaf = x.clone().requires_grad_()
            f, g = self._forward(leaf)
            if batch.loss is None:
                self._has_gradient = self._has_gradient or _leads_to(leaf, f, g)
                return Values(f.detach(), g.detach())
            gradient = batch.gradient(leaf, f, g, rows)
            self._has_gradient = self._has_gradient or gradient is not None
            return Values(f.detach(), g.detach(), torch.zeros_like(x) if gradient is None else gradient)


def _leads_to(leaf: Tensor, *outputs: Tensor) -> bool:
    """Whether the graph of any output reaches the leaf. Nothing is sent backward."""
    waiting: list[Any] = [output.grad_fn for output in outputs]
    seen = {None}
    while waiting:
        if (node := waiting.pop()) not in seen:
            if getattr(node, "variable", None) is leaf:
                return True
            seen.add(node)
            waiting += [parent for parent, _ in node.next_functions]
    return False
