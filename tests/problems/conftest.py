import pytest
import torch


@pytest.fixture
def points_in_box():
    """Seeded uniform points of a problem's box."""

    def draw(problem, n, dtype=torch.float64):
        lower, upper = problem.bounds
        unit = torch.rand(n, problem.n_var, dtype=torch.float64, generator=torch.Generator().manual_seed(0))
        return (lower + unit * (upper - lower)).to(dtype)

    return draw
