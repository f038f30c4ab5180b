"""Two-objective problems with equalities, and their fronts as SciPy's SLSQP finds them."""

import numpy as np
from pymoo.core.problem import Problem
from scipy.optimize import minimize


class WithEqualities(Problem):
    """`function` gives the columns of f and of h for points in the unit cube."""

    def __init__(self, function, n_var):
        self.function = function
        super().__init__(n_var=n_var, n_obj=2, n_eq_constr=len(function(np.ones((1, n_var)))[1]), xl=0, xu=1)

    def _evaluate(self, x, out, *args, **kwargs):
        out["F"], out["H"] = (np.stack(columns, 1) for columns in self.function(x))


def simplex(x):
    """Distances to two points, from weights that sum to 1."""
    ramp = np.linspace(0, 0.4, x.shape[1])
    return [np.square(x - ramp).sum(1), np.square(x - ramp[::-1]).sum(1)], [x.sum(1) - 1]


def sphere(x):
    """Two linear gains on the unit sphere."""
    y, angle = 2 * x - 1, np.arange(x.shape[1])
    return [y @ np.sin(angle), y @ np.cos(angle)], [np.square(y).sum(1) - 1]


def portfolio(x):
    """Variance against return. The best portfolios hold few of the assets."""
    rng, n = np.random.default_rng(0), x.shape[1]
    loadings, own_risk = rng.normal(0.05, 0.1, (n, 3)), rng.uniform(0.05, 0.4, n)
    returns = 0.3 * own_risk + rng.normal(0, 0.02, n)
    return [np.square(x @ loadings).sum(1) + np.square(x * own_risk).sum(1), -x @ returns], [x.sum(1) - 1]


def blend(x):
    """Cost against emissions, under three linear balances in units that differ by a factor of 10,000."""
    rng, n = np.random.default_rng(1), x.shape[1]
    cost, emissions, content = rng.uniform(1, 5, n), rng.uniform(1, 5, n), rng.uniform(0, 1, (3, n))
    balances = (x - 0.4) @ content.T * [0.1, 1, 1000]
    return [(x + x**2) @ cost, np.exp(2 * x) @ (emissions / cost)], list(balances.T)


def arm(x):
    """A planar arm must reach a point: its bending against the height of its joints."""
    bends = 2 * x - 1
    heading = bends.cumsum(1)
    across, up = np.cos(heading).cumsum(1) / x.shape[1], np.sin(heading).cumsum(1) / x.shape[1]
    return [np.square(bends).sum(1), up.mean(1)], [across[:, -1] - 0.6, up[:, -1] - 0.5]


PROBLEMS = {
    "simplex": WithEqualities(simplex, 10),
    "sphere": WithEqualities(sphere, 10),
    "portfolio": WithEqualities(portfolio, 30),
    "blend": WithEqualities(blend, 12),
    "arm": WithEqualities(arm, 6),
}


def solved_front(problem, count=200):
    """By the ε-constraint method: the least first objective under each of `count` limits on the second."""

    def values(x):
        return [np.concatenate(part) for part in problem.function(x[None])]

    def solve(goal, start, limit=None):
        constraints = [{"type": "eq", "fun": lambda x: values(x)[1]}]
        if limit is not None:
            constraints.append({"type": "ineq", "fun": lambda x: limit - values(x)[0][1]})
        settings = {"bounds": [(0, 1)] * problem.n_var, "options": {"ftol": 1e-10, "maxiter": 200}}
        return minimize(lambda x: values(x)[0][goal], start, method="SLSQP", constraints=constraints, **settings).x

    points = [solve(goal, np.full(problem.n_var, 0.6)) for goal in (1, 0)]
    least, most = (values(x)[0][1] for x in points)
    # Denser toward the least value, where the front is flat.
    for share in np.linspace(1, 0, count)[1:-1] ** 2:
        points.append(solve(0, points[-1], least + share * (most - least)))
    f, h = problem.evaluate(np.array(points), return_values_of=["F", "H"])
    return f[np.abs(h).max(1) < 1e-6]
