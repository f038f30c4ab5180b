import pytest
import torch

from torchmocsop import MOCSOPOptimizer, problems
from torchmocsop.algorithm.backend import shortcuts
from torchmocsop.algorithm.operators.credit import FLOOR, SURVIVAL, Bidder, apportion, no_credit, reward, terms_of
from torchmocsop.algorithm.population import Population

BATCHES = 200


def mean_counts(bidders, gain, progress):
    credit = no_credit(len(bidders), torch.zeros(1))
    tensors = (torch.tensor(values, dtype=torch.float32)[None] for values in (gain, progress))
    credit = credit._replace(evaluated=credit.evaluated + 1, gain=next(tensors), progress=next(tensors))
    terms = terms_of(bidders, credit.wait)
    counts = torch.cat([(credit := apportion(credit, terms, torch.arange(100))).counts for _ in range(BATCHES)])
    assert (counts.sum(1) == 100).all()
    assert (counts <= torch.tensor([one.size for one in bidders])).all()
    return counts.double().mean(0), counts


def test_shares_follow_the_gain_and_keep_a_floor():
    means, counts = mean_counts((Bidder(100, 8),) * 3 + (Bidder(100, competes=False),), [1, 0.5, 0, 0], [0] * 4)
    weights = torch.tensor([1 + FLOOR, 0.5 + FLOOR, FLOOR, 0], dtype=torch.float64)
    torch.testing.assert_close(means, 100 * weights / weights.sum(), atol=1, rtol=0)
    assert counts[:, 2].unique().numel() > 1


def test_what_a_source_cannot_fill_goes_to_the_others():
    means, _ = mean_counts((Bidder(100), Bidder(10)), [0, 1], [0, 1])
    assert means.tolist() == [90, 10]


@pytest.mark.parametrize(("progress", "least", "most"), [([0, 0], 60, 68), ([0.1, 0.05], 60, 80), ([0.1, 0], 3, 10)])
def test_a_reserve_yields_only_to_much_faster_progress(progress, least, most):
    means, _ = mean_counts((Bidder(100), Bidder(100, reserve=0.6, lenience=3)), [1, 0], progress)
    assert least <= means[1] <= most


def test_survivors_earn_by_their_lead_over_the_archive():
    def population(*rows):
        f = torch.tensor([rows])
        return Population.evaluated(f, f, f[..., :0])

    earlier = population([0.0, 2.0], [1.0, 1.0], [2.0, 0.0])
    batch = population([0.5, 0.82], [3.0, 3.0], [0.92, 1.5])
    credit = no_credit(2, batch.f)._replace(counts=torch.tensor([[2, 1]]))
    credit = reward(credit, batch, torch.tensor([[True, False, True]]), earlier, torch.full((1, 1, 2), 2.0))
    gain = torch.tensor([[0.5, 0.2]]) + SURVIVAL
    assert (credit.evaluated.tolist(), credit.survived.tolist()) == ([[2, 1]], [[1, 1]])
    torch.testing.assert_close(credit.gain, gain / gain.sum())
    torch.testing.assert_close(credit.progress, torch.tensor([[0.09, 0]]))


@pytest.mark.parametrize(("n_obj", "runs"), [(2, 1), (3, 1), (5, 3)])
def test_skipping_idle_work_changes_nothing(n_obj, runs, monkeypatch):
    def points():
        problem = problems.DTLZ1(n_obj=n_obj, n_var=20)
        optimizer = MOCSOPOptimizer(problem, pop_size=40, runs=runs, seed=0, device="cpu", dtype=torch.float64)
        return optimizer.run(1500).runs[0].x

    skipping = points()
    monkeypatch.setattr(shortcuts, "_can_look", lambda tensor: False)
    torch.testing.assert_close(points(), skipping)
