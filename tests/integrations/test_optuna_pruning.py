import math

import optuna
import pytest
import torch
from optuna.trial import TrialState

from torchmocsop.integrations.optuna import MOCSOPSampler, report

optuna.logging.set_verbosity(optuna.logging.ERROR)
STEPS = 20


def bowl(trial):
    floor = sum((trial.suggest_float(f"x{index}", -1, 1) - 0.3) ** 2 for index in range(4))
    for step in range(27):
        trial.report(floor + 1 / (step + 1), step)
        if trial.should_prune():
            raise optuna.TrialPruned
    return floor


@pytest.mark.slow
def test_under_hyperband_it_sees_all_brackets_and_beats_tpe():
    studies = []
    for sampler in (MOCSOPSampler(seed=0), optuna.samplers.TPESampler(seed=0)):
        pruner = optuna.pruners.HyperbandPruner(max_resource=27)
        studies.append(optuna.create_study(study_name="bowl", sampler=sampler, pruner=pruner))
        studies[-1].optimize(bowl, n_trials=40)
    assert len({tuple(trial.params.values()) for trial in studies[0].trials}) == 40
    assert studies[0].best_value < studies[1].best_value / 2


def test_pruned_trials_show_where_the_best_lies():
    """The complete trials are all far from it, and to count the pruned ones as failed would lead away."""
    study, space = (
        optuna.create_study(sampler=MOCSOPSampler(seed=0)),
        {"x": optuna.distributions.FloatDistribution(0, 1)},
    )
    for x in (0, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.8, 0.9, 1):
        loss = abs(x - 0.7) if x > 0.15 else 0.4 + x
        curve = {step: loss + 1 - step / 9 for step in range(10 if x < 0.15 else 4)}
        outcome = {"value": loss} if x < 0.15 else {"state": TrialState.PRUNED}
        study.add_trial(optuna.create_trial(params={"x": x}, distributions=space, intermediate_values=curve, **outcome))
    assert study.ask(space).params["x"] == pytest.approx(0.7, abs=0.09)


def train(trial, accuracy, size):
    """The number of steps that ran. The trial is told its outcome."""
    for step in range(1, STEPS + 1):
        values = [accuracy * (1 - 0.5**step), size]
        try:
            report(trial, values)
        except optuna.TrialPruned:
            trial.study.tell(trial, state=TrialState.PRUNED)
            return step
    trial.study.tell(trial, values)
    return STEPS


@pytest.mark.parametrize("stored", [False, True])
def test_only_dominated_trainings_are_stopped_whichever_process_ran_the_others(tmp_path, stored):
    options = {"storage": f"sqlite:///{tmp_path / 'db'}" if stored else None, "study_name": "one"}
    study = optuna.create_study(directions=["maximize", "minimize"], **options)
    assert train(study.ask(), 0.9, 100) == STEPS
    study = optuna.load_study(**options) if stored else study
    assert train(study.ask(), 0.5, 10) == STEPS, "small models may be less accurate"
    assert train(study.ask(), 0.4, 200) < STEPS / 3
    assert train(study.ask(), math.nan, 1) < STEPS / 3
    assert train(study.ask(), 0.95, 200) == STEPS
    assert [trial.number for trial in study.best_trials] == [0, 1, 4]


def test_an_infeasible_trial_stops_no_other_and_is_stopped_by_a_feasible_one():
    study, steps = optuna.create_study(directions=["maximize", "minimize"]), []
    for accuracy, excess in ((0.9, 1), (0.5, -1), (0.99, 1)):
        trial = study.ask()
        trial.set_constraint("memory", excess)
        steps.append(train(trial, accuracy, 10))
    assert steps[:2] == [STEPS, STEPS]
    assert steps[2] < STEPS / 3


def test_values_may_be_tensors_and_a_wrong_count_is_named():
    trial = optuna.create_study(directions=["maximize", "minimize"]).ask()
    report(trial, (torch.ones((), requires_grad=True), 2))
    report(trial, torch.tensor([3.0, 4.0]))
    assert "[[1, [1.0, 2.0]], [2, [3.0, 4.0]]]" in trial.user_attrs["torchmocsop:curve"]
    for values in (0.5, [1, 2, 3], {"a": 1, "b": 2}, [1, None]):
        with pytest.raises(ValueError, match="values must be 2 numbers"):
            report(trial, values)
    assert report(optuna.trial.FixedTrial({}), [1, 2]) is None
