import pytest
import torch
from hypothesis import given

from tests.algorithm import oracles
from torchmocsop.algorithm import spread
from torchmocsop.algorithm.ordering import order_columns
from torchmocsop.algorithm.spread import isolation, spread_merit


@given(oracles.objectives(min_points=5))
def test_isolation_matches_the_loop(f):
    runs, n, n_obj = f.shape
    kind = torch.randint(3, (runs, n), generator=torch.Generator().manual_seed(n))
    kind[:, -1] = 0
    gaps = isolation(f.mT.contiguous(), kind == 0, kind == 1, torch.zeros(runs, n))

    def squared_distance(own, other):
        return sum((q - p) ** 2 for p, q in zip(own, other, strict=True) if n_obj <= 3 or p < q)

    for rows, kinds, found in zip(f.tolist(), kind.tolist(), gaps.tolist(), strict=True):
        for i in (i for i in range(n) if kinds[i] == 1):
            ahead = [rows[j] for j in range(n) if kinds[j] == 0 or (kinds[j] == 1 and j < i)]
            assert found[i] == pytest.approx(min(squared_distance(rows[i], other) for other in ahead))


@pytest.mark.parametrize("n_obj", [3, 5])
def test_slabs_never_understate_a_gap_and_mostly_find_it(n_obj, device, monkeypatch):
    generator = torch.Generator().manual_seed(0)
    points, uniform = torch.rand(2, n_obj, 4201, generator=generator), torch.rand(2, 4201, generator=generator)
    points = (points / points.norm(dim=1, keepdim=True)).to(device)
    waiting = (torch.rand(2, 4201, generator=generator) < 0.7).to(device)
    in_slabs = isolation(points, ~waiting, waiting, uniform.to(device))[waiting]
    monkeypatch.setattr(spread, "MOST_COMPARED", 4201)
    exact = isolation(points, ~waiting, waiting, uniform.to(device))[waiting]
    assert (in_slabs >= 0.999 * exact).all()
    assert 0.8 < (in_slabs <= 1.001 * exact).float().mean() < 1


@pytest.mark.parametrize(("n_obj", "factor"), [(3, 1), (4, (0.35**3 * 1) ** 0.5)])
def test_pv_counts_beside_isolation_above_three_objectives(n_obj, factor):
    # The second point wins on one objective, by 1, and loses on the others.
    points = torch.tensor([[1.0] + [0.0] * (n_obj - 1), [0.0] + [1.0] * (n_obj - 1)]).T[None]
    members, settled = torch.tensor([[True, True]]), torch.tensor([[True, False]])
    merit = spread_merit(points, order_columns(points), members, settled, torch.zeros(1, 2), 0.5)
    assert merit[0, 1].item() == pytest.approx((3 if n_obj == 3 else 1) * factor)
