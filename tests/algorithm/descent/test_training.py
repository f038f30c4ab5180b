"""`gradients=True` on a `ModuleProblem`."""

import copy
import pickle
from pathlib import Path

import pytest
import torch
from torch import nn
from torch.utils.data import DataLoader

from tests.runtime.support import assert_same, assert_same_result
from tests.test_gradient_search import Watch
from torchmocsop import MOCSOPOptimizer, indicators
from torchmocsop.algorithm.descent import trainers
from torchmocsop.algorithm.population import Box, Population
from torchmocsop.problems import ModuleProblem

INPUTS = torch.randn(48, 3, generator=torch.Generator().manual_seed(0))


def network(width=8):
    with torch.random.fork_rng():
        torch.manual_seed(0)
        return nn.Sequential(nn.Linear(3, width), nn.Tanh(), nn.Linear(width, 1))


def pull(model, inputs=INPUTS):
    """On the front, the roots of the losses sum to 2."""
    output = model(inputs)
    return torch.stack([(output + 1).square().mean(), (output - 1).square().mean()])


def trained(problem, **keywords):
    return MOCSOPOptimizer(problem, **{"gradients": True, "pop_size": 16, "seed": 0, "device": "cpu", **keywords})


def assert_on_front(f):
    assert (f.sqrt().sum(1) - 2).median() < 0.02
    assert f.amin(0).max() < 0.1


def test_steps_are_those_of_torchs_adamw():
    x = torch.linspace(-1, 1, 6, dtype=torch.float64).view(1, 1, 6)
    f, box = x[..., :2], Box(x[0, 0] - 9, x[0, 0] + 9)
    options = trainers.TrainingOptions(learning_rate=0.05, weight_decay=0.3)
    ours = trainers.new_trainers(Population.evaluated(x, f, f[..., :0]), f, box, options)
    theirs = x.clone()
    adam = torch.optim.AdamW([theirs], betas=(trainers.MOMENTUM, trainers.VARIANCE_MEMORY), weight_decay=0.3, eps=0)
    for step in range(20):
        adam.param_groups[0]["lr"] = 0.05 / (1 + (step + 1) / trainers.DECAY_STEPS) ** 0.5
        theirs.grad = (3 * theirs).cos()
        adam.step()
        ours = trainers.train_step(ours, f, (3 * ours.x).cos(), step, box, options)
    torch.testing.assert_close(ours.x, theirs, atol=1e-5, rtol=0)


@pytest.mark.parametrize(("units", "radius"), [((1e-6, -1e6), 2), ((1.0, 1.0), 1e6)])
def test_neither_units_nor_a_vast_box_need_a_learning_rate(units, radius):
    units = torch.tensor(units)
    problem = ModuleProblem(network(), lambda model: pull(model) * units, radius=radius)
    assert_on_front(trained(problem, maximize=(units < 0).tolist()).run(600).f / units)


def test_blends_fill_a_concave_front():
    def wells(model):
        return [1 - (-(model.weight - centre).square().sum()).exp() for centre in (-0.5, 0.5)]

    model = nn.Linear(4, 1, bias=False)
    nn.init.constant_(model.weight, 0.1)
    f = trained(ModuleProblem(model, wells), pop_size=32).run(2000).f
    distance = torch.linspace(0, 2, 50)
    assert indicators.igd(f, 1 - (-torch.stack([distance, 2 - distance], 1).square()).exp()) < 0.05


@pytest.mark.parametrize("as_batches", [False, True])
@pytest.mark.parametrize("keep_best", [None, 50])
def test_results_hold_validation_losses_only_whenever_a_run_stops(as_batches, keep_best):
    held_out = [2 * INPUTS[:8], 2 * INPUTS[8:16]]

    def judged(model):
        return pull(model, torch.cat(held_out))

    problem = ModuleProblem(network(), pull, batches=INPUTS.split(16), validation=held_out if as_batches else judged)
    assert not problem.noisy
    optimizer = trained(problem, keep_best=keep_best)
    for budget in (10, 30, 51, 150):
        result = optimizer.run(budget)
        expected = [judged(problem.load(x, copy.deepcopy(problem.model))) for x in result.x]
        torch.testing.assert_close(result.f, torch.stack(expected))
    assert len(result.f) > 4


@pytest.mark.filterwarnings("ignore:the objective returned NaN")
@pytest.mark.parametrize("learning_rate", [None, 3.0])
def test_a_trainer_that_fails_goes_back_and_slows_down(learning_rate):
    def fragile(model):
        return pull(model) + 0 * (3 - pull(model).min()).log()

    assert_on_front(trained(ModuleProblem(network(), fragile, radius=5, learning_rate=learning_rate)).run(1200).f)


@pytest.mark.parametrize("validation", [None, [INPUTS]])
def test_a_resumed_run_takes_the_same_batches_even_if_it_was_interrupted_within_one(tmp_path, validation):
    def optimizer(calls_left=-1, **keywords):
        def losses(model, batch):
            nonlocal calls_left
            calls_left -= model(batch).requires_grad or batch is not INPUTS
            if not calls_left:
                raise KeyboardInterrupt
            return pull(model, batch)

        batches = DataLoader(INPUTS, 10, shuffle=True)
        return trained(ModuleProblem(network(), losses, batches=batches, validation=validation), runs=2, **keywords)

    with pytest.raises(KeyboardInterrupt):
        optimizer(14, log_dir=tmp_path).run(200)
    resumed = optimizer(log_dir=tmp_path, resume=True)
    assert 40 < resumed.n_evals < 120
    assert_same_result(resumed.run(200), optimizer().run(200))


def test_a_pickle_carries_on_with_the_same_bits():
    optimizer = trained(ModuleProblem(network(), pull, batches=DataLoader(INPUTS, 10, shuffle=True)))
    optimizer.run(70)
    assert_same(pickle.loads(pickle.dumps(optimizer)).run(150).x, optimizer.run(150).x)


def test_a_released_optimizer_that_stopped_amid_its_walkers_goes_on_as_a_training():
    path = Path(__file__).parents[2] / "storage" / "pickles" / "f9ce137" / "optimizer-network.pickle"
    optimizer = pickle.loads(path.read_bytes())
    before = optimizer.result()
    assert (before.n_evals, before.n_grad_evals) == (27, 3)
    assert optimizer.run(300).f.sum(1).min() < before.f.sum(1).min() / 2


@pytest.mark.parametrize("pop_size", [8, 16, 64])
@pytest.mark.parametrize("batches", [None, [INPUTS[:1]]])
def test_at_most_eight_copies_of_the_weights_per_particle(pop_size, batches):
    problem = ModuleProblem(nn.Linear(300, 300), lambda model, _=None: model.bias[:2], batches=batches)
    optimizer = trained(problem, pop_size=pop_size)
    with Watch() as watch:
        optimizer.step()
        optimizer.step()
    assert 2 < watch.peak / (pop_size * problem.n_var * 4) <= 8


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"learning_rate": 0}, "learning_rate must be a positive"),
        ({"weight_decay": -1}, "weight_decay must be a positive, finite number or 0"),
        ({"validation": INPUTS, "batches": [INPUTS]}, r"such as \[batch\]"),
        ({"validation": [INPUTS]}, "the losses take no batches"),
        ({"validation": [], "batches": [INPUTS]}, "must have a batch"),
        ({"validation": lambda model: pull(model)[0]}, "must return 2 scalars"),
    ],
)
def test_bad_options_are_refused_by_name(keywords, message):
    with pytest.raises((TypeError, ValueError), match=message):
        ModuleProblem(network(), pull, **keywords)
