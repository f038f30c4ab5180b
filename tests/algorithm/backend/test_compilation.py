import functools
import itertools
import os
import subprocess
import sys
from collections import Counter

import pytest
import sympy
import torch

from tests.algorithm.descent.test_training import assert_on_front, network, pull
from torchmocsop import MOCSOPOptimizer, indicators, problems
from torchmocsop.algorithm.backend import compilation, inductor, kernel_cache, sizes
from torchmocsop.algorithm.pareto.dominance import dominators
from torchmocsop.algorithm.pareto.fronts import first_fronts
from torchmocsop.algorithm.pareto.ordering import order_columns
from torchmocsop.algorithm.selection.association import associate, prepare_directions, to_unit
from torchmocsop.algorithm.selection.directions import reference_directions
from torchmocsop.algorithm.selection.normalization import plane_normal
from torchmocsop.algorithm.selection.spread import isolation

# A fallback would pass every comparison with eager mode.
pytestmark = pytest.mark.filterwarnings("error:compile=True")


def pairwise_steps(points, directions, settled):
    ranks = order_columns(points)
    gaps = isolation(points, settled, ~settled, points[:, 0], lag=0).masked_fill(settled, 0)
    return ranks, dominators(ranks), associate(points, directions), gaps


@pytest.mark.slow
def test_the_compiled_forms_agree_with_the_eager_ones(device):
    rough = torch.randint(4, (2, 5, 130), generator=torch.Generator().manual_seed(0)).float().to(device)
    directions = prepare_directions(reference_directions(70, 5), rough)
    arguments = to_unit(rough), directions, (torch.arange(130, device=device) < 9).expand(2, -1)
    torch.testing.assert_close(compilation.Compiler()(pairwise_steps)(*arguments), pairwise_steps(*arguments))


def compiled_kernels():
    return Counter(kernel.__name__ for (kernel, _), forms in compilation._compiled_forms.items() for _ in forms)


@pytest.mark.slow
def test_one_compilation_serves_every_seed_and_most_of_it_serves_other_sizes(device):
    def front(seed, n_var=20, budget=20_000, **keywords):
        problem = problems.DTLZ2(n_var=n_var)
        optimizer = MOCSOPOptimizer(problem, compile=True, seed=seed, device=device, **keywords)
        return optimizer.run(budget).f

    true_front, first = problems.DTLZ2().pareto_front(), front(0)
    compiled = compiled_kernels()
    assert compiled["_children"] == 3
    assert indicators.igd(first, true_front) < 0.054
    assert torch.equal(front(0, budget=1000), front(0, budget=1000))
    assert not torch.equal(front(1, budget=1000), front(0, budget=1000))
    assert indicators.igd(front(0, n_var=61, budget=9000, gradients=True), true_front) < 0.08
    assert compiled_kernels() == compiled
    assert indicators.igd(front(0, pop_size=153), true_front) < 0.046
    assert compiled_kernels() - compiled == {"_merge": 1, "_choose": 1}


def tail_sums(x, y):
    return (x.exp() * y).sum(1) if x.shape[0] < 100 else x.sum(1)


@pytest.mark.slow
def test_code_for_any_size_is_reused_only_where_it_holds_and_rounds_alike_whatever_came_first(tmp_path, monkeypatch):
    def results(shapes, folder):
        monkeypatch.setenv("TORCHINDUCTOR_CACHE_DIR", str(tmp_path / folder))
        monkeypatch.setattr(compilation, "_compiled_forms", {})
        kernel, found = compilation.Compiler().for_any_size(tail_sums), {}
        for n, n_var in shapes:
            x, y = torch.rand(2, n, n_var, generator=torch.Generator().manual_seed(n))
            found[n] = kernel(x, y)
            torch.testing.assert_close(found[n], tail_sums(x, y))
        return found

    shapes = [(9, 9), (40, 301), (99, 23), (100, 23)]
    forward = results(shapes, "forward")
    assert compiled_kernels() == {"tail_sums": 2}
    assert all(torch.equal(sums, forward[n]) for n, sums in results(shapes[2::-1], "backward").items())


def test_stored_conditions_agree_with_sympy():
    n, d = symbols = sympy.symbols("n d", integer=True, positive=True)
    expressions = [sympy.Eq(sympy.Mod(n + 3, 4), 0) | (d**2 > 6 * n), sympy.Ne(sympy.Max(n, 5), d - 1) & (n <= 9)]
    for expression, values in itertools.product(expressions, itertools.product(range(1, 12), repeat=2)):
        expected = bool(expression.subs(zip(symbols, values, strict=True)))
        assert sizes.meet(values, [sizes.as_term(expression, symbols)]) == expected
    with pytest.raises(ValueError, match="log"):
        sizes.as_term(sympy.log(n) > 2, symbols)


@pytest.mark.slow
@pytest.mark.parametrize(("n_obj", "n"), [(3, 1100), (25, 100)])
def test_the_fronts_of_many_points_or_objectives_compile(n_obj, n, device):
    f = torch.rand(1, n_obj, n, generator=torch.Generator().manual_seed(0)).to(device)
    arguments = order_columns(0.3 * f + f[:, :1]), f[:, 0] < 2, n // 2
    torch.testing.assert_close(compilation.Compiler()(first_fronts)(*arguments), first_fronts(*arguments))


def test_a_network_trains_with_compile():
    problem = problems.ModuleProblem(network(), pull, radius=2)
    assert_on_front(MOCSOPOptimizer(problem, gradients=True, compile=True, pop_size=16, seed=0).run(600).f)


@pytest.mark.slow
@pytest.mark.parametrize(("preset", "n_var"), [("adaptive", 20), ("paper", 12)])
def test_a_second_process_gives_the_same_bits_without_importing_inductor(preset, n_var):
    program = (
        "import sys\n"
        "from torchmocsop import MOCSOPOptimizer, problems\n"
        f"problem = problems.WFG4(n_var={n_var})\n"
        f"optimizer = MOCSOPOptimizer(problem, compile=True, seed=0, device='cpu', preset={preset!r})\n"
        "print(optimizer.run(3000).f.sum().item(), 'torch._inductor.compile_fx' in sys.modules)"
    )
    command = [sys.executable, "-W", "error:compile=True", "-c", program]
    first, second = (subprocess.check_output(command, text=True).split() for _ in range(2))
    assert second == [first[0], "False"]


def test_the_cache_tells_problems_apart_by_their_contents_and_passes_over_a_damaged_entry(tmp_path, monkeypatch):
    monkeypatch.setenv("TORCHINDUCTOR_CACHE_DIR", str(tmp_path))
    one, same, other = (problems.Scrambled(problems.DTLZ2(), seed).forward for seed in (0, 0, 1))
    folder = kernel_cache._folder(one, ())
    assert kernel_cache._folder(same, ()) == folder != kernel_cache._folder(other, ())
    kernel_cache.store(one, (), [], inductor.Library(str(tmp_path / "deleted.so"), [], []))
    assert kernel_cache.load(one, (), []) is None
    (entry,) = folder.iterdir()
    entry.write_bytes(entry.read_bytes()[:50])
    assert kernel_cache.load(one, (), []) is None


def changed(*_, **__):
    raise ImportError("moved in this version")


def wrong_shapes(*_):
    return lambda inputs: [torch.zeros(1)] * 99, None


@pytest.mark.parametrize(
    ("generate", "backend", "outcome"),
    [
        (changed, changed, "moved in this version.*running eagerly"),
        pytest.param(wrong_shapes, "eager", "other shapes.*using torch.compile", marks=pytest.mark.slow),
    ],
)
def test_each_fallback_gives_one_warning_and_a_front(generate, backend, outcome, monkeypatch, tmp_path):
    monkeypatch.setenv("TORCHINDUCTOR_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(inductor, "generate", generate)
    monkeypatch.setattr(torch, "compile", functools.partial(torch.compile, backend=backend))
    problem = problems.DTLZ2(n_var=5)
    with pytest.warns(RuntimeWarning, match=outcome) as caught:
        f = MOCSOPOptimizer(problem, compile=True, pop_size=21, seed=0, device="cpu", preset="paper").run(800).f
    assert sum("compile=True" in str(one.message) for one in caught) == 1
    assert indicators.igd(f, problem.pareto_front(500)) < 0.16


@pytest.mark.slow
def test_the_public_compiler_takes_over_from_the_private_one(monkeypatch):
    monkeypatch.setattr(inductor, "generate", changed)
    points = torch.eye(7, dtype=torch.float64)[None] + torch.linspace(0, 0.3, 49).view(7, 7)
    with pytest.warns(RuntimeWarning, match="using torch.compile"):
        found = compilation.Compiler()(lambda points: plane_normal(points))(points)
    torch.testing.assert_close(found, plane_normal(points))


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
