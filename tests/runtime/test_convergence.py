"""The rule of `tol`, on fronts whose gains are known and on a problem with local fronts."""

import pytest
import torch

from torchmocsop import MOCSOPOptimizer, problems
from torchmocsop.algorithm.population import Population
from torchmocsop.runtime.convergence import LEAST_PATIENCE, Convergence

LINE = torch.stack([torch.linspace(0, 1, 20), torch.linspace(1, 0, 20)], 1).double()


def stop(values, last=200):
    """The generation in which the watch ends, or None. `values` gives a generation's f, `(runs, n, M)`, and g."""
    watch = Convergence(1e-3)
    for generation in range(5, last, 5):
        f, g = values(generation)
        watch = watch.after(generation, Population.evaluated(f, f, torch.full_like(f[..., :1], g)))
        watch = Convergence.from_plain(watch.to_plain())
        if watch.converged:
            return generation
    return None


@pytest.mark.parametrize(("unit", "origin"), [(1, 0), (1e-9, 0), (1, 1e6)])
def test_small_gains_add_up_in_any_units(unit, origin):
    def drifting(pace):
        return lambda generation: ((LINE[None] - pace * generation) * unit + origin, 0)

    assert stop(drifting(1e-6)) == 5 + LEAST_PATIENCE
    # Too little for one check, but enough for three.
    assert stop(drifting(3e-5)) is None


def test_it_waits_for_the_slowest_run():
    assert stop(lambda generation: (torch.stack([LINE, LINE - min(generation, 50) / 100]), 0)) == 50 + LEAST_PATIENCE


def test_an_infeasible_search_goes_on_while_its_violation_falls():
    assert stop(lambda generation: (LINE[None], 1 / min(generation, 60))) == 60 + LEAST_PATIENCE


def test_one_objective_is_measured_against_its_own_value():
    assert stop(lambda generation: (LINE[None, :, :1] + 1 + 1e-4 / generation, 0)) == 5 + LEAST_PATIENCE
    assert stop(lambda generation: (LINE[None, :, :1] + 1e-4 / generation, 0)) is None


def test_a_run_does_not_stop_on_a_local_front():
    result = MOCSOPOptimizer(problems.DTLZ1(n_obj=2, n_var=4), pop_size=40, seed=0).run(60_000, tol=1e-3)
    assert result.stopped_by == "tol"
    # The front sums to 0.5, and the best local one to 1.
    assert result.f.sum(1).median() < 0.51
