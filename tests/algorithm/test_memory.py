import os
import platform
import subprocess
import sys

import pytest
import torch

from tests.test_gradient_search import Watch
from torchmocsop import Int, MOCSOPOptimizer
from torchmocsop.algorithm.memory import memory_needed
from torchmocsop.algorithm.operators.base import Layout
from torchmocsop.algorithm.presets import PRESETS


@pytest.mark.parametrize(
    ("n_var", "runs", "kind"),
    [(3000, 1, kind) for kind in ("paper", "plain", "gradients", "constraints", "grid")]
    + [(16, 8, "plain"), (100, 8, "plain")],
)
def test_the_estimate_covers_the_peak_and_is_less_than_twice_it(n_var, runs, kind):
    preset, gradients, has_grid = (
        PRESETS["paper" if kind == "paper" else "adaptive"],
        kind == "gradients",
        kind == "grid",
    )
    optimizer = MOCSOPOptimizer(
        lambda x: (x[:, :3] + x[:, -1:], 0.5 - x[:, : 2 * (kind == "constraints")]),
        **({"variables": [Int(0, 9, size=n_var)]} if has_grid else {"bounds": ([0] * n_var, 1)}),
        **{"n_obj": 3, "pop_size": 32, "runs": runs, "preset": preset, "gradients": gradients, "seed": 0},
    )
    with Watch() as watch:
        optimizer.run(200)
    flags = {"gradients": gradients, "is_training": False, "has_grid": has_grid}
    assert watch.peak <= memory_needed(runs, Layout(32, n_var, 3), torch.float32, preset, **flags) < 2 * watch.peak


KEPT_MEMORY = """
import resource, torch
from torchmocsop.algorithm.backend.allocator import keep_temporaries_mapped

def resident_megabytes():
    with open("/proc/self/statm") as pages:
        return int(pages.read().split()[1]) * resource.getpagesize() // 10**6

first, second = torch.nn.Module(), torch.nn.Module()
keep_temporaries_mapped(first, 200_000_000)
keep_temporaries_mapped(second, 200_000_000)
del first
before = resident_megabytes()
torch.ones(50_000_000)
during = resident_megabytes()
del second
print(during - before, resident_megabytes() - before)
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="other allocators are left alone")
def test_large_tensors_keep_their_pages_until_the_last_large_search_is_gone():
    # Page faults would not show the end, as glibc may go on reusing a hole in its heap.
    untuned = {name: value for name, value in os.environ.items() if not name.startswith(("MALLOC_", "GLIBC_"))}
    during, after = map(int, subprocess.check_output([sys.executable, "-c", KEPT_MEMORY], env=untuned).split())
    assert after < 50 < 150 < during
