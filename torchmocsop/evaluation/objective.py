"""Calling a user's objective: on its own device and dtype, in eval mode, and leaving it as it was."""

import re
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from itertools import chain
from typing import Any

import torch
from torch import Tensor, nn

from torchmocsop._checks import shown
from torchmocsop._eval_mode import eval_mode
from torchmocsop.evaluation.reader import Parts, ValueReader, stacked
from torchmocsop.evaluation.single import pointwise
from torchmocsop.evaluation.values import POINTWISE_HINT, split_batch
from torchmocsop.problems import Benchmark, Problem
from torchmocsop.space.encoding import Encoding

Function = Callable[..., Any]

NO_GRADIENT = (
    "gradients=True needs a differentiable objective, but its values have no gradient with respect to x. Compute "
    "them from x with torch operations, without detach(), item(), NumPy or no_grad(), or pass gradients=False"
)
# What Python, torch and NumPy say when code for one point meets a batch.
_ONE_POINT_ERRORS = re.compile(
    "values to unpack|one element|more than one|to Scalar|(length|size)-1 arrays|0-dimensional|1D tensors|one length"
    r"|size mismatch|cannot be multiplied \(1x|out of bounds for dimension 0"
)


def members(objective: Any) -> list[Function]:
    """The functions that make up an objective: itself, or one per objective."""
    is_list = isinstance(objective, list | tuple | nn.ModuleList)
    found = list(objective) if is_list else [objective]
    if not found or not all(callable(member) and not isinstance(member, type) for member in found):
        hint = ""
        if isinstance(objective, str):
            hint = f"; for a built-in problem pass problems.get({shown(objective)})"
        elif isinstance(objective, type):
            hint = f"; pass an instance, {objective.__name__}(...)"
        raise TypeError(
            f"objective must be a Problem, a module, a function or a list of them, got {shown(objective)}{hint}"
        )
    return found


def module_of(function: Function) -> nn.Module | None:
    inner = function.function if isinstance(function, pointwise) else function
    return inner if isinstance(inner, nn.Module) else None


def anchor(module: nn.Module | None) -> Tensor | None:
    """The tensor whose device and dtype a module's input must have; None if it follows its input."""
    if module is None:
        return None
    # A problem's bounds describe the box, and say nothing about where its arithmetic happens.
    ignored = ("lower", "upper") if isinstance(module, Problem) else ()
    buffers = () if isinstance(module, Benchmark) else module.named_buffers()
    tensors = chain(module.parameters(), (buffer for name, buffer in buffers if name not in ignored))
    return next((tensor for tensor in tensors if tensor.is_floating_point()), None)


def is_built_in(objective: object) -> bool:
    """Whether this is a benchmark exactly as shipped, and so known to be pure: no subclass, patch or hook."""
    return (
        isinstance(objective, Benchmark)
        and type(objective).__module__.startswith("torchmocsop.")
        and "forward" not in vars(objective)
        and not (objective._forward_hooks or objective._forward_pre_hooks)
    )


class Objective:
    """A user's objective as a function from the search's x (n, D) to checked f and g, in the user's signs.

    The values have x's device and dtype, share no memory with the user's, and have a graph if x requires grad.
    """

    def __init__(self, objective: Any, reader: ValueReader, encoding: Encoding | None = None) -> None:
        self.reader, self._members, self._encoding = reader, members(objective), encoding
        self._modules = [module_of(member) for member in self._members]

    def __call__(self, x: Tensor) -> tuple[Tensor, Tensor]:
        outputs = [self._evaluate(place, x) for place in range(len(self._members))]
        if not any(isinstance(output, list) for output in outputs):
            f, g = self.reader.joined(*outputs)
        else:
            f, g = stacked([self._join_point(outputs, row, x) for row in range(len(x))])
        return (f, g) if x.requires_grad else (f.detach(), g.detach())

    def points(self, x: Tensor, home: Tensor | None = None) -> list[Any]:
        """What a function of a single point gets for each row."""
        if self._encoding is not None and self._encoding.named:
            return [self._encoding.params(row) for row in self._encoding.rows(x)]
        return list(self._input(x, home))

    def eval_mode(self, *, with_graph: bool) -> AbstractContextManager[None]:
        return eval_mode((module for module in self._modules if module is not None), with_graph=with_graph)

    def _input(self, x: Tensor, home: Tensor | None) -> Any:
        """The objective's own copy of the batch."""

        def placed(part: Tensor) -> Tensor:
            return part if home is None else (part.to(home.dtype) if part.is_floating_point() else part).to(home.device)

        batch = x.clone() if self._encoding is None else self._encoding.batch(self._encoding.rows(x))
        return placed(batch) if isinstance(batch, Tensor) else {name: placed(part) for name, part in batch.items()}

    def _evaluate(self, place: int, x: Tensor) -> Any:
        """A member's `Parts`, or for a function of a single point a list of each point's `Parts` or None."""
        member, module = self._members[place], self._modules[place]
        home, column = anchor(module), place if len(self._members) > 1 else None
        # A plain function keeps the caller's grad mode, because it may train a network of its own.
        is_plain = module is None or (type(module) is Problem and next(module.children(), None) is None)
        with nullcontext() if is_plain or x.requires_grad else torch.no_grad():
            try:
                if isinstance(member, pointwise):
                    return [self.reader.point(one, x, column) for one in member.outputs(self.points(x, home))]
                output = split_batch(member(self._input(x, home)), self.reader.n_obj // len(self._members))
                return self.reader.batch(*output, len(x), x, "the objective's", column)
            except (TypeError, ValueError, RuntimeError, LookupError, AttributeError) as error:
                self._explain(error, member, x if home is None else home, x.requires_grad)
                raise

    def _join_point(self, outputs: list[Any], row: int, like: Tensor) -> tuple[Tensor, Tensor]:
        parts: list[Parts] = []
        for output in outputs:
            own: Any = output[row] if isinstance(output, list) else tuple(part[row : row + 1] for part in output)
            if own is None:
                return self.reader.failed(like)
            parts.append(own)
        return self.reader.joined(*parts)

    def _explain(self, error: Exception, member: Function, like: Tensor, with_graph: bool) -> None:
        if "numpy" in str(error).lower() and isinstance(error, TypeError | RuntimeError):
            if not like.is_cpu:
                error.add_note(f'The objective gets tensors on {like.device}. For NumPy code, pass device="cpu".')
            elif with_graph:
                raise RuntimeError(NO_GRADIENT) from error
        if self.reader.layout.n_inequalities is not None or isinstance(member, pointwise):
            return
        if self._encoding is not None and self._encoding.named:
            error.add_note(f"The objective gets a dict of tensors, each for a whole batch of points; {POINTWISE_HINT}.")
        elif _ONE_POINT_ERRORS.search(str(error)):
            error.add_note(f"The objective gets a whole batch of points at once; {POINTWISE_HINT}.")
