import pytest
import torch
from hypothesis import given

from tests.algorithm import oracles
from torchmocsop import Preset
from torchmocsop.algorithm.pareto.ordering import order_columns
from torchmocsop.algorithm.selection import spread
from torchmocsop.algorithm.selection.spread import isolation, spread_merit


@pytest.mark.parametrize("lag", [0, 0.4, 1])
@given(f=oracles.objectives(min_points=5))
def test_isolation_matches_the_loop(f, lag):
    runs, n, _ = f.shape
    kind = torch.randint(3, (runs, n), generator=torch.Generator().manual_seed(n))
    kind[:, -1] = 0
    gaps = isolation(f.mT.contiguous(), kind == 0, kind == 1, torch.zeros(runs, n), lag)

    def squared_distance(own, other):
        return sum(((q - p) * (1 if p < q else lag)) ** 2 for p, q in zip(own, other, strict=True))

    for rows, kinds, found in zip(f.tolist(), kind.tolist(), gaps.tolist(), strict=True):
        for i in (i for i in range(n) if kinds[i] == 1):
            ahead = [rows[j] for j in range(n) if kinds[j] == 0 or (kinds[j] == 1 and j < i)]
            assert found[i] == pytest.approx(min(squared_distance(rows[i], other) for other in ahead))


@pytest.mark.parametrize("n_obj", [3, 5])
def test_cells_never_understate_a_gap_and_mostly_find_it(n_obj, device, monkeypatch):
    generator = torch.Generator().manual_seed(0)
    points, uniform = torch.rand(2, n_obj, 4201, generator=generator), torch.rand(2, 4201, generator=generator)
    points = (points / points.norm(dim=1, keepdim=True)).to(device)
    waiting = (torch.rand(2, 4201, generator=generator) < 0.7).to(device)
    in_cells = isolation(points, ~waiting, waiting, uniform.to(device))[waiting]
    monkeypatch.setattr(spread, "MOST_COMPARED", 4201)
    exact = isolation(points, ~waiting, waiting, uniform.to(device))[waiting]
    assert (in_cells >= 0.999 * exact).all()
    assert 0.8 < (in_cells <= 1.001 * exact).float().mean() < 1


@pytest.mark.parametrize(("n_obj", "pv_weight"), [(3, 0.6), (6, 0), (6, 0.6)])
def test_places_go_in_turn_by_isolation_and_by_isolation_with_pv(n_obj, pv_weight):
    n, first = 40, 5
    points = torch.rand(1, n_obj, n, generator=torch.Generator().manual_seed(0))
    members, settled, uniform = torch.ones(1, n, dtype=torch.bool), torch.arange(n)[None] < first, torch.zeros(1, n)
    gaps = isolation(points, settled, ~settled, uniform, lag=int(n_obj <= 3))[0]
    shares = (points[0, :, :, None] < points[0, :, None]).sum(2) / (n - 1)
    weighted = gaps * shares.clamp(min=0.35).prod(0) ** (pv_weight if n_obj > 3 else 0)
    queues = [score[first:].argsort(descending=True).tolist() for score in (gaps, weighted)]
    expected = list(dict.fromkeys(row for pair in zip(*queues, strict=True) for row in pair))
    assert (expected != queues[0]) == (n_obj > 3 and pv_weight > 0)

    merit = spread_merit(
        points, order_columns(points), members, settled, uniform, Preset(name="test", pv_weight=pv_weight)
    )
    assert merit[0, first:].argsort(descending=True).tolist() == expected
