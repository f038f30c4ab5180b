import itertools
import pickle

import pytest
import torch
from torch.utils.data import DataLoader

from torchmocsop.problems.batches import Batches

ROWS = torch.arange(10)
SOURCES = {
    "list": lambda: list(ROWS.split(3)),
    "shuffled": lambda: DataLoader(ROWS, 3, shuffle=True),
    "own generator": lambda: DataLoader(ROWS, 3, shuffle=True, generator=torch.Generator().manual_seed(1)),
    "endless": lambda: (ROWS + step for step in itertools.count()),
}


def take(batches, count):
    return [batches.take()[0].tolist() for _ in range(count)]


@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize("taken", [1, 4, 6])
def test_a_position_leads_another_process_to_the_same_batches(source, taken):
    first = Batches(SOURCES[source]())
    take(first, taken)
    position = first.position()
    with torch.random.fork_rng():
        torch.manual_seed(taken)
        second = Batches(SOURCES[source]())
        take(second, 1)
        second.seek(position)
        resumed = take(second, 7)
    assert resumed == take(first, 7)


@pytest.mark.parametrize("source", ["shuffled", "own generator"])
def test_each_pass_has_every_row_in_a_new_order_and_leaves_torchs_generator_alone(source):
    batches, before = Batches(SOURCES[source]()), torch.get_rng_state()
    first, second = (list(itertools.chain(*take(batches, 4))) for _ in range(2))
    assert first != second
    assert sorted(first) == sorted(second) == ROWS.tolist()
    assert torch.equal(torch.get_rng_state(), before)


def test_a_pickle_keeps_its_place():
    batches = Batches(SOURCES["shuffled"]())
    take(batches, 6)
    assert take(pickle.loads(pickle.dumps(batches)), 5) == take(batches, 5)


def test_an_iterator_that_ends_is_named():
    batches = Batches(iter([ROWS]))
    batches.take()
    with pytest.raises(ValueError, match="no batch left"):
        batches.take()
