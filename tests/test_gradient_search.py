"""What `gradients=True` and `noisy=True` do for a search."""

import weakref

import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from tests.runtime.support import Recorder, answer, assert_same, every_preset, fenced_line, igd_to_line, line, make
from torchmocsop import MOCSOPOptimizer, indicators, problems
from torchmocsop.algorithm.descent.walkers import Descent

WIDE = {"bounds": ([0.0] * 60, [1.0] * 60), "pop_size": 24}
CENTRE = torch.linspace(0.2, 0.8, 59)


def with_distance(x, distance):
    return torch.stack([x[:, 0] + distance, 1 - x[:, 0] + distance], 1)


def bowl(x):
    return with_distance(x, (x[:, 1:] - CENTRE).square().sum(1))


@every_preset
@pytest.mark.parametrize("units", [(1.0, 1.0), (1e-6, -1e8)])
def test_gradients_find_the_front_far_sooner_in_any_units(preset, units):
    units = torch.tensor(units)
    options = {"preset": preset, "maximize": (units < 0).tolist(), **WIDE}
    plain, guided = (make(lambda x: bowl(x) * units, gradients=on, **options).run(1200) for on in (False, True))
    assert igd_to_line(guided.f / units) < 0.04 < igd_to_line(plain.f / units) / 5


@every_preset
def test_walkers_slide_along_a_curved_constraint_from_an_infeasible_start(preset):
    def ball(x):
        offset = x[:, 1:] - CENTRE
        return with_distance(x, offset.mean(1) + 0.1), 1000 * (offset.square().mean(1, keepdim=True) - 0.01)

    result = make(ball, gradients=True, preset=preset, **WIDE).run(2400)
    assert result.feasible
    assert igd_to_line(result.f) < 0.03


@pytest.mark.filterwarnings("ignore:the objective returned NaN")
@pytest.mark.parametrize(
    "spoil",
    [
        lambda x, f: f + 0 * (x[:, 1:2] * (x[:, 1:2] > 0.15)).sqrt(),
        lambda x, f: f + x[:, 1:2].sqrt() * 1e-3,
        lambda x, f: f.masked_fill(x[:, 1:2] < 0.15, torch.nan),
        lambda x, f: f.masked_fill(x[:, 1:2] < 0.15, torch.inf),
    ],
    ids=["nan gradient", "infinite gradient", "failures", "penalties"],
)
def test_hard_spots_and_fixed_variables_do_no_harm(spoil):
    lower, upper = torch.zeros(60), torch.ones(60)
    lower[5] = upper[5] = CENTRE[4]
    recorder = Recorder(lambda x: spoil(x, bowl(x)))
    result = make(recorder, gradients=True, bounds=(lower, upper), pop_size=24).run(1500)
    assert ((lower <= recorder.rows) & (recorder.rows <= upper)).all()
    assert igd_to_line(result.f) < 0.05


@every_preset
@pytest.mark.parametrize("slope", [0, -1, torch.nan], ids=["flat", "misleading", "nan"])
def test_useless_gradients_leave_their_rows_to_the_evolutionary_search(preset, slope):
    def objective(x):
        if x.requires_grad:
            x.register_hook(lambda gradient: gradient * slope)
        return line(x)

    options = {"preset": preset, "pop_size": 24, "runs": 3}
    plain, guided = (make(objective, gradients=on, **options).run(2500) for on in (False, True))
    assert sum(igd_to_line(run.f) for run in guided.runs) < 1.2 * sum(igd_to_line(run.f) for run in plain.runs)


@pytest.mark.parametrize(("n_obj", "pop_size"), [(1, 2), (2, 3), (5, 9), (12, 8)])
def test_any_size_descends(n_obj, pop_size):
    def objective(x):
        return (x - 0.3).square().sum(1, keepdim=True) + torch.arange(n_obj)

    result = make(objective, gradients=True, n_obj=n_obj, pop_size=pop_size).run(60 * pop_size)
    assert result.f[:, 0].min() < 1e-4


@every_preset
def test_a_run_does_not_depend_on_the_others(preset):
    def first_run(others):
        def objective(x):
            own, other = x.chunk(2)
            return torch.cat([line(own), others(other)])

        return make(objective, gradients=True, preset=preset, runs=2).run(400).runs[0].x

    assert_same(first_run(line), first_run(lambda x: 0 * line(x)))


@every_preset
def test_a_result_holds_the_best_point_of_an_unfinished_descent(preset):
    # A quadratic would be solved before the descent begins.
    recorder = Recorder(lambda x: (x - 0.3).abs().sum(1, keepdim=True))
    optimizer = make(recorder, gradients=True, n_obj=1, preset=preset, pop_size=12)
    records = set()
    for budget in range(37, 110, 2):
        best = optimizer.run(budget).f.min()
        assert best == recorder.objective(recorder.rows).min()
        records.add(best.item())
    assert len(records) > 7


def test_a_checkpoint_at_any_batch_gives_the_same_bits():
    options = {"gradients": True, "noisy": True, "runs": 2}
    hopping = make(fenced_line, **options)
    while hopping.generation < 2:
        answer(hopping, fenced_line)
        stored, hopping = hopping.state_dict(), make(fenced_line, **options)
        hopping.load_state_dict(stored)
    steady = make(fenced_line, **options)
    steady.run(hopping.n_evals)
    assert_same(hopping.state_dict(), steady.state_dict())


class Watch(TorchDispatchMode):
    """Records the operations, and the most bytes that their results held at once."""

    def __init__(self):
        super().__init__()
        self.names, self.alive, self.peak = set(), weakref.WeakSet(), 0

    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        output = func(*args, **kwargs or {})
        self.names.add(func.overloadpacket.__name__)
        self.alive.update(part.untyped_storage() for part in tree_leaves(output) if isinstance(part, torch.Tensor))
        self.peak = max(self.peak, sum(storage.nbytes() for storage in self.alive))
        return output


def test_the_descent_names_its_device_and_never_waits_for_it(monkeypatch, device):
    watch = Watch()

    def watched(method):
        def call(*arguments):
            with torch.device("meta"), watch:
                return method(*arguments)

        return call

    for name in ("review", "update"):
        monkeypatch.setattr(Descent, name, watched(getattr(Descent, name)))
    make(fenced_line, gradients=True, device=device).run(130)
    assert "sign_" in watch.names
    assert not watch.names & {"item", "is_nonzero", "_local_scalar_dense", "nonzero", "masked_select", "equal"}


@every_preset
def test_a_descent_adds_at_most_four_copies_of_the_swarm(preset):
    def peak_copies(gradients):
        box = ([0] * 4000, [1] * 4000)
        # Built unwatched: the untouched block of keep_temporaries_mapped would be the peak.
        optimizer = make(lambda x: x[:, :2], gradients=gradients, preset=preset, bounds=box, pop_size=32)
        with Watch() as watch:
            optimizer.run(420)
        return watch.peak / (32 * 4000 * 4)

    assert 4 < peak_copies(True) <= peak_copies(False) + 4


@every_preset
@pytest.mark.parametrize("gradients", [False, True])
def test_a_lucky_value_leaves_the_archive_only_if_the_objective_is_declared_noisy(preset, gradients):
    def front_after_one_lucky_call(noisy):
        luck = [10]
        optimizer = make(
            lambda x: line(x) - (luck.pop() if luck else 0), noisy=noisy, gradients=gradients, preset=preset
        )
        optimizer.step()
        return optimizer.result()

    assert front_after_one_lucky_call(False).f.max() < -5
    result = front_after_one_lucky_call(True)
    assert_same(result.f, line(result.x))


def test_noisy_gradients_still_lead_to_the_front():
    generator = torch.Generator().manual_seed(0)
    problem = problems.Problem(
        lambda x: bowl(x + 0.03 * torch.randn(60, generator=generator)), bounds=WIDE["bounds"], n_obj=2, noisy=True
    )
    plain, guided = (MOCSOPOptimizer(problem, gradients=on, pop_size=24, seed=0).run(1500) for on in (False, True))
    assert igd_to_line(bowl(guided.x)) < 0.15 < igd_to_line(bowl(plain.x)) / 2


@pytest.mark.slow
def test_lsmop1_with_a_thousand_variables_is_solved_in_few_evaluations():
    problem = problems.Scrambled(problems.LSMOP1(n_obj=3, n_var=1000))
    result = MOCSOPOptimizer(problem, gradients=True, pop_size=496, seed=0).run(50_000)
    assert indicators.igd(result.f, problem.pareto_front()) < 0.05
