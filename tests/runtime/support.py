"""Small objectives and comparisons that the optimizer's tests share."""

import pytest
import torch

from torchmocsop import MOCSOPOptimizer
from torchmocsop.algorithm.presets import PRESETS

N_VAR = 4
BOUNDS = ([0.0] * N_VAR, [1.0] * N_VAR)

every_preset = pytest.mark.parametrize("preset", list(PRESETS))
# Each preset with one run and with several. A quick test run takes half of the pairs, in a chequered pattern.
every_mode = pytest.mark.parametrize(
    ("preset", "runs"),
    [
        pytest.param(preset, runs, marks=[] if (row + column) % 2 else [pytest.mark.slow])
        for row, preset in enumerate(PRESETS)
        for column, runs in enumerate((1, 3))
    ],
)


def line(x):
    """Two objectives whose front is f1 + f2 = 1. Only + and *, so a row's bits do not depend on its batch."""
    distance = sum((column - 0.3) * (column - 0.3) for column in x[:, 1:].unbind(1))
    return torch.stack([x[:, 0] + distance, 1 - x[:, 0] + distance], 1)


def fenced_line(x):
    """`line` with the constraint x[0] >= 0.4."""
    return line(x), 0.4 - x[:, :1]


def make(objective=line, **keywords):
    defaults = {"bounds": BOUNDS, "n_obj": 2, "pop_size": 10, "seed": 0, "device": "cpu"}
    return MOCSOPOptimizer(objective, **{**defaults, **keywords})


class Recorder:
    """An objective that remembers every batch it was given."""

    def __init__(self, objective=line):
        self.objective, self.batches = objective, []

    def __call__(self, x):
        output = self.objective(x.clone())
        self.batches.append(x.detach().clone())
        return output

    @property
    def rows(self):
        return torch.cat(self.batches)


def answer(optimizer, objective=line):
    """One round of ask and tell."""
    output = objective(optimizer.ask())
    optimizer.tell(*(output if isinstance(output, tuple) else (output,)))


def assert_same(first, second):
    """Nested data is equal to the last bit, where NaN equals NaN."""
    if isinstance(first, torch.Tensor):
        torch.testing.assert_close(first, second, rtol=0, atol=0, equal_nan=True)
    elif isinstance(first, dict):
        assert first.keys() == second.keys()
        for key in first:
            assert_same(first[key], second[key])
    elif isinstance(first, list | tuple):
        for pair in zip(first, second, strict=True):
            assert_same(*pair)
    else:
        assert first == second


def assert_same_result(first, second):
    for one, other in zip([first, *first.runs], [second, *second.runs], strict=True):
        for name in ("x", "f", "g", "h", "n_evals", "n_grad_evals", "n_failed", "generation", "seed", "preset"):
            assert_same(getattr(one, name), getattr(other, name))


def undominated(f):
    """The mask of rows that no other row dominates, by the definition."""
    return ~((f[None] <= f[:, None]).all(2) & (f[None] < f[:, None]).any(2)).any(1)


def row_set(rows):
    return set(map(tuple, rows.tolist()))


def igd_to_line(f):
    t = torch.linspace(0, 1, 101, dtype=torch.float64)
    return torch.cdist(torch.stack([t, 1 - t], 1), f.double()).amin(1).mean().item()


def logged_steps(folder):
    """The steps of the hypervolume curve, as TensorBoard's own reader shows them."""
    from tensorboard.backend.event_processing.plugin_event_accumulator import EventAccumulator

    events = EventAccumulator(str(folder), size_guidance={"tensors": 0}).Reload()
    return [event.step for event in events.Tensors("quality/hv")]
