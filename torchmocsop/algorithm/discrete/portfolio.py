"""Which operators a space with discrete variables gets."""

from dataclasses import replace
from typing import Any

from torchmocsop.algorithm.discrete.grid import Grid
from torchmocsop.algorithm.discrete.ordered import OnOrdered
from torchmocsop.algorithm.operators.base import Layout, Operator, operator_named
from torchmocsop.algorithm.operators.effects import Effects
from torchmocsop.algorithm.operators.neighbour import Neighbour
from torchmocsop.algorithm.operators.subset import Subset
from torchmocsop.algorithm.presets import Preset


def operators_for(grid: Grid, preset: Preset, layout: Layout) -> tuple[Preset, list[Operator]]:
    """The `preset` with SBX as its only operator, and the others, each sized by its part of the variables.

    The preset's own take steps, so they get the variables that have an order.
    """
    ordered, part = layout._replace(n_var=len(grid.ordered)), len(grid.ordered) / len(grid.movable)
    operators: list[Operator] = []
    for name, share in preset.shares().items():
        kind = operator_named(name)
        if part * share and (size := kind.capacity(ordered, part * share)):
            inner = kind(size, ordered)
            operators.append(inner if ordered == layout else OnOrdered(size, layout, inner, grid.ordered))
    for own in (Neighbour, Subset, Effects):
        if size := own.size_on(grid, layout.pop_size):
            operators.append(own(size, layout, grid))
    no_shares: dict[str, Any] = {f"{name}_share": 0 for name in preset.shares() if name not in preset.operators}
    return replace(preset, operators=(), **no_shares), operators
