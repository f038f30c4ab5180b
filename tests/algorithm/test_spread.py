import pytest
import torch
from hypothesis import given

from tests.algorithm import oracles
from torchmocsop.algorithm.spread import isolation


@given(oracles.objectives(min_points=5))
def test_isolation_matches_the_loop(f):
    runs, n, n_obj = f.shape
    kind = torch.randint(3, (runs, n), generator=torch.Generator().manual_seed(n))
    kind[:, -1] = 0
    gaps = isolation(f.mT.contiguous(), kind == 0, kind == 1)

    def squared_distance(own, other):
        return sum((q - p) ** 2 for p, q in zip(own, other, strict=True) if n_obj <= 3 or p < q)

    for rows, kinds, found in zip(f.tolist(), kind.tolist(), gaps.tolist(), strict=True):
        for i in (i for i in range(n) if kinds[i] == 1):
            ahead = [rows[j] for j in range(n) if kinds[j] == 0 or (kinds[j] == 1 and j < i)]
            assert found[i] == pytest.approx(min(squared_distance(rows[i], other) for other in ahead))
