import math
import pickle
import subprocess
import sys
from pathlib import Path

import moocore
import optuna
import pytest
from optuna.distributions import FloatDistribution
from optuna.testing import pytest_samplers as suite
from optuna.trial import TrialState

from torchmocsop.integrations.optuna import MOCSOPSampler

optuna.logging.set_verbosity(optuna.logging.ERROR)


class TestOptunasOwnSuite(
    suite.BasicSamplerTestCase, suite.RelativeSamplerTestCase, suite.MultiObjectiveSamplerTestCase
):
    @pytest.fixture
    def sampler(self):
        return lambda: MOCSOPSampler(seed=0)


def new_study(directions=("minimize", "maximize"), seed=0, **options):
    return optuna.create_study(directions=directions, sampler=MOCSOPSampler(seed=seed), **options)


def zdt1(trial):
    first, *rest = (trial.suggest_float(f"x{index}", 0, 1) for index in range(6))
    g = 1 + 9 * sum(rest) / 5
    return first, -g * (1 - math.sqrt(first / g))


def params_of(study):
    return [trial.params for trial in study.trials]


def test_sixty_trials_come_close_to_the_front_of_zdt1():
    study = new_study()
    study.optimize(zdt1, n_trials=60)
    volume = moocore.hypervolume([[t.values[0], -t.values[1]] for t in study.best_trials], ref=[1.1, 1.1])
    assert volume > 0.9 * (0.21 + 2 / 3)


def test_conditional_parameters_are_optimised():
    def objective(trial):
        if trial.suggest_categorical("opt", ["adam", "sgd"]) == "adam":
            return 0.3 + trial.suggest_float("beta", 0, 1)
        return (trial.suggest_float("momentum", 0, 1) - 0.7) ** 2 + (trial.suggest_float("damping", 0, 1) - 0.2) ** 2

    study = new_study(["minimize"])
    study.optimize(objective, n_trials=40)
    assert study.best_value < 1e-3


def test_a_conditional_grid_is_covered_before_anything_repeats():
    def objective(trial):
        return sum(trial.suggest_int(f"width{layer}", 1, 3) for layer in range(trial.suggest_int("depth", 1, 3)))

    study = new_study(["minimize"])
    study.optimize(objective, n_trials=41)
    assert len({tuple(params.items()) for params in params_of(study)}) == 3 + 9 + 27


def test_a_range_may_depend_on_another_parameter():
    def objective(trial):
        high = trial.suggest_int("high", 1, 50)
        return abs(high - 40) + abs(trial.suggest_int("low", 0, high) - 25)

    study = new_study(["minimize"])
    study.optimize(objective, n_trials=40)
    assert study.best_value <= 2


def test_constraints_steer_the_search():
    def objective(trial):
        point = [trial.suggest_float(name, 0, 1) for name in "xyz"]
        trial.set_constraint("near", math.dist(point, (0.8, 0.7, 0.3)) - 0.062)
        return point[:2]

    study = new_study()
    study.optimize(objective, n_trials=50)
    assert sum(trial.constraints["near"] <= 0 for trial in study.trials) >= 10


def test_pruned_failed_infinite_enqueued_and_abandoned_trials_do_not_derail_it():
    def objective(trial):
        x = trial.suggest_float("x", 0, 1)
        if x > 0.85:
            raise ValueError("before y is asked for")
        y = trial.suggest_float("y", 0, 1)
        if x > 0.7:
            raise optuna.TrialPruned
        return math.inf if y > 0.8 else (x - 0.3) ** 2 + (y - 0.4) ** 2

    study = new_study(["minimize"])
    for params in ({"x": 0.9}, {"x": 0.8}, {"x": 0.1, "y": 0.9}):
        study.enqueue_trial(params)
    study.optimize(objective, n_trials=3, catch=ValueError)
    study.ask().suggest_float("x", 0, 1)
    study.optimize(objective, n_trials=35, catch=ValueError)
    states = [TrialState.FAIL, TrialState.PRUNED, TrialState.COMPLETE, TrialState.RUNNING]
    assert [trial.state for trial in study.trials[:4]] == states
    assert study.best_value < 1e-3


def test_added_trials_are_learned_from_and_another_study_starts_afresh():
    sampler, distributions = MOCSOPSampler(seed=0), {"x": FloatDistribution(0, 12)}
    for target in (2.5, 9.5):
        study = optuna.create_study(sampler=sampler)
        for x in range(13):
            study.add_trial(optuna.create_trial(params={"x": x}, distributions=distributions, value=(x - target) ** 2))
        assert study.ask(distributions).params["x"] == pytest.approx(target, abs=0.5)


def test_open_trials_get_different_configurations_before_they_store_them():
    study = new_study(["minimize"])
    study.optimize(lambda trial: trial.suggest_int("a", 0, 2) + trial.suggest_int("b", 0, 2), n_trials=1)
    trials = [study.ask() for _ in range(8)]
    for name in "ab":
        for trial in trials:
            trial.suggest_int(name, 0, 2)
    assert len({(params["a"], params["b"]) for params in params_of(study)}) == 9


def test_a_pickled_study_goes_on_as_the_original_does():
    study = new_study(seed=None)
    study.optimize(zdt1, n_trials=12)
    copy = pickle.loads(pickle.dumps(study))
    for each in (study, copy):
        each.optimize(zdt1, n_trials=4)
    assert params_of(copy) == params_of(study)


def test_the_sampler_of_the_first_release_loads_with_its_seed():
    stored = Path(__file__).parents[1] / "storage" / "pickles" / "f9ce137" / "sampler.pickle"
    loaded = optuna.create_study(directions=["minimize", "maximize"], sampler=pickle.loads(stored.read_bytes()))
    fresh = new_study(seed=7)
    for study in (loaded, fresh):
        study.optimize(zdt1, n_trials=3)
    assert params_of(loaded) == params_of(fresh)


def test_a_sampler_from_a_later_release_is_refused():
    with pytest.raises(ValueError, match="version 2: upgrade"):
        MOCSOPSampler().__setstate__({"version": 2, "seed": 0})


def test_a_worker_avoids_what_another_has_yet_to_store():
    storage = optuna.storages.InMemoryStorage()
    study = optuna.create_study(storage=storage, sampler=MOCSOPSampler(seed=0))
    other = optuna.load_study(study_name=study.study_name, storage=storage, sampler=MOCSOPSampler(seed=0))

    def total(trial):
        return sum(trial.suggest_int(f"x{index}", 0, 20) for index in range(4))

    study.optimize(total, n_trials=5)
    first, second = study.ask(), other.ask()
    # The first worker has its configuration, of which the storage knows nothing so far.
    study.sampler.sample_independent(study, study.trials[first.number], "x0", study.trials[0].distributions["x0"])
    total(second)
    total(first)
    assert first.params != second.params


@pytest.mark.slow
def test_processes_share_and_resume_a_study_in_a_file_that_holds_another(tmp_path):
    storage = f"sqlite:///{tmp_path / 'studies.db'}"
    other = new_study(["minimize"], storage=storage, study_name="other")
    other.optimize(lambda trial: trial.suggest_int("x0", 5, 9), n_trials=3)
    shared, resumed = (new_study(storage=storage, study_name=name) for name in ("shared", "resumed"))
    resumed.optimize(zdt1, n_trials=12)
    script = f"""
import runpy
here = runpy.run_path({__file__!r})
study = here["optuna"].load_study(study_name=NAME, storage={storage!r}, sampler=here["MOCSOPSampler"](seed=0))
print(flush=True), input()
study.optimize(here["zdt1"], n_trials=COUNT)
"""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    jobs = [("shared", 15), ("shared", 15), ("resumed", 4)]
    workers = [subprocess.Popen([sys.executable, "-c", f"NAME, COUNT = {job}{script}"], **pipes) for job in jobs]
    for worker in workers:
        worker.stdout.readline()
    for worker in workers:
        worker.stdin.write(b"start together\n")
        worker.stdin.flush()
    for worker in workers:
        worker.communicate(timeout=300)
    assert [worker.returncode for worker in workers] == [0, 0, 0]

    assert [trial.state for trial in shared.trials] == [TrialState.COMPLETE] * 30
    assert len({tuple(params.items()) for params in params_of(shared)}) >= 28  # Two may propose at one moment.
    assert len(other.trials) == 3
    straight = new_study()
    straight.optimize(zdt1, n_trials=16)
    assert params_of(resumed) == params_of(straight)
