"""Calling a user's objective: on its own device and dtype, in eval mode, and leaving it as it was."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from itertools import chain
from typing import Any

import torch
from torch import Tensor, nn

from torchmocsop._checks import as_tensor, is_scalar, shown
from torchmocsop.evaluation.precision import PrecisionWatch
from torchmocsop.evaluation.values import ValueReader, split_constraints
from torchmocsop.problems import Benchmark, Problem

Function = Callable[..., Any]

NO_GRADIENT = (
    "gradients=True needs a differentiable objective, but its values have no gradient with respect to x. Compute "
    "them from x with torch operations, without detach(), item(), NumPy or no_grad(), or pass gradients=False"
)


class pointwise:
    """Make an objective of a function written for a single point.

    The function takes a tensor (D,) and returns M numbers, or `(f, g)` where at least one of the two is a sequence.
    The optimizer records each point as soon as it is evaluated, so an interruption repeats none.
    """

    __module__ = "torchmocsop"

    def __init__(self, function: Function) -> None:
        if not callable(function):
            raise TypeError(f"function must be callable, got {shown(function)}")
        self.function = function
        self._watch = PrecisionWatch()

    def __call__(self, x: Tensor) -> Tensor | tuple[Tensor, Tensor]:
        f, g = zip(*(self._evaluate(x[row]) for row in range(len(x))), strict=True)
        objectives, constraints = as_tensor(f, "f", x.device, x.dtype), as_tensor(g, "g", x.device, x.dtype)
        return (objectives, constraints) if constraints.shape[1] else objectives

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_watch"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _watch=PrecisionWatch())

    def _evaluate(self, point: Tensor) -> tuple[Tensor, Tensor]:
        output = self.function(point.clone())
        is_pair = isinstance(output, tuple) and len(output) == 2 and not all(map(is_scalar, output))
        f, g = output if is_pair else (output, None)
        objectives = as_tensor(f, "the function's f", point.device, point.dtype).flatten().clone()
        constraints = as_tensor(() if g is None else g, "the function's g", point.device, point.dtype).flatten().clone()
        self._watch.look(f, objectives[None])
        return objectives, constraints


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
    """A user's objective as a function from x (n, D) to checked f (n, M) and g (n, C), in the user's signs.

    The values have x's device and dtype, share no memory with the user's, and have a graph if x requires grad.
    """

    def __init__(self, objective: Any, n_obj: int) -> None:
        self._members = members(objective)
        self._modules = [module_of(member) for member in self._members]
        self._readers = [ValueReader(n_obj // len(self._members)) for _ in self._members]

    def __call__(self, x: Tensor) -> tuple[Tensor, Tensor]:
        outputs = [
            read(*split_constraints(self._call(member, module, x)), len(x), x)
            for member, module, read in zip(self._members, self._modules, self._readers, strict=True)
        ]
        if not x.requires_grad:
            outputs = [(f.detach(), g.detach()) for f, g in outputs]
        f, g = zip(*outputs, strict=True)
        return torch.cat(f, 1), torch.cat(g, 1)

    @contextmanager
    def eval_mode(self) -> Iterator[None]:
        """Hold every module in eval mode, then give each submodule its own mode back."""
        # The flags are set directly: an overridden train() may change weights, as when adapters are merged.
        training = [
            part for module in self._modules if module is not None for part in module.modules() if part.training
        ]
        try:
            for part in training:
                part.training = False
            yield
        finally:
            for part in training:
                part.training = True

    @staticmethod
    def _call(member: Function, module: nn.Module | None, x: Tensor) -> Any:
        home = anchor(module)
        with ExitStack() as stack:
            # A plain function keeps the caller's grad mode, because it may train a network of its own.
            is_plain = module is None or (type(module) is Problem and next(module.children(), None) is None)
            if not is_plain and not x.requires_grad:
                stack.enter_context(torch.no_grad())
            own_copy = x.clone() if home is None else x.to(home.dtype, copy=True).to(home.device)
            try:
                return member(own_copy)
            except (TypeError, RuntimeError) as error:
                if "numpy" in str(error).lower() and not own_copy.is_cpu:
                    error.add_note(
                        f'The objective gets tensors on {own_copy.device}. For NumPy code, pass device="cpu".'
                    )
                elif "numpy" in str(error).lower() and x.requires_grad:
                    raise RuntimeError(NO_GRADIENT) from error
                raise
