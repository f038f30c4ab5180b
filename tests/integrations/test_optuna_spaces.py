"""Warm starts from another space, and ranges beyond what floats count."""

import optuna
import pytest
from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution

from torchmocsop.integrations.optuna import MOCSOPSampler

optuna.logging.set_verbosity(optuna.logging.ERROR)
UNIT = FloatDistribution(0, 1)


def warm_study(old, values):
    """Its trials say that the best `x` is 0.3, whatever `p` is."""
    study = optuna.create_study(sampler=MOCSOPSampler(seed=0))
    for index in range(12):
        params = {"x": index / 11, "p": values[index % len(values)]}
        value = (params["x"] - 0.3) ** 2
        study.add_trial(optuna.create_trial(params=params, distributions={"x": UNIT, "p": old}, value=value))
    return study


@pytest.mark.parametrize("first", ["x", "p"])
@pytest.mark.parametrize(
    ("old", "values", "new"),
    [
        (CategoricalDistribution("ab"), "ab", CategoricalDistribution("abc")),
        (CategoricalDistribution("abc"), "abc", CategoricalDistribution("cb")),
        (CategoricalDistribution(["auto", 2]), ["auto", 2], IntDistribution(1, 9)),
        (IntDistribution(1, 9), [1, 5, 9], FloatDistribution(1, 9)),
        (FloatDistribution(1, 9), [1.0, 4.5, 9.0], IntDistribution(1, 9, step=2)),
        (FloatDistribution(0, 1), [0.0, 0.1, 1.0], FloatDistribution(1e-3, 1, log=True)),
        (FloatDistribution(0, 9), [0.0, 1.5, 2.5], FloatDistribution(1, 2)),
    ],
)
def test_trials_from_another_space_still_guide(old, values, new, first):
    study = warm_study(old, values)
    trial = study.ask(dict(sorted({"x": UNIT, "p": new}.items(), key=lambda item: item[0] != first)))
    assert new._contains(new.to_internal_repr(trial.params["p"]))
    assert trial.params["x"] == pytest.approx(0.3, abs=0.12)


def test_a_new_choice_is_found():
    def objective(trial):
        return (trial.suggest_float("x", 0, 1) - 0.3) ** 2 - (trial.suggest_categorical("p", "abc") == "c")

    study = warm_study(CategoricalDistribution("ab"), "ab")
    study.optimize(objective, n_trials=8)
    assert study.best_params["p"] == "c"


@pytest.mark.parametrize(
    ("low", "high", "options"),
    [(0, 2**63 - 1, {}), (-(2**63) + 1, 2**64 - 1, {}), (1, 2**63 - 1, {"log": True}), (0, 2**70, {"step": 1024})],
)
def test_huge_integers_stay_in_range_when_the_best_is_at_an_end(low, high, options):
    suggested = []

    def objective(trial):
        suggested.append(trial.suggest_int("seed", low, high, **options))
        return suggested[-1] / high

    study = optuna.create_study(direction="maximize", sampler=MOCSOPSampler(seed=0))
    study.optimize(objective, n_trials=12)
    assert suggested == [trial.params["seed"] for trial in study.trials]
    assert all(type(value) is int and low <= value <= high for value in suggested)
    assert len(set(suggested)) == 12
    assert study.best_value > 0.9
