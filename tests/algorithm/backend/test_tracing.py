"""Every kind of search can be traced. The graphs run as they are, since building their C++ takes a minute each."""

import pytest
import torch

from torchmocsop import Float, Int, MOCSOPOptimizer, problems
from torchmocsop.algorithm.backend import compilation, inductor

pytestmark = pytest.mark.filterwarnings("error:compile=True")


@pytest.fixture(autouse=True)
def graphs(monkeypatch, tmp_path):
    def keep_graph(graph, examples):
        traced.append(graph)
        return lambda inputs: graph(*inputs), None

    traced = []
    monkeypatch.setenv("TORCHINDUCTOR_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(compilation, "_compiled_forms", {})
    monkeypatch.setattr(inductor, "generate", keep_graph)
    return traced


def distances(x):
    return torch.stack([x.square().sum(1), (x - 1).square().sum(1)], 1)


def constrained(x):
    return distances(x), 0.3 - x[:, :1], x[:, 1:2] - x[:, 2:3]


def mixed(v):
    return torch.stack([v["a"] + v["b"], (1 - v["a"]).square() + 1 / v["b"]], 1)


BOX = {"bounds": ([-2] * 5, [2] * 5), "n_obj": 2}
SEARCHES = {
    "aspirations": (problems.DTLZ2(), {"aspirations": [[0.5, 0.5, 0.7]]}),
    "paper with aspirations": (problems.DTLZ2(n_obj=5), {"aspirations": [[0.5] * 5], "preset": "paper"}),
    "25 objectives": (problems.DTLZ2(n_obj=25), {}),
    "many variables": (problems.DTLZ2(n_var=120), {}),
    "constraints and runs": (constrained, BOX | {"runs": 2}),
    "one objective and variable": (torch.square, {"bounds": ([-2], [2]), "n_obj": 1}),
    "mixed": (mixed, {"variables": {"a": Float(0, 1), "b": Int(1, 9)}, "n_obj": 2}),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", SEARCHES)
def test_a_traced_search_follows_the_eager_one(name, graphs):
    objective, options = SEARCHES[name]
    options = {"pop_size": 50, "seed": 0, "device": "cpu", "dtype": torch.float64, **options}
    eager, traced = (MOCSOPOptimizer(objective, compile=flag, **options).run(1000) for flag in (False, True))
    assert graphs
    torch.testing.assert_close(traced.f, eager.f)


@pytest.mark.slow
@pytest.mark.parametrize("name", problems.names())
def test_a_traced_problem_gives_the_eager_values(name, graphs):
    problem = problems.get(name)
    x = torch.lerp(problem.lower, problem.upper, torch.rand(50, problem.n_var, generator=torch.Generator()))
    torch.testing.assert_close(compilation.Compiler().for_any_size(problem.forward)(x), problem(x))
    assert graphs
