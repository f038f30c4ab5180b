import copy
import pickle

import pytest
import torch
from torch import nn
from torch.nn.utils import parameters_to_vector, vector_to_parameters
from torch.utils.data import DataLoader

from torchmocsop import MOCSOPOptimizer
from torchmocsop.problems import ModuleProblem

INPUTS = torch.linspace(-1, 1, 24).view(8, 3).sin()


@pytest.fixture(autouse=True)
def _seeded():
    with torch.random.fork_rng():
        torch.manual_seed(0)
        yield


def network():
    return nn.Sequential(nn.Linear(3, 4), nn.BatchNorm1d(4), nn.Dropout(), nn.Tanh(), nn.Linear(4, 1))


def pull(model, inputs=INPUTS):
    """Two losses that want the outputs at -1 and at 1."""
    output = model(inputs.to(next(model.parameters())))
    return (output + 1).square().mean(), (output - 1).square().mean()


def branching(model):
    first, second = pull(model)
    return first, second if first > 0 else -second


class Recurrent(nn.Module):
    def __init__(self):
        super().__init__()
        self.lstm = nn.LSTM(3, 2, num_layers=2, dropout=0.5)

    def forward(self, inputs):
        return self.lstm(inputs)[0]


class Attending(nn.Module):
    def __init__(self):
        super().__init__()
        self.entry, self.transformer = nn.Linear(3, 4), nn.Transformer(4, 2, 1, 1, 4, batch_first=True)

    def forward(self, inputs):
        tokens = self.entry(inputs).view(2, 4, 4)
        return self.transformer(tokens, tokens)


class Lookup(nn.Embedding):
    def forward(self, inputs):
        return super().forward((inputs > 0).long())


def tied():
    model = nn.Sequential(nn.Linear(3, 3), nn.Tanh(), nn.Linear(3, 3))
    model[2].weight = model[0].weight
    return model


def points(problem, n=5):
    return torch.lerp(problem.lower, problem.upper, torch.rand(n, problem.n_var).to(problem.lower))


BUILDS = network, Recurrent, tied, Attending, lambda: Lookup(2, 3, sparse=True)


@pytest.mark.filterwarnings("ignore:There is a performance drop")
@pytest.mark.parametrize(("build", "losses"), [(network, branching), *((build, pull) for build in BUILDS)])
def test_values_and_gradients_are_those_of_a_model_with_the_weights(build, losses, device):
    model = build().to(device)
    problem = ModuleProblem(model, losses, chunk_size=2)
    x = points(problem).float().requires_grad_()
    f = problem(x)
    f[:, 0].sum().backward()
    for point, values, gradient in zip(x.detach(), f, x.grad, strict=True):
        twin = copy.deepcopy(model).cpu().eval()
        vector_to_parameters(point, twin.parameters())
        expected = torch.stack(losses(twin))
        slopes = [slope.to_dense() for slope in torch.autograd.grad(expected[0], list(twin.parameters()))]
        torch.testing.assert_close(values.cpu(), expected, atol=1e-4, rtol=1e-4)
        torch.testing.assert_close(gradient, parameters_to_vector(slopes), atol=1e-4, rtol=1e-4)


def test_recurrent_layers_stay_in_the_mode_that_cudnn_can_differentiate_and_get_their_settings_back():
    model, modes = Recurrent().eval(), []
    model.lstm.register_forward_pre_hook(
        lambda lstm, _: modes.append((torch.is_grad_enabled(), lstm.training, lstm.dropout))
    )
    for objective, box in ((ModuleProblem(model, pull), {}), (model, {"bounds": ([0] * 3, [1] * 3), "n_obj": 2})):
        assert MOCSOPOptimizer(objective, gradients=True, pop_size=8, **box).run(60).n_grad_evals
    assert set(modes) == {(True, True, 0), (False, False, 0.5)}
    assert (model.lstm.training, model.lstm.dropout, torch.backends.mha.get_fastpath_enabled()) == (False, 0.5, True)


def test_a_chunk_is_one_call_of_the_losses():
    calls = []
    problem = ModuleProblem(network(), lambda model: calls.append(1) or pull(model), chunk_size=4)
    calls.clear()
    assert problem(points(problem, 10)).shape == (10, 2)
    assert problem(points(problem, 0)).shape == (0, 2)
    assert len(calls) == 3


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_a_search_finds_the_front_and_leaves_the_model_alone_until_a_row_is_loaded(dtype):
    model = network().to(dtype)
    before = copy.deepcopy(model.state_dict())
    problem = ModuleProblem(model, [lambda model: pull(model)[0], lambda model: pull(model)[1]], radius=2)
    result = MOCSOPOptimizer(problem, gradients=True, pop_size=16, seed=0).run(500)
    # On the true front the output is a constant between -1 and 1.
    assert (result.f.sqrt().sum(1) - 2).median() < 0.01
    assert result.f.amin(0).max() < 0.05
    torch.testing.assert_close(model.state_dict(), before, atol=0, rtol=0)
    assert all(part.training for part in model.modules())
    assert all(weight.grad is None for weight in model.parameters())

    row = result.pick()
    twin = problem.load(result.x[row], copy.deepcopy(model))
    torch.testing.assert_close(model.state_dict(), before, atol=0, rtol=0)
    torch.testing.assert_close(torch.stack(pull(twin.eval())).float(), result.f[row])
    assert problem.load(result.x[row].numpy()) is model
    torch.testing.assert_close(model.state_dict(), twin.state_dict())


def test_a_search_can_start_from_the_present_weights():
    model = network()
    problem = ModuleProblem(model, pull)
    first = MOCSOPOptimizer(problem, pop_size=4, device="cpu").ask()[0]
    assert torch.equal(first, parameters_to_vector(model.parameters()))


def test_the_box_lies_around_the_chosen_parameters():
    model = network()
    problem = ModuleProblem(model, pull, radius={"4": 0.5, "0.bias": 2})
    centre = parameters_to_vector([model[0].bias, model[4].weight, model[4].bias]).double()
    reach = torch.tensor([2] * 4 + [0.5] * 5)
    torch.testing.assert_close(problem.bounds, (centre - reach, centre + reach))
    torch.testing.assert_close(problem(problem.initial)[0], torch.stack(pull(model.eval())))
    assert ModuleProblem(model, pull, parameters="4.weight").n_var == 4
    assert ModuleProblem(tied(), pull, parameters="2").n_var == 12
    model[0].requires_grad_(False)
    assert ModuleProblem(model, pull).n_var == 13
    assert ModuleProblem(model.requires_grad_(False), pull).n_var == 29


def test_each_call_gives_all_its_points_the_next_batch():
    model = network().eval()
    problem = ModuleProblem(model, pull, batches=DataLoader(INPUTS, batch_size=3), chunk_size=2)
    assert problem.noisy
    assert not ModuleProblem(model, pull).noisy
    for rows in (slice(3, 6), slice(6, 8), slice(0, 3)):
        expected = torch.stack(pull(model, INPUTS[rows]))
        torch.testing.assert_close(problem(problem.initial.expand(5, -1)), expected.expand(5, 2))
    assert pickle.loads(pickle.dumps(problem))(problem.initial).shape == (1, 2)


def test_random_losses_draw_the_same_for_a_chunk():
    problem = ModuleProblem(network(), lambda model: pull(model, torch.randn(4, 3)), noisy=True)
    first, second = (problem(problem.initial.expand(2, -1)) for _ in range(2))
    torch.testing.assert_close(first[0], first[1])
    assert not torch.allclose(first, second)


def test_a_fault_in_the_losses_reaches_the_caller_and_the_model_is_restored():
    model, faults = network(), []
    problem = ModuleProblem(model, lambda model: pull(model, INPUTS[:, :2] if faults else INPUTS))
    faults.append(1)
    with pytest.raises(RuntimeError, match="cannot be multiplied"):
        problem(points(problem))
    assert model.training
    assert torch.equal(parameters_to_vector(model.parameters()).double(), problem.initial[0])


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"model": pull}, "model must be a torch.nn.Module"),
        ({"model": nn.Tanh()}, "must be a parameter to search"),
        ({"losses": []}, "losses must be a function"),
        ({"losses": lambda model: model(INPUTS)}, r"one scalar per objective, got shape \(8, 1\)"),
        ({"losses": lambda model: None}, "one scalar per objective, got None"),
        ({"parameters": ["head"]}, "parameters must name parts of the model.*'head'"),
        ({"parameters": [nn.Parameter(torch.ones(1))]}, "parameters must be names"),
        ({"radius": 0}, "radius must be a positive"),
        ({"radius": float("nan")}, "radius must be a positive"),
        ({"radius": {"0": 1}, "parameters": ["4"]}, "radius must have the names"),
        ({"chunk_size": 0}, "chunk_size must be at least 1"),
        ({"batches": 3}, "batches must be iterable"),
        ({"batches": []}, "no batch left"),
    ],
)
def test_bad_arguments_are_refused_by_name(keywords, message):
    with pytest.raises((TypeError, ValueError), match=message):
        ModuleProblem(**{"model": network(), "losses": pull, **keywords})


def test_load_refuses_what_does_not_fit_and_writes_nothing():
    problem, other = ModuleProblem(network(), pull), network()[:2]
    before = parameters_to_vector(other.parameters())
    with pytest.raises(ValueError, match=r"one point of shape \(29,\), got \(5, 29\)"):
        problem.load(points(problem))
    with pytest.raises(ValueError, match=r"parameter '4.weight' of shape \(1, 4\), got none"):
        problem.load(points(problem)[0], other)
    assert torch.equal(parameters_to_vector(other.parameters()), before)
