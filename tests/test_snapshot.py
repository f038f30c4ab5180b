import pytest
import torch

from tests.runtime.support import assert_same, every_mode, fenced_line, line, make, undominated
from torchmocsop import Snapshot

NAMES = [name for name, member in vars(Snapshot).items() if isinstance(member, property)]


def read(snapshot):
    return {name: getattr(snapshot, name) for name in NAMES if name != "elapsed"}


@every_mode
def test_a_snapshot_stays_valid_and_cannot_change_the_search(preset, runs):
    held, seen = [], []

    def meddle(snapshot):
        held.append(snapshot)
        seen.append(read(snapshot))
        for value in read(snapshot).values():
            if isinstance(value, torch.Tensor):
                value.zero_()

    watched, alone = make(preset=preset, runs=runs, callbacks=meddle), make(preset=preset, runs=runs)
    watched.run(150)
    alone.run(150)
    assert len(held) > 2
    assert_same([read(snapshot) for snapshot in held], seen)
    assert_same(watched.state_dict(), alone.state_dict())


def test_a_snapshot_is_in_the_users_units_and_signs():
    optimizer = make(fenced_line, bounds=([-3] * 4, [5] * 4), maximize=[True, False], runs=2, preset="paper")
    snapshot = optimizer.step()
    for run in range(2):
        assert_same((snapshot.archive_f[run], snapshot.archive_g[run]), fenced_line(snapshot.archive_x[run]))
        assert_same(snapshot.swarm_f[run], line(snapshot.positions[run]))
        feasible = snapshot.archive_g[run, :, 0] <= 0
        assert_same(snapshot.archive_violation[run] == 0, feasible)
        minimised = snapshot.archive_f[run][feasible] * torch.tensor([-1, 1])
        assert_same(snapshot.front_mask[run][feasible], undominated(minimised))
    assert snapshot.winners.sum(1).tolist() == [1, 1]
    assert (snapshot.n_evals, snapshot.n_failed.tolist()) == (30, [0, 0])
    for name in ("positions", "velocities", "archive_x", "archive_f", "generation", "n_evals"):
        assert_same(getattr(optimizer, name), getattr(snapshot, name))
        for view in (optimizer, snapshot):
            with pytest.raises(AttributeError):
                setattr(view, name, 0)
