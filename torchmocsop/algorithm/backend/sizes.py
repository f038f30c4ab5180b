"""Which sizes of its arguments a compiled kernel serves.

Sizes above `LARGEST_FIXED`, such as N and D, are traced as variables. Whatever the compiler assumes about them becomes
a condition. Conditions are plain nested tuples, so that they can be stored, and checked without the compiler.
"""

import math
import operator
from collections.abc import Callable, Iterable, Sequence
from itertools import compress
from typing import Any

import torch
from torch import Tensor

# Shorter dimensions, such as most numbers of objectives, are best unrolled.
LARGEST_FIXED = 8

# A whole number, ("size", index among the variable sizes), or one of `_FUNCTIONS` followed by its arguments.
Term = int | tuple[Any, ...]

_FUNCTIONS: dict[str, Callable[..., int]] = {
    "Add": lambda *terms: sum(terms),
    "Mul": lambda *factors: math.prod(factors),
    "Pow": operator.pow,
    "Max": max,
    "Min": min,
    **dict.fromkeys(("FloorDiv", "CleanDiv"), operator.floordiv),
    **dict.fromkeys(("Mod", "PythonMod"), operator.mod),
    "And": lambda *parts: all(parts),
    "Or": lambda *parts: any(parts),
    "Not": operator.not_,
    "Equality": operator.eq,
    "Unequality": operator.ne,
    "LessThan": operator.le,
    "GreaterThan": operator.ge,
    "StrictLessThan": operator.lt,
    "StrictGreaterThan": operator.gt,
}


def variable_dimensions(shape: Sequence[int]) -> list[bool]:
    """The runs, which lead three or more dimensions, stay fixed: as a variable, they triple the time to compile."""
    return [size > LARGEST_FIXED and (dim > 0 or len(shape) < 3) for dim, size in enumerate(shape)]


def variable_sizes(tensors: Iterable[Tensor]) -> list[int]:
    return [size for tensor in tensors for size in compress(tensor.shape, variable_dimensions(tensor.shape))]


def without_variable_sizes(outline: Any) -> Any:
    """Nested tuples that hold shapes, with None for each variable size."""
    if isinstance(outline, torch.Size):
        return tuple(
            None if varies else size for size, varies in zip(outline, variable_dimensions(outline), strict=True)
        )
    return tuple(map(without_variable_sizes, outline)) if isinstance(outline, tuple) else outline


def exactly(sizes: Sequence[int]) -> list[Term]:
    """The conditions that only these sizes meet."""
    return [("Equality", ("size", index), size) for index, size in enumerate(sizes)]


def as_term(expression: Any, symbols: Sequence[Any]) -> Term:
    """From a SymPy expression in the `symbols` of the variable sizes. Raises ValueError if it has no such form."""
    if expression.is_Symbol:
        return "size", symbols.index(expression)
    if expression.is_Integer:
        return int(expression)
    if (name := type(expression).__name__) in ("BooleanTrue", "BooleanFalse"):
        return int(bool(expression))
    if name not in _FUNCTIONS:
        raise ValueError(f"{name} cannot be stored in a condition")
    return name, *(as_term(argument, symbols) for argument in expression.args)


def meet(sizes: Sequence[int], conditions: Iterable[Term]) -> bool:
    def value(term: Term) -> int:
        if isinstance(term, int):
            return term
        index: int = term[1]
        return sizes[index] if term[0] == "size" else _FUNCTIONS[term[0]](*map(value, term[1:]))

    try:
        return all(map(value, conditions))
    except ZeroDivisionError:
        return False
