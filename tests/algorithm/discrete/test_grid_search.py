import itertools

import pytest
import torch

from torchmocsop.algorithm.discrete.search import GridSearch
from torchmocsop.algorithm.discrete.visited import Register
from torchmocsop.algorithm.presets import PRESETS
from torchmocsop.space.encoding import Encoding
from torchmocsop.space.variables import Binary, Choice, Float, Int

CPU = torch.device("cpu")
BRANCHES = {"kind": Choice(range(10)), **{f"p{k}": Int(1, 5, size=2, when={"kind": k}) for k in range(10)}}
SMALL = {
    "one point": ({"a": Int(3, 3), "b": Float(2, 2, step=1)}, 1),
    "fewer than a batch": ({"a": Choice(["a", "b", "c"]), "b": Binary()}, 6),
    "whole batches": ({"a": Int(1, 60, log=True)}, 60),
    "every kind": ({"a": Float(0, 1, step=0.25), "b": Binary(size=4), "c": Choice(range(3))}, 240),
    "branches": (BRANCHES, 250),
}
LARGE = {
    "bits": {"a": Binary(size=20)},
    "many bits": {"a": Binary(size=300)},
    "one integer": {"a": Int(0, 10**6)},
    "logarithmic": {"a": Int(1, 10**7, log=True)},
    "a bare branch": {"on": Binary(), "a": Binary(size=200, when={"on": True})},
    "mixed": {"a": Float(1e-3, 1, log=True), "b": Choice(range(4), size=2), "c": Int(0, 9)},
}


def sums(rows):
    """Nearly one optimum, so that the swarm keeps coming back to the same points."""
    return torch.stack([rows.sum(2), rows.sum(2) - rows[..., -1] * 1.5], 2)


def build(variables, preset="adaptive", runs=2, dtype=torch.float32, **options):
    encoding, generator = Encoding(variables, dtype, CPU), torch.Generator().manual_seed(0)
    options |= {"n_obj": 2, "pop_size": 20, "runs": runs, "preset": PRESETS[preset], "generator": generator}
    return encoding, GridSearch(encoding.lower, encoding.upper, grid=encoding.grid, **options), generator


def evaluated(encoding, search, state, batches, objective=sums):
    """The rows that a search asks for, until it has used up its space, and its last state."""
    seen = []
    for _ in range(batches):
        rows, left = encoding.rows(state.batch), search.points_left(state)
        seen.append(rows[:, :left])
        if left is not None and left < rows.shape[1]:
            break
        state = search.advance(state, objective(rows), rows[..., :0])
    return torch.cat(seen, 1), state


@pytest.mark.parametrize("preset", PRESETS)
@pytest.mark.parametrize("name", SMALL)
def test_a_small_space_is_evaluated_exactly_once(name, preset):
    variables, size = SMALL[name]
    encoding, search, _ = build(variables, preset)
    for run in evaluated(encoding, search, search.start(), 99)[0]:
        assert len(run) == len(run.unique(dim=0)) == size


@pytest.mark.parametrize("n_known", [3, 30, 60])
@pytest.mark.parametrize("with_values", [False, True])
def test_initial_points_count_once_even_if_given_twice(n_known, with_values):
    encoding, search, _ = build({"a": Int(1, 60)})
    rows = torch.arange(1.0, n_known + 1).repeat(2)[:, None]
    state = search.start((encoding.read_points(rows), sums(rows[None])[0] if with_values else None, None))
    for run in evaluated(encoding, search, state, 99)[0]:
        assert sorted(run.flatten().tolist()) == list(range(1 + n_known * with_values, 61))
        assert with_values or run[:n_known].equal(rows[:n_known])


@pytest.mark.parametrize("preset", PRESETS)
@pytest.mark.parametrize("name", LARGE)
def test_a_converged_search_of_a_large_space_proposes_valid_new_points(name, preset):
    encoding, search, _ = build(LARGE[name], preset, runs=1)
    (rows,), state = evaluated(encoding, search, search.start(), 40)
    assert search.points_left(state) is None
    assert len(rows.unique(dim=0)) == len(rows) == 800
    assert torch.allclose(encoding.rows(encoding.read_points(rows)), rows)


def test_a_noisy_search_repeats_points_and_never_ends():
    encoding, search, _ = build({"a": Int(0, 4)}, noisy=True, runs=1)
    rows, _ = evaluated(encoding, search, search.start(), 8)
    assert rows.shape[1] == 160
    assert set(rows.flatten().tolist()) == set(range(5))


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize("variables", [BRANCHES, LARGE["bits"], LARGE["mixed"]])
def test_a_restored_search_goes_on_alike_and_an_old_state_is_not_changed(variables, dtype):
    encoding, search, generator = build(variables, dtype=dtype)
    _, state = evaluated(encoding, search, search.start(), 4)
    random_state = generator.get_state()
    expected, _ = evaluated(encoding, search, state, 5)
    encoding, fresh, generator = build(variables, dtype=dtype)
    generator.set_state(random_state)
    assert evaluated(encoding, fresh, fresh.restore(search.dump(state)), 5)[0].equal(expected)


@pytest.mark.parametrize("variables", [BRANCHES, LARGE["bits"]])
def test_no_run_affects_another(variables):
    found = []
    for sign in (1, -1):
        encoding, search, _ = build(variables)
        signs = torch.tensor([1, sign]).view(2, 1, 1)
        found.append(evaluated(encoding, search, search.start(), 10, lambda rows, signs=signs: signs * sums(rows))[0])
    assert found[0][0].equal(found[1][0])
    assert not found[0][1].equal(found[1][1])


def test_the_first_masks_range_from_nearly_empty_to_nearly_full():
    _, search, _ = build({"a": Binary(size=1000)}, runs=5)
    counts = search.start().batch.sum(2)
    assert counts.min() < 10
    assert counts.max() > 990


def test_memory_is_bounded_holds_the_latest_points_and_seldom_mistakes_new_ones():
    register = Register(Encoding({"a": Int(0, 10**7)}, torch.float32, CPU).grid, runs=1)
    visited = register.nothing()
    keys = register.keys(torch.arange(420_000.0).view(1, -1, 1)).split(10_000, 1)
    for batch in keys[:40]:
        visited = register.with_room(visited, 10_000)
        register.mark_(visited.marks, batch)
    held = [register.holds(visited.marks, batch).float().mean().item() for batch in keys]
    assert visited.marks.nbytes == 2**20
    assert held[31:40] == [1] * 9
    assert max(itertools.chain(held[:26], held[40:])) < 0.04
