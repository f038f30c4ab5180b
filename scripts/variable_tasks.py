"""The tasks of `benchmark_variables.py`. Each is a NumPy function of a batch, to be minimised."""

import csv
import functools
from collections.abc import Callable
from dataclasses import dataclass, field

import moocore
import numpy as np
from scipy.special import ndtr

TABLES = {
    "nas-bench-macro": ("nas_bench_macro.csv", 8, ["test_acc", "params", "flops"]),
    "nas-bench-201": ("nas_bench_201.csv", 6, ["cifar10_valid_acc", "latency_pixel3", "latency_eyeriss"]),
}


@dataclass
class Task:
    name: str
    kind: str  # "choices", "bits" or "integers"
    evaluate: Callable  # (n, D) to f (n, M) and g (n, C)
    levels: list  # of each variable; None is a float in [-5, 5]
    budget: int
    n_obj: int = 2
    front: Callable = field(default=lambda: np.empty((0, 2)))  # the true front, or good points that are known
    reference: tuple | None = None  # by default a tenth of the front's extent beyond its worst values


def unconstrained(f):
    return f, np.empty((len(f), 0))


def table(name, path, n_var, objectives):
    """A complete table of architectures: accuracy, the first of the `objectives`, against costs."""
    with path.open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    choices, index = np.unique([list(row.values())[:n_var] for row in rows], return_inverse=True)
    values = np.array([[float(row[objective]) for objective in objectives] for row in rows])
    values[:, 0] *= -1
    grid = np.empty((len(choices),) * n_var + (len(objectives),))
    grid[tuple(index.reshape(-1, n_var).T)] = values

    def look_up(x):
        return unconstrained(grid[tuple(x.astype(int).T)])

    levels = [len(choices)] * n_var
    return Task(name, "choices", look_up, levels, 2000, len(objectives), lambda: moocore.filter_dominated(values))


def mixint(function, n_var, instance):
    """A function of COCO's bbob-biobj-mixint. COCO knows its nadir point, but no best front."""
    import cocoex

    options = f"dimensions: {n_var} function_indices: {function}"
    problem = cocoex.Suite("bbob-biobj-mixint", f"instances: {instance}", options).get_problem(0)
    n_integers = problem.number_of_integer_variables
    levels = [int(top) + 1 for top in problem.upper_bounds[:n_integers]] + [None] * (n_var - n_integers)

    def evaluate(x):
        return unconstrained(np.array([problem(row) for row in x]))

    nadir = tuple(problem.largest_fvalues_of_interest)
    return Task(problem.id, "integers", evaluate, levels, 10_000 if n_var <= 10 else 20_000, reference=nadir)


def knapsack(instance, n_items=500):
    """Profit against weight. Dynamic programming gives the true front."""
    profit, weight = np.random.default_rng(instance).integers(10, 101, (2, n_items))

    def front():
        best = np.zeros(weight.sum() + 1)
        for gain, cost in zip(profit, weight, strict=True):
            best[cost:] = np.maximum(best[cost:], best[:-cost] + gain)
        return moocore.filter_dominated(np.column_stack([-best, np.arange(len(best))]))

    def evaluate(x):
        return unconstrained(np.column_stack([-x @ profit, x @ weight]))

    return Task(f"knapsack-i{instance}", "bits", evaluate, [2] * n_items, 20_000, front=front)


def limited_knapsack(instance, n_items=500):
    """Two profits, with room for half of the weight. Greedy packing for many mixes of them gives good points."""
    *profits, weight = np.random.default_rng(instance).integers(10, 101, (3, n_items))
    profits, capacity = np.column_stack(profits), weight.sum() / 2

    def front():
        share = np.linspace(0, 1, 2000)
        order = np.argsort(-np.column_stack([share, 1 - share]) @ profits.T / weight)
        return -(profits[order] * (weight[order].cumsum(1) <= capacity)[..., None]).sum(1).astype(float)

    def evaluate(x):
        return -x @ profits, (x @ weight - capacity)[:, None]

    return Task(f"limited-knapsack-i{instance}", "bits", evaluate, [2] * n_items, 20_000, front=front)


def features(instance, n_features=1000, n_informative=20, n_samples=100):
    """The error of a nearest-centroid classifier against the number of features that it uses.

    The classes are Gaussian, so the expected error of the fitted classifier is exact. Forward selection gives good
    points. The reference point is the error of guessing, with every feature.
    """
    random = np.random.default_rng(instance)
    shift = np.zeros(n_features)
    shift[random.choice(n_features, n_informative, replace=False)] = random.uniform(0.2, 0.6, n_informative)
    fitted = shift + random.normal(size=n_features) / np.sqrt(n_samples)

    def evaluate(x):
        margin = x @ (fitted * shift) / np.sqrt(x @ fitted**2).clip(1e-12)
        return unconstrained(np.column_stack([ndtr(-margin), x.sum(1)]))

    def front():
        masks = [np.zeros(n_features)]
        for _ in range(2 * n_informative):
            larger = np.maximum(masks[-1], np.eye(n_features))
            masks.append(larger[evaluate(larger)[0][:, 0].argmin()].copy())
        return evaluate(np.array(masks))[0]

    levels = [2] * n_features
    return Task(f"features-i{instance}", "bits", evaluate, levels, 20_000, front=front, reference=(0.5, n_features))


def groups(data, functions, instance):
    """By name, a function that makes the tasks behind one row of the report."""
    makers = {name: [functools.partial(table, name, data / file, *rest)] for name, (file, *rest) in TABLES.items()}
    for n_var in (10, 40):
        makers[f"mixint-{n_var}"] = [functools.partial(mixint, function, n_var, instance) for function in functions]
    for make in (knapsack, limited_knapsack, features):
        makers[make.__name__.replace("_", "-")] = [functools.partial(make, instance)]
    return makers
