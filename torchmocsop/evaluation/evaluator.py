"""Getting the values of the open batch from the objective, piece by piece, with gradients where the search asks."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from torchmocsop.evaluation.objective import NO_GRADIENT, Objective, is_built_in, members, pointwise
from torchmocsop.evaluation.values import check_constraint_count
from torchmocsop.problems import Benchmark
from torchmocsop.runtime.ledger import Ledger, Record, Values
from torchmocsop.runtime.settings import Settings

Forward = Callable[[Tensor], tuple[Tensor, Tensor]]
Triple = tuple[Tensor, Tensor, Tensor | None]


class Evaluator:
    """Evaluates the next piece of a ledger's open batch: equally many points of every run."""

    def __init__(self, objective: Any, settings: Settings, fuse: Callable[..., Any] | None) -> None:
        self.objective = Objective(objective, settings.n_obj)
        self._forward: Forward = self.objective
        self._most_rows = settings.batch_size
        if self._most_rows is None and any(isinstance(member, pointwise) for member in members(objective)):
            self._most_rows = settings.runs
        self._settings = settings
        self._built_in: Benchmark | None = objective if is_built_in(objective) else None
        self._fused = fuse(objective.forward) if fuse and self._built_in is not None else None
        # Rows per call since memory ran out, without and with a graph.
        self._fitting_rows: dict[bool, int] = {}
        self._has_gradient = False

    def share(self, forward: Forward, processes: int) -> None:
        """From now on evaluate through `forward`, which divides its rows among so many processes."""
        self._forward, self._built_in = forward, None
        self._most_rows = self._settings.batch_size and self._settings.batch_size * processes

    def next_values(self, ledger: Ledger, budget: int) -> Values:
        """The values of at least one and at most `budget` more points per run."""
        record, runs = ledger.record, self._settings.runs
        start, size = record.n_told, record.batch.shape[1]
        # The first batch gets a graph too, to find an objective without a gradient before much is spent.
        is_probe = self._settings.gradients and not self._has_gradient and record.n_evals == start
        with_graph = record.wants_gradient or is_probe
        while True:
            most_rows = self._fitting_rows.get(with_graph) or self._most_rows or runs * size
            width = max(most_rows // runs, 1)
            stop = min((start // width + 1) * width, start + budget, size)
            try:
                if self._built_in is None or with_graph or most_rows < runs * size:
                    return self._piece(ledger, start, stop, most_rows, with_graph)
                with self._settings.own_precision():
                    return self._built_in_piece(self._built_in, record, start, stop)
            except torch.OutOfMemoryError:
                tried = min(most_rows, runs * (stop - start))
                if tried == 1:
                    raise
                self._fitting_rows[with_graph] = tried // 2
            # Outside the handler, whose traceback holds the tensors of the failed call.
            torch.cuda.empty_cache()

    @torch.inference_mode()
    def _built_in_piece(self, problem: Benchmark, record: Record, start: int, stop: int) -> Values:
        """A benchmark is pure and well behaved, so it needs no copies and no checks."""
        runs, size, n_var = record.batch.shape
        if self._fused is not None and size == self._settings.pop_size:
            # The compiled kernel has one shape, and rounds in its own way. So that the budget cannot change the search,
            # it also serves a batch that is cut short, and the values past the cut are dropped unseen.
            f = self._fused(record.batch.reshape(-1, n_var)).view(runs, size, -1)
            f = f if stop - start == size else f[:, start:stop]
        else:
            x = record.batch if stop - start == size else record.batch[:, start:stop]
            f = problem(x.reshape(-1, n_var)).reshape(runs, stop - start, -1)
        g = f.new_empty(runs, stop - start, 0)
        check_constraint_count(g, record.n_constraints)
        return Values(self._settings.flip(f), g)

    def _piece(self, ledger: Ledger, start: int, stop: int, most_rows: int, with_graph: bool) -> Values:
        x = ledger.record.batch[:, start:stop].flatten(0, 1)
        with self.objective.eval_mode():
            if with_graph:
                chunks = zip(x.split(most_rows), flat_rows(ledger, start, stop).split(most_rows), strict=True)
                results = [self._with_graph(ledger, chunk, rows) for chunk, rows in chunks]
            else:
                results = [(*self._forward(chunk), None) for chunk in x.split(most_rows)]
        # A call without a gradient may be a flat region, and a failure says nothing; a whole batch is evidence.
        is_last = stop == ledger.record.batch.shape[1]
        if with_graph and is_last and not self._has_gradient and not all(all_failed(f, g) for f, g, _ in results):
            raise RuntimeError(NO_GRADIENT)
        return as_values(ledger, results)

    def _with_graph(self, ledger: Ledger, x: Tensor, rows: Tensor) -> Triple:
        with torch.inference_mode(False), torch.enable_grad():
            leaf = x.clone().requires_grad_()
            f, g = self._forward(leaf)
            if ledger.record.wants_gradient:
                gradient = descent_gradient(ledger, leaf, f, g, rows)
                found = gradient is not None
                gradient = torch.zeros_like(x) if gradient is None else gradient
            else:
                gradient, found = None, _leads_to(leaf, f, g)
        self._has_gradient = self._has_gradient or found
        return f.detach(), g.detach(), gradient


def flat_rows(ledger: Ledger, start: int, stop: int) -> Tensor:
    """Where points `start` to `stop` of every run are in the flattened open batch."""
    batch = ledger.record.batch
    runs, size = batch.shape[:2]
    with torch.inference_mode(False):
        return torch.arange(runs * size, device=batch.device).view(runs, size)[:, start:stop].flatten()


def descent_gradient(ledger: Ledger, leaf: Tensor, f: Tensor, g: Tensor, rows: Tensor) -> Tensor | None:
    """The gradient at `leaf` of the search's loss, from f in the user's signs; None if no graph leads there."""
    check_constraint_count(g, ledger.record.n_constraints)
    if not (f.requires_grad or g.requires_grad):
        return None
    with torch.inference_mode(False), torch.enable_grad():
        loss = ledger.search.descent_loss(ledger.settings.flip(f), g, rows).sum()
        # Unlike backward(), this leaves the .grad of the user's parameters alone.
        return torch.autograd.grad(loss, leaf, allow_unused=True)[0] if loss.requires_grad else None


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


def all_failed(f: Tensor, g: Tensor) -> bool:
    return bool((f.isnan().any(1) | g.isnan().any(1)).all())


def as_values(ledger: Ledger, results: list[Triple]) -> Values:
    """The ledger's form of consecutive chunks of rows, which are run after run and in the user's signs."""
    runs, expected = ledger.settings.runs, ledger.record.n_constraints
    for _, g, _ in results:
        check_constraint_count(g, expected)
        expected = g.shape[1]

    def by_run(chunks: list[Tensor]) -> Tensor:
        rows = chunks[0] if len(chunks) == 1 else torch.cat(chunks)
        return rows.reshape(runs, len(rows) // runs, rows.shape[1])

    gradients = [gradient for _, _, gradient in results if gradient is not None]
    return Values(
        ledger.settings.flip(by_run([f for f, _, _ in results])),
        by_run([g for _, g, _ in results]),
        by_run(gradients) if gradients else None,
    )
