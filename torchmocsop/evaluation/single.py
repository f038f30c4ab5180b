"""Objectives that are written for a single point."""

import traceback
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future
from typing import Any, Literal

import numpy as np
import torch
from torch import Tensor

from torchmocsop._checks import as_tensor, shown
from torchmocsop._fork import make_fork_safe
from torchmocsop._versioned import Versioned
from torchmocsop.algorithm.constraints.equalities import split_equalities
from torchmocsop.evaluation.reader import ValueReader, stacked
from torchmocsop.evaluation.values import Crash, split_point


class pointwise(Versioned):
    """Make an objective of a function written for a single point.

    The optimizer records each point as soon as it is evaluated, so an interruption repeats none.

    Args:
        function: Takes a tensor (D,), or what `Result.params` gives if the variables are a dict. It returns M numbers
            or a dict of them, or `(f, g)` or `(f, g, h)`, where at least one of the parts is not a plain number.
            A lone NaN marks a failed evaluation.
        executor: A `concurrent.futures.Executor` or a Dask client, which evaluates the points of a batch side by side,
            as tensors on the CPU. The search is the same as without it. It is yours to shut down, and a pickle of this
            object leaves it out; the attribute `executor` takes another at any time.
        on_error: "fail" makes a point at which the function raises a failed evaluation, as NaN does.
    """

    __module__ = "torchmocsop"
    executor: Executor | None = None
    on_error: str = "raise"

    def __init__(
        self,
        function: Callable[..., Any],
        executor: Executor | None = None,
        on_error: Literal["raise", "fail"] = "raise",
    ) -> None:
        if not callable(function):
            raise TypeError(f"function must be callable, got {shown(function)}")
        if executor is not None and (isinstance(executor, type) or not hasattr(executor, "submit")):
            raise TypeError(f"executor must be a concurrent.futures.Executor, got {shown(executor)}")
        if on_error not in ("raise", "fail"):
            raise ValueError(f'on_error must be "raise" or "fail", got {shown(on_error)}')
        make_fork_safe()
        self.function, self.executor, self.on_error = function, executor, on_error

    def __call__(self, x: Tensor) -> Tensor | tuple[Tensor, ...]:
        """The values of a batch (n, D): f, with g and h if the function gives them."""
        outputs = [_copied(output, Tensor.clone) for output in self.outputs(x.unbind())]
        given = [split_point(output)[0] for output in outputs if not isinstance(output, Crash)]
        if not given:
            raise RuntimeError(f"the function raised at every point, so its number of values is unknown: {outputs[:1]}")
        n_obj = max(len(f) if isinstance(f, Mapping) else as_tensor(f, "f").numel() for f in given)
        reader = ValueReader(n_obj, None, 0.0)
        f, g = stacked([read_point(reader, output, x) for output in outputs])
        g, h = split_equalities(g, reader.layout.n_equalities)
        return (f, g, h) if h.shape[1] else (f, g) if g.shape[1] else f

    def outputs(self, points: Iterable[Any]) -> Iterator[Any]:
        """The function's output for each point, or a `Crash`."""
        if self.executor is None:
            for point in points:
                yield _call(self.function, point.clone() if isinstance(point, Tensor) else point, self.on_error)
            return
        futures = [self.submit(point) for point in points]
        try:
            yield from map(self.output_of, futures)
        finally:
            for future in futures:
                future.cancel()

    def submit(self, point: Any) -> Future[Any]:
        executor: Any = self.executor
        executor = executor.get_executor() if hasattr(executor, "get_executor") else executor  # Of a Dask client.
        # Between processes torch would share a tensor's memory, through a descriptor that dies with its sender.
        sent = point.detach().cpu().numpy().copy() if isinstance(point, Tensor) else point
        # Dask would otherwise answer a repeated point from its cache, and a noisy objective must be asked again.
        future: Future[Any] = executor.submit(_call_in_worker, self.function, sent, self.on_error, uuid.uuid4().hex)
        return future

    def output_of(self, future: Future[Any]) -> Any:
        try:
            return future.result()
        except CancelledError as error:
            error.add_note("The executor was shut down before it had evaluated this point.")
            raise
        except BrokenExecutor as error:
            error.add_note("A worker died or could not load the function. Give the pointwise object a new `executor`.")
            raise
        except Exception as error:
            # Dask knows which call killed its workers, and replaces them.
            if self.on_error == "fail" and type(error).__name__ == "KilledWorker":
                return Crash(_described(error))
            if "pickle" in f"{type(error).__name__} {error}".lower():
                error.add_note("For processes, define the function at the top level of a module.")
            raise

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in super().__getstate__().items() if name not in ("executor", "_watch")}


def read_point(reader: ValueReader, output: Any, like: Tensor) -> tuple[Tensor, Tensor]:
    """One point's f and g."""
    parts = reader.point(output, like)
    return reader.failed(like) if parts is None else reader.joined(parts)


def _call(function: Callable[..., Any], point: Any, on_error: str) -> Any:
    try:
        return function(point)
    except Exception as error:
        if on_error == "raise":
            raise
        return Crash(_described(error))


def _call_in_worker(function: Callable[..., Any], point: Any, on_error: str, token: str) -> Any:
    point = torch.tensor(point, device="cpu") if isinstance(point, np.ndarray) else point
    return _copied(_call(function, point, on_error), Tensor.tolist)


def _copied(value: Any, convert: Callable[[Tensor], Any]) -> Any:
    """The output with copies of its arrays, which the function may reuse."""
    if isinstance(value, Mapping):
        return {key: _copied(item, convert) for key, item in value.items()}
    if isinstance(value, list | tuple) and not isinstance(value, Crash):
        items = [_copied(item, convert) for item in value]
        return tuple(items) if isinstance(value, tuple) else items
    return convert(value) if isinstance(value, Tensor) else value.copy() if isinstance(value, np.ndarray) else value


def _described(error: Exception) -> str:
    return "".join(traceback.format_exception_only(error)).strip()[:300]
