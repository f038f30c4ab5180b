"""Keeps choices and constants as they were defined, although trials get the very objects and may change them."""

import argparse
import copy
import dataclasses
import operator
from collections import deque
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchmocsop._checks import shown
from torchmocsop._warn import warn

# Larger values, such as data sets and pretrained networks, would be dear to copy and compare.
_MOST_OBJECTS, _MOST_ELEMENTS = 20_000, 2_000_000


class MutationGuard:
    """Watches lists, dicts, sets, arrays, tensors, modules, dataclasses and namespaces, also inside each other."""

    def __init__(self) -> None:
        self._snapshots: dict[int, _Snapshot] = {}
        self._warned = False

    def hand_over(self, number: int, value: Any) -> Any:
        """The very object. While another trial has it, a copy, if that is equal to it or if trials do change it."""
        if value is None or isinstance(value, str | int | float):
            return value
        if id(value) not in self._snapshots:
            self._snapshots[id(value)] = _Snapshot(value)
        snapshot = self._snapshots[id(value)]
        if not snapshot.holders:
            self._restore(snapshot)
        elif number not in snapshot.holders and (snapshot.equals_its_copy or snapshot.was_changed):
            return snapshot.copy()
        snapshot.holders.add(number)
        return value

    def take_back(self, number: int) -> None:
        for snapshot in self._snapshots.values():
            if number in snapshot.holders:
                snapshot.holders.remove(number)
                self._restore(snapshot)

    def _restore(self, snapshot: "_Snapshot") -> None:
        if snapshot.restore() and not self._warned:
            self._warned = True
            shared = ", but the trials that were running had the same object" if snapshot.holders else ""
            warn(
                f"a trial changed {shown(snapshot.value)}, which is a choice or a constant of the space. It is put "
                f"back as it was defined after each trial{shared}; pass anything that trials share outside the space"
            )


class _Snapshot:
    """The contents of every mutable part of a value."""

    def __init__(self, value: Any) -> None:
        self.value = value
        self.holders: set[int] = set()  # the running trials that have the very object
        self.equals_its_copy, self.was_changed = True, False
        self._parts: list[tuple[Any, Any]] = []
        self._opaque: dict[int, Any] = {}
        seen: set[int] = set()
        pending, elements = [value], 0
        while pending and len(seen) + len(pending) <= _MOST_OBJECTS and elements <= _MOST_ELEMENTS:
            if id(part := pending.pop()) in seen:
                continue
            seen.add(id(part))
            self.equals_its_copy &= not isinstance(part, torch.nn.Module | Tensor | np.ndarray)
            if _is_array(part):
                elements += part.numel() if isinstance(part, Tensor) else part.size
                self._parts.append((part, None))
            elif isinstance(part, dict | list | set | deque):
                self._parts.append((part, items := _items(part)))
                pending += items
            elif isinstance(part, tuple):
                pending += part
            elif _has_plain_attributes(part):
                pending.append(vars(part))
            else:
                self._opaque[id(part)] = part
        if pending or elements > _MOST_ELEMENTS:
            self._parts = []
        self._parts = [(part, _copy_array(part) if items is None else items) for part, items in self._parts]
        self._defined = self._copy(value)

    def copy(self) -> Any:
        return self._copy(self._defined)

    def restore(self) -> bool:
        """Undo any change, in place. Returns whether there was one."""
        changed = [(_restore_array if _is_array(part) else _restore_items)(part, saved) for part, saved in self._parts]
        self.was_changed |= any(changed)
        return any(changed)

    def _copy(self, value: Any) -> Any:
        try:
            return copy.deepcopy(value, dict(self._opaque)) if self._parts else value
        except (RuntimeError, TypeError):  # A subclass may refuse.
            return value


def _is_array(value: Any) -> bool:
    if isinstance(value, Tensor):
        plain = type(value) in (Tensor, torch.nn.Parameter) and value.layout == torch.strided
        return plain and value.is_leaf and not (value.is_meta or value.is_quantized or value.is_inference())
    return type(value) is np.ndarray and value.flags.writeable and not value.dtype.hasobject


def _has_plain_attributes(value: Any) -> bool:
    known = isinstance(value, torch.nn.Module | SimpleNamespace | argparse.Namespace) or dataclasses.is_dataclass(value)
    return known and not isinstance(value, type) and hasattr(value, "__dict__")


def _items(container: Any) -> list[Any]:
    return [item for pair in container.items() for item in pair] if isinstance(container, dict) else list(container)


def _restore_items(container: Any, saved: list[Any]) -> bool:
    items = _items(container)
    same = set(items) == set(saved) if isinstance(container, set) else all(map(operator.is_, items, saved))
    if same and len(items) == len(saved):
        return False
    container.clear()
    fill: Callable[[Any], None] = container.update if isinstance(container, dict | set) else container.extend
    fill(dict(zip(saved[::2], saved[1::2], strict=True)) if isinstance(container, dict) else saved)
    return True


def _copy_array(array: Any) -> Any:
    return array.detach().clone() if isinstance(array, Tensor) else array.copy()


def _restore_array(array: Any, saved: Any) -> bool:
    if not isinstance(array, Tensor):
        if changed := array.shape == saved.shape and array.tobytes() != saved.tobytes():
            array[...] = saved
        return bool(changed)
    alike = (array.shape, array.dtype, array.device) == (saved.shape, saved.dtype, saved.device)
    if alike and ((array == saved) | ((array != array) & (saved != saved))).all():
        return False
    array.grad, array.data = None, saved.clone()
    return True
