"""The path that gradients take from the objective to the search."""

import pickle
from contextlib import nullcontext
from functools import partial

import pytest
import torch

from tests.runtime import support
from tests.runtime.support import Recorder, answer, assert_same, assert_same_result, every_mode, fenced_line, line
from torchmocsop import pointwise

make = partial(support.make, gradients=True)


def at_gradient_batch(objective=line, **keywords):
    """An optimizer whose open batch is the first that needs gradients."""
    optimizer = make(objective, **keywords)
    for _ in range(100):
        if optimizer.ask().requires_grad:
            return optimizer
        answer(optimizer, objective)
    raise AssertionError("no batch asked for gradients")


@every_mode
def test_run_chunks_cuts_checkpoints_and_ask_tell_agree(preset, runs):
    options = {"preset": preset, "runs": runs}
    manual = at_gradient_batch(fenced_line, **options)
    start = manual.n_evals
    for _ in range(4):
        answer(manual, fenced_line)
    chunked = make(fenced_line, batch_size=2, **options)
    chunked.run(start + 1)
    assert chunked.n_grad_evals == 1
    resumed = make(fenced_line, **options)
    resumed.load_state_dict(chunked.state_dict())
    answer(resumed, fenced_line)
    for optimizer in (make(fenced_line, **options), chunked, resumed):
        optimizer.run(manual.n_evals)
        assert_same(optimizer.state_dict(), manual.state_dict())


def test_the_gradient_is_that_of_the_descent_loss():
    signs = torch.tensor([-1, 1])
    options = {"runs": 2, "dtype": torch.float64, "maximize": [True, False], "batch_size": 3}
    optimizer = at_gradient_batch(lambda x: line(x) * signs, **options)
    batch = optimizer.ask().detach()
    size = len(batch) // 2
    optimizer.run(optimizer.n_evals + size - 1)
    found = optimizer.state_dict()["told"]["gradient"]

    def loss(x):
        return optimizer._optimization.open_batch().loss(line(x) * signs, x[:, :0], torch.arange(len(x)))

    steps = 1e-7 * torch.eye(4, dtype=torch.float64)
    expected = torch.stack([(loss(batch + step) - loss(batch - step)) / 2e-7 for step in steps], 1)
    assert found.abs().max() > 0
    torch.testing.assert_close(found, expected.view(2, size, 4)[:, :-1], rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize("mode", [nullcontext, torch.no_grad, torch.inference_mode])
def test_rows_sent_backward_are_counted_in_any_grad_mode(mode):
    backward = []

    def scribbling(x):
        if x.requires_grad:
            x.register_hook(lambda gradient: backward.append(len(gradient)))
        f = line(x.clone())
        x.mul_(0)
        return f

    budget = at_gradient_batch(runs=2).n_evals + 35
    recorder = Recorder(scribbling)
    with mode():
        result = make(recorder, runs=2).run(budget)
    assert 2 * result.n_grad_evals == sum(backward) > 0
    assert len(recorder.rows) == 2 * budget
    assert_same_result(result, make(runs=2).run(budget))


def test_pointwise_keeps_the_graph():
    budget = at_gradient_batch().n_evals + 25
    result = make(pointwise(lambda point: list(line(point[None])[0]))).run(budget)
    assert_same_result(result, make().run(budget))


@pytest.mark.parametrize(
    "objective", [lambda x: line(x).detach(), lambda x: line(x).tolist(), lambda x: line(x).numpy()]
)
def test_an_objective_without_a_gradient_is_refused_at_once(objective):
    optimizer = make(objective)
    with pytest.raises(RuntimeError, match="gradients=True needs a differentiable objective"):
        optimizer.run(10)
    assert optimizer.n_evals == 0


def test_a_graph_that_does_not_lead_to_x_is_refused():
    weight = torch.ones((), requires_grad=True)
    with pytest.raises(RuntimeError, match="no gradient with respect to x"):
        make(lambda x: line(x.detach()) * weight).run(10)


@pytest.mark.filterwarnings("ignore:the objective returned NaN")
@pytest.mark.parametrize("value", [torch.nan, 5.0])
def test_failures_and_flat_regions_need_no_graph(value):
    calls = []

    def sometimes_constant(x):
        calls.append(x)
        return torch.full((len(x), 2), value) if len(calls) % 3 == 1 else line(x)

    result = make(sometimes_constant, batch_size=4).run(at_gradient_batch().n_evals + 150)
    assert result.n_grad_evals > 0
    assert_same(result.f, line(result.x))


def test_tell_needs_the_graph_and_can_be_repeated():
    optimizer, expected = at_gradient_batch(), at_gradient_batch()
    with torch.inference_mode():
        x = optimizer.ask()
    assert x.is_leaf
    f = line(x)
    with pytest.raises(RuntimeError, match="no gradient"):
        optimizer.tell(f.detach())
    assert_same(optimizer.ask(), x)
    copy = pickle.loads(pickle.dumps(optimizer))
    with pytest.raises(RuntimeError, match=r"call ask\(\) again"):
        copy.tell(f)
    with torch.no_grad():
        optimizer.tell(f)
    answer(copy)
    answer(expected)
    assert_same(optimizer.state_dict(), expected.state_dict())
    assert_same(copy.state_dict(), expected.state_dict())


@pytest.mark.filterwarnings("ignore:the objective returned NaN")
def test_runs_stay_independent():
    def disturbed(x):
        f = line(x).view(2, -1, 2)
        return torch.cat([f[0], f[1] * torch.nan])

    budget = at_gradient_batch().n_evals + 200
    plain, troubled = (make(objective, runs=2).run(budget).runs[0] for objective in (line, disturbed))
    assert_same_result(plain, troubled)


def test_no_tensor_is_made_off_the_device():
    budget = at_gradient_batch(fenced_line).n_evals + 35
    with torch.device("meta"):
        optimizer = at_gradient_batch(fenced_line)
        answer(optimizer, fenced_line)
        result = optimizer.run(budget)
    assert_same_result(result, make(fenced_line).run(budget))
