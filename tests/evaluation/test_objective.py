import copy

import numpy as np
import pytest
import torch
from torch import nn

from tests.runtime.support import BOUNDS, N_VAR, assert_same, assert_same_result, fenced_line, line, make
from torchmocsop import MOCSOPOptimizer, pointwise, problems
from torchmocsop.evaluation.objective import Objective
from torchmocsop.evaluation.reader import ValueReader


def network(outputs=2):
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(outputs)
        return nn.Sequential(nn.Linear(N_VAR, 8), nn.BatchNorm1d(8), nn.Dropout(0.5), nn.Tanh(), nn.Linear(8, outputs))


def condition(model):
    gradients = [None if weight.grad is None else weight.grad.clone() for weight in model.parameters()]
    flags = [part.training for part in model.modules()] + [weight.requires_grad for weight in model.parameters()]
    return copy.deepcopy(dict(model.state_dict())), gradients, flags


@pytest.mark.parametrize("gradients", [False, True])
@pytest.mark.parametrize("wrap", [lambda model: model, lambda model: problems.Problem(model, bounds=BOUNDS, n_obj=2)])
def test_a_module_is_evaluated_in_eval_mode_and_left_as_it_was(gradients, wrap):
    model = network()
    model[3].eval()
    model[0].weight.grad = torch.ones(8, N_VAR)
    before, random_state = condition(model), torch.get_rng_state()
    result = make(wrap(model), gradients=gradients).run(300)
    assert_same((condition(model), torch.get_rng_state()), (before, random_state))
    torch.testing.assert_close(result.f, model.eval()(result.x))


def test_modes_are_restored_after_an_error():
    model = network().append(nn.Linear(3, 3))
    before = condition(model)
    with pytest.raises(RuntimeError, match="shapes"):
        make(model).run(10)
    assert_same(condition(model), before)


@pytest.mark.parametrize("dtype", [torch.float64, torch.bfloat16])
def test_a_module_gets_its_own_device_and_dtype_and_no_graph(dtype, device):
    model, seen = network().to(device, dtype), set()
    model.register_forward_hook(lambda _, x, f: seen.add((x[0].dtype, x[0].device.type, f.requires_grad, len(f) <= 4)))
    assert make(model, batch_size=4).run(30).f.dtype == torch.float32
    assert seen == {(dtype, device.type, False, True)}
    assert make(model, device=None).device.type == ("cuda" if torch.cuda.is_available() else "cpu")


def test_a_problems_bounds_do_not_choose_its_dtype():
    problem = problems.Problem(line, bounds=BOUNDS, n_obj=2)
    result = MOCSOPOptimizer(problem, dtype=torch.float64, pop_size=10).run(30)
    assert_same(result.f, line(result.x))


@pytest.mark.parametrize("container", [list, tuple])
def test_a_list_gives_one_objective_each(container):
    model = network(1).double()
    members = container([model, lambda x: x.mul_(2).sum(1).numpy(), lambda x: (x[:, :1], 0.2 - x[:, 0])])
    result = make(members, n_obj=None).run(100)
    x = result.x
    assert model.training
    torch.testing.assert_close(result.f, torch.cat([model.eval()(x.double()).float(), 2 * x.sum(1, True), x[:, :1]], 1))
    assert_same(result.g, 0.2 - x[:, :1])


def test_a_module_list_gives_one_objective_each():
    assert make(nn.ModuleList([network(1)] * 3), n_obj=None).run(20).f.shape[1] == 3


@pytest.mark.parametrize("wrap", [lambda f: f, lambda f: problems.Problem(f, bounds=BOUNDS, n_obj=2)])
def test_a_function_may_train_a_network_of_its_own(wrap):
    def train(x):
        weight = torch.ones(2, requires_grad=True)
        (line(x) * weight).sum().backward()
        return line(x) + 0 * weight.grad

    assert_same_result(make(wrap(train)).run(30), make().run(30))


def test_a_subclass_of_a_benchmark_is_not_trusted_to_be_pure():
    class Scribbling(problems.ZDT1):
        def forward(self, x):
            f = super().forward(x).clone()
            x.zero_()
            return f

    first, second = (MOCSOPOptimizer(kind(), pop_size=10, seed=0).run(45) for kind in (Scribbling, problems.ZDT1))
    assert_same_result(first, second)


def test_a_problem_says_whether_it_is_noisy():
    def evaluations_in_a_generation(noisy_problem, **keywords):
        problem = problems.Problem(line, bounds=BOUNDS, n_obj=2, noisy=noisy_problem)
        return make(problem, preset="paper", **keywords).step().n_evals

    assert evaluations_in_a_generation(True) == evaluations_in_a_generation(False, noisy=True) == 40
    assert evaluations_in_a_generation(False) == evaluations_in_a_generation(True, noisy=False) == 30


@pytest.mark.parametrize("convert", [np.asarray, torch.Tensor.numpy])
def test_numpy_code_off_the_cpu_is_told_what_to_pass(convert):
    with pytest.raises(TypeError, match='pass device="cpu"'):
        Objective(convert, ValueReader(2, None, 0.0))(torch.empty(3, 2, device="meta"))


@pytest.mark.parametrize(
    ("single", "batched"),
    [
        (lambda point: line(point[None])[0], line),
        (lambda point: tuple(line(point[None])[0].tolist()), line),
        (lambda point: tuple(line(point[None])[0]), line),
        (lambda point: (line(point[None])[0].numpy(), (0.4 - point[0]).item()), fenced_line),
    ],
)
def test_pointwise_equals_the_batched_function(single, batched):
    assert_same_result(make(pointwise(single), runs=2).run(25), make(batched, runs=2).run(25))


def test_pointwise_repeats_no_point_after_an_error():
    done = []

    def fragile(point):
        if len(done) == 4:
            raise TimeoutError
        done.append(point)
        return [point[0], point[1]]

    optimizer = make(pointwise(fragile))
    with pytest.raises(TimeoutError):
        optimizer.run(10)
    assert optimizer.n_evals == 4
