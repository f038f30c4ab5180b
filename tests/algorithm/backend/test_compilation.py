import os
import subprocess
import sys

import pytest
import torch

from torchmocsop import MOCSOPOptimizer, indicators, problems
from torchmocsop.algorithm.backend import compilation
from torchmocsop.algorithm.pareto.dominance import dominators
from torchmocsop.algorithm.pareto.ordering import order_columns
from torchmocsop.algorithm.selection.association import associate, prepare_directions, to_unit
from torchmocsop.algorithm.selection.directions import reference_directions
from torchmocsop.algorithm.selection.spread import isolation


def pairwise_steps(points, directions, settled):
    ranks = order_columns(points)
    return ranks, dominators(ranks), associate(points, directions), isolation(points, settled, ~settled, points[:, 0])


@pytest.mark.slow
def test_the_compiled_forms_agree_with_the_eager_ones(device):
    rough = torch.randint(4, (2, 5, 130), generator=torch.Generator().manual_seed(0)).float().to(device)
    directions = prepare_directions(reference_directions(70, 5), rough)
    arguments = to_unit(rough), directions, (torch.arange(130, device=device) < 9).expand(2, -1)
    torch.testing.assert_close(compilation.fuser(device)(pairwise_steps)(*arguments), pairwise_steps(*arguments))


@pytest.mark.slow
def test_one_compilation_serves_every_generation_and_seed(device):
    problem = problems.DTLZ2()

    def through_numpy(x):
        return problem(torch.from_numpy(x.cpu().numpy()))

    def front(seed):
        settings = {"bounds": problem.bounds, "n_obj": 3, "device": device}
        return MOCSOPOptimizer(through_numpy, compile=True, seed=seed, **settings).run(20_000).f

    before = len(compilation._compiled_functions)
    first = front(0)
    compiled = len(compilation._compiled_functions)
    assert 0 < compiled - before <= 6
    assert not torch.equal(front(1), first)
    assert torch.equal(front(0), first)
    assert len(compilation._compiled_functions) == compiled
    assert indicators.igd(first, problem.pareto_front()) < 0.053


@pytest.mark.slow
def test_without_a_compiler_it_says_so_and_runs_eagerly():
    program = (
        "from torchmocsop import MOCSOPOptimizer, problems\n"
        "a, b = (MOCSOPOptimizer(problems.ZDT1(), compile=c, seed=0, device='cpu').run(500).f for c in (True, False))\n"
        "assert a.equal(b)"
    )
    environment = {**os.environ, "CXX": "no-such-compiler"}
    done = subprocess.run([sys.executable, "-c", program], env=environment, capture_output=True, text=True, check=True)
    assert "needs a C++ compiler" in done.stderr
