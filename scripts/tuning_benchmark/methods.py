"""The searches that are compared. Each returns its trials in order as (trainings spent so far, minimised objectives).

The objectives are None for a trial that failed or was stopped.
"""

import functools
import itertools
import math
import warnings

import optuna
import torch

from torchmocsop import tuning
from torchmocsop.integrations.optuna import MOCSOPSampler
from torchmocsop.tuning import Choice, Int

_RANDOM_START = 10


def run_tune(task, seed, budget):
    study = tuning.tune(
        task.evaluate, task.space, objectives=task.objectives, max_trials=budget, seed=seed, progress=False
    )
    return [(trial.number + 1, _outcome(task, trial)) for trial in study.trials]


def run_tune_with_stopping(task, seed, budget):
    def train(params):
        for metrics in task.curve(params):
            tuning.report(metrics)

    limits = {"max_steps": task.steps, "max_total_steps": budget * task.steps}
    trials = tuning.tune(train, task.space, objectives=task.objectives, seed=seed, progress=False, **limits).trials
    spent = itertools.accumulate(trial.steps for trial in trials)
    return [(steps / task.steps, _outcome(task, trial)) for steps, trial in zip(spent, trials, strict=True)]


def _outcome(task, trial):
    return task.minimized(trial.metrics) if trial.state == "complete" else None


def run_optuna(sampler, task, seed, budget):
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    warnings.simplefilter("ignore", optuna.exceptions.ExperimentalWarning)
    study = optuna.create_study(directions=["minimize"] * len(task.objectives), sampler=sampler(seed=seed))
    study.optimize(lambda trial: task.minimized(task.evaluate(_suggest(trial, task.space))), n_trials=budget)
    return [(trial.number + 1, trial.values) for trial in study.trials]


def _suggest(trial, space):
    params = {}
    for name, parameter in space.items():
        if any(params[parent] != value for parent, value in (parameter.when or {}).items()):
            continue
        if isinstance(parameter, Choice):
            params[name] = parameter.choices[trial.suggest_categorical(name, range(len(parameter.choices)))]
        else:
            method = trial.suggest_int if isinstance(parameter, Int) else trial.suggest_float
            params[name] = method(name, parameter.low, parameter.high, log=parameter.log)
    return params


def run_qlognehvi(task, seed, budget):
    """BoTorch's default Gaussian process and qLogNEHVI after ten Sobol points, for spaces of numbers alone.

    The reference point is inferred from the front, as Ax does, and integers are rounded.
    """
    from botorch.acquisition.multi_objective.logei import qLogNoisyExpectedHypervolumeImprovement
    from botorch.fit import fit_gpytorch_mll
    from botorch.models import SingleTaskGP
    from botorch.optim import optimize_acqf
    from botorch.utils.multi_objective import infer_reference_point, is_non_dominated
    from gpytorch.mlls import ExactMarginalLogLikelihood

    def evaluate(point):
        params = {name: _from_unit(task.space[name], u) for name, u in zip(task.space, point.tolist(), strict=True)}
        return -point.new_tensor(task.minimized(task.evaluate(params)))

    torch.manual_seed(seed)
    x = torch.quasirandom.SobolEngine(len(task.space), scramble=True, seed=seed).draw(_RANDOM_START).double()
    y = torch.stack([evaluate(point) for point in x])
    bounds = x.new_tensor([[0.0], [1.0]]).expand(2, len(task.space))
    with warnings.catch_warnings(action="ignore"):
        while len(x) < budget:
            model = SingleTaskGP(x, y)
            fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
            reference = infer_reference_point(y[is_non_dominated(y)])
            gain = qLogNoisyExpectedHypervolumeImprovement(model, reference, x, prune_baseline=True)
            point, _ = optimize_acqf(gain, bounds, q=1, num_restarts=10, raw_samples=512, options={"maxiter": 200})
            x, y = torch.cat([x, point]), torch.cat([y, evaluate(point[0])[None]])
    return list(enumerate((-y).tolist(), 1))


def _from_unit(parameter, unit):
    margin = 0.5 if isinstance(parameter, Int) else 0
    low, high = parameter.low - margin, parameter.high + margin
    value = low * math.pow(high / low, unit) if parameter.log else low + unit * (high - low)
    return min(max(round(value) if margin else value, parameter.low), parameter.high)


OURS = {"tune": run_tune, "stopping": run_tune_with_stopping, "sampler": functools.partial(run_optuna, MOCSOPSampler)}
METHODS = OURS | {
    "random": functools.partial(run_optuna, optuna.samplers.RandomSampler),
    "nsga2": functools.partial(run_optuna, functools.partial(optuna.samplers.NSGAIISampler, population_size=20)),
    "tpe": functools.partial(run_optuna, optuna.samplers.TPESampler),
    "gp": functools.partial(run_optuna, optuna.samplers.GPSampler),
    "qlognehvi": run_qlognehvi,
}
