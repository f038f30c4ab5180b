"""A CUDA graph needs a fixed sequence of kernels, fixed shapes and no wait. A meta tensor has no values to wait for."""

import pytest
import torch
from simulated_gpu import Recording

from torchmocsop import problems
from torchmocsop.algorithm.presets import DEFAULT_PRESET, PRESETS
from torchmocsop.algorithm.search import Search


@pytest.mark.parametrize(("n_obj", "n_var", "n_constraints"), [(2, 5, 1), (5, 120, 0)])
def test_every_generation_is_the_same_kernels_whatever_the_values(n_obj, n_var, n_constraints):
    problem, lower = problems.DTLZ2(n_obj=n_obj, n_var=n_var), torch.zeros(n_var, device="meta")
    options = {"n_obj": n_obj, "pop_size": 48, "runs": 2, "preset": PRESETS[DEFAULT_PRESET]}
    search = Search(lower, lower + 1, generator=torch.Generator(), **options)
    state, generations = search.start(), []
    for generation in range(3):
        with Recording() as recording:
            while state.generation == generation:
                state = search.advance(state, problem(state.batch), state.batch[..., :n_constraints])
        generations.append(recording.calls)
    assert generations[1] == generations[2]
    assert len(generations[1]) > 100
    assert not any(call.waits for call in generations[1])
