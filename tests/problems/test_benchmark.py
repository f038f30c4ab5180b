"""What every built-in problem promises."""

import copy
import pickle

import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode

from torchmocsop import problems


@pytest.fixture(params=[*problems.names(), "scrambled"])
def build(request):
    def new(**sizes):
        if request.param == "scrambled":
            return problems.Scrambled(problems.get("lsmop2", **sizes), seed=1)
        return problems.get(request.param, **sizes)

    return new


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_values_and_gradients_are_finite_at_bounds_kinks_and_optima(build, dtype, device):
    problem = build()
    lower, upper = problem.bounds
    special = torch.tensor([0, 1e-44, 1e-30, 1e-8, 0.349, 0.35, 0.351, 0.5, 0.8375, 1 - 1e-7, 1], dtype=torch.float64)
    mixed = special[torch.randint(len(special), (300, problem.n_var), generator=torch.Generator().manual_seed(0))]
    unit = torch.cat([special[:, None].expand(-1, problem.n_var), mixed])
    x = (lower + unit * (upper - lower)).to(device, dtype).requires_grad_()
    f = problem(x)
    f.sum().backward()
    assert (f.shape, f.dtype, f.device) == ((len(x), problem.n_obj), dtype, x.device)
    assert f.isfinite().all()
    assert x.grad.isfinite().all()
    assert f.min() >= 0 or problem.name == "ZDT3"


def test_gradients_match_finite_differences_after_use_in_inference_mode(build, points_in_box):
    problem = build()
    x = points_in_box(problem, 4)
    with torch.inference_mode():
        problem(x)
    direction = torch.randn(x.shape, dtype=x.dtype, generator=torch.Generator().manual_seed(1))
    if problem.name == "WFG1":
        direction[:, problem.n_position :] = 0  # finite differences see the steps of the rounding
    expected = (problem(x + 1e-7 * direction) - problem(x - 1e-7 * direction)) / 2e-7
    slopes = (torch.autograd.functional.jacobian(lambda x: problem(x).sum(0), x) * direction).sum(2).T
    torch.testing.assert_close(slopes, expected, rtol=1e-4, atol=1e-5)


def test_a_row_has_the_same_bits_in_any_batch_and_x_is_untouched(build, points_in_box):
    problem = build()
    x = points_in_box(problem, 75, torch.float32)
    original, f = x.clone(), problem(x)
    for size in (1, 7, 33):
        assert torch.equal(torch.cat([problem(rows) for rows in x.split(size)]), f)
    assert torch.equal(problem(x.view(3, 25, -1)), f.view(3, 25, -1))
    assert torch.equal(problem(x[0]), f[0])
    assert problem(x[:0]).shape == (0, problem.n_obj)
    f.zero_()
    assert torch.equal(x, original)


def test_evaluation_neither_reads_values_nor_copies_from_the_host_again(build):
    class DeviceLog(TorchDispatchMode):
        def __torch_dispatch__(self, func, types, args=(), kwargs=None):
            devices.update(arg.device.type for arg in args if isinstance(arg, torch.Tensor) and arg.ndim > 0)
            return func(*args, **(kwargs or {}))

    # A meta tensor has no values, so whatever would stall a GPU raises.
    devices, problem = set(), build()
    x = torch.empty(5, problem.n_var, device="meta")
    problem(x)
    with DeviceLog():
        problem(x)
    assert devices == {"meta"}


@pytest.mark.slow
@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_evaluation_traces_as_one_graph(build, dtype, points_in_box):
    torch.compiler.reset()
    problem = build()
    x = points_in_box(problem, 6, dtype)
    assert torch.equal(torch.compile(problem, fullgraph=True, backend="eager")(x), problem(x))


def test_the_default_device_and_global_generator_play_no_part(build, points_in_box):
    usual = build()
    x = points_in_box(usual, 3)
    random_state = torch.get_rng_state()
    with torch.device("meta"):
        problem = build()
        f, front = problem(x), problem.pareto_front(31)
    assert torch.equal(f, usual(x))
    assert torch.equal(front, usual.pareto_front(31))
    assert torch.equal(torch.get_rng_state(), random_state)


def test_copies_and_conversions_lose_nothing(build, points_in_box):
    problem = build()
    x = points_in_box(problem, 3)
    f = problem(x)
    assert problem.lower.dtype == torch.float32
    for twin in (pickle.loads(pickle.dumps(problem)), copy.deepcopy(problem).half().double()):
        assert torch.equal(twin(x), f)
    assert problem.double().upper.dtype == torch.float64


def test_float32_stays_accurate_with_100_000_variables(build, points_in_box):
    problem = build(n_var=100_000)
    x = points_in_box(problem, 2, torch.float32)
    torch.testing.assert_close(problem(x).double(), problem(x.double()), rtol=1e-4, atol=1e-4)


def test_dtlz4_returns_no_denormal_numbers(points_in_box):
    problem = problems.DTLZ4(n_obj=5)
    f = problem(points_in_box(problem, 2000, torch.float32))
    assert f[f > 0].min() >= torch.finfo(torch.float32).tiny


def test_integer_points_are_evaluated_as_floats():
    assert problems.WFG4()(torch.ones(1, 12, dtype=torch.long)).equal(problems.WFG4()(torch.ones(1, 12)))


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: problems.DTLZ2(n_obj=1), ValueError, "n_obj must be at least 2, got 1"),
        (lambda: problems.DTLZ2(n_obj=2.5), TypeError, "n_obj must be an integer, got 2.5"),
        (lambda: problems.DTLZ2(n_var=True), TypeError, "n_var must be an integer, got True"),
        (lambda: problems.DTLZ2(5, 4), ValueError, "n_var must be at least 5 for DTLZ2 with n_obj=5, got 4"),
        (lambda: problems.ZDT1(n_obj=3), ValueError, "n_obj must be 2 for ZDT1, got 3"),
        (lambda: problems.WFG2(3, 13), ValueError, "got 13; use 12 or 14"),
        (lambda: problems.WFG4(3, n_position=3), ValueError, "n_position must be a multiple of 2.*got 3"),
        (lambda: problems.LSMOP1(3, 10), ValueError, "n_var must be at least 27 for LSMOP1 with n_obj=3, got 10"),
        (lambda: problems.DTLZ2()(torch.zeros(4, 5)), ValueError, r"shape \(n, 12\) for DTLZ2, got \(4, 5\)"),
        (lambda: problems.DTLZ2()([[0.0] * 12]), TypeError, "x must be a tensor.*got list"),
        (lambda: problems.DTLZ2().pareto_front(0), ValueError, "n_points must be at least 1, got 0"),
    ],
)
def test_mistakes_are_named(call, error, message):
    with pytest.raises(error, match=message):
        call()


@pytest.mark.parametrize("number", range(1, 10))
def test_lsmop_works_at_its_smallest_size(number, points_in_box):
    problem = problems.get(f"lsmop{number}", 3, 27)
    assert problem(points_in_box(problem, 5)).isfinite().all()
