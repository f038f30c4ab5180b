"""The memory that a search needs, known before it starts."""

import torch

from torchmocsop.algorithm.operators.allocation import draws_from_tables
from torchmocsop.algorithm.operators.base import Layout
from torchmocsop.algorithm.operators.cma import n_emitters
from torchmocsop.algorithm.operators.gaussian import MOST_CORRELATED, N_DIRECTIONS
from torchmocsop.algorithm.operators.quadratic import MOST_VARIABLES
from torchmocsop.algorithm.pareto.dominance import GPU_TABLE_WORDS, WORD_BITS
from torchmocsop.algorithm.presets import Preset
from torchmocsop.algorithm.random import table_size

# Tensors alive at the peak of a generation, counted generously. Credit, a descent and a grid add to the swarm's.
_SWARM_COPIES, _CREDIT_COPIES, _DESCENT_COPIES, _GRID_COPIES = 14, 4, 4, 6
_TRAINING_COPIES = 8
_DOMINANCE_COPIES = 3
_TABLE_COPIES = 6
_COLUMN_COPIES = 16
_SHAPE_COPIES, _GRAM_COPIES = 5, 10
_RANDOM_TABLES = 2


def memory_needed(
    runs: int, layout: Layout, dtype: torch.dtype, preset: Preset, *, gradients: bool, is_training: bool, has_grid: bool
) -> int:
    """Bytes at the peak of a generation, without the objective's own."""
    pop_size, n_var, n_obj = layout
    candidates = 2 * pop_size
    words = -(-candidates // WORD_BITS)
    columns = runs * n_obj * candidates
    table = min(columns * words, max(columns, GPU_TABLE_WORDS))
    selection = 8 * (_DOMINANCE_COPIES * runs * candidates * words + _TABLE_COPIES * table + _COLUMN_COPIES * columns)
    swarm = runs * pop_size * n_var * dtype.itemsize
    if is_training:
        return selection + _TRAINING_COPIES * swarm
    copies = _SWARM_COPIES + preset.credit * _CREDIT_COPIES + gradients * _DESCENT_COPIES + has_grid * _GRID_COPIES
    tables = _RANDOM_TABLES * table_size(n_var) * dtype.itemsize if draws_from_tables(preset, layout) else 0
    return selection + tables + copies * swarm + runs * _models(layout, dtype, preset)


def _models(layout: Layout, dtype: torch.dtype, preset: Preset) -> int:
    """Bytes per run of the operators that learn, whose states do not grow with the swarm."""
    n_var = layout.n_var
    shape_rows = n_var if n_var <= MOST_CORRELATED else N_DIRECTIONS
    has_model = "quadratic" in preset.operators and n_var <= MOST_VARIABLES
    terms = (n_var + 1) * (n_var + 2) // 2
    shapes = _SHAPE_COPIES * n_emitters(layout) * shape_rows * n_var * dtype.itemsize
    return ("cma" in preset.operators) * shapes + has_model * _GRAM_COPIES * terms**2 * 8
