"""Who makes the batches of a real search, early and later."""

import pytest
import torch

from torchmocsop import MOCSOPOptimizer, problems
from torchmocsop.algorithm.operators.lineup import EARLY_GENERATIONS

SOURCES = ["swarm", "sbx", "difference", "block", "band", "redraw", "cma", "quadratic"]


def rows_by_source(n_var, generations=EARLY_GENERATIONS + 40):
    """`(generations, 2, runs, sources)`: for the move and for the archive search."""
    problem, counts = problems.DTLZ2(n_var=n_var), []
    optimizer = MOCSOPOptimizer(problem, runs=2, seed=0, device="cpu")
    for batch in range(1, 2 * generations + 1):
        optimizer.run(batch * 105)
        counts.append(optimizer._optimization.progress.state.learned["credit"].counts)
    assert list(optimizer.step().operators) == SOURCES[: counts[0].shape[1]]
    return torch.stack(counts).view(generations, 2, 2, -1)


@pytest.fixture(scope="module")
def few_variables():
    return rows_by_source(8).split([EARLY_GENERATIONS, 40])


def present(counts):
    return {name for name, total in zip(SOURCES, counts.flatten(0, -2).sum(0), strict=False) if total}


def test_early_on_every_operator_competes_for_both_batches(few_variables):
    move, breed = few_variables[0].unbind(1)
    assert present(move) == set(SOURCES) - {"sbx"}
    assert present(breed) == set(SOURCES) - {"swarm"}


def test_later_the_dear_operators_take_one_batch_each_and_none_starves(few_variables):
    early, later = few_variables
    assert "quadratic" not in present(later[:, 0])
    assert "cma" not in present(later[:, 1])
    assert present(later) == set(SOURCES)
    assert (later.sum(3) == 105).all()
    assert (later > 0).sum(3).double().mean() < 0.75 * (early > 0).sum(3).double().mean()


def test_with_more_variables_the_emitters_keep_both_batches():
    later = rows_by_source(20, EARLY_GENERATIONS + 8)[EARLY_GENERATIONS:]
    assert "cma" in present(later[:, 0]) & present(later[:, 1])
