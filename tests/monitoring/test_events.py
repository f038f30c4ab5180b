import math

import numpy as np
import pytest
from tensorboard.plugins.hparams.metadata import SESSION_START_INFO_TAG, parse_session_start_info_plugin_data

from tests.monitoring.logs import Log
from torchmocsop.monitoring.events import EventWriter


def test_events_are_readable_at_once_and_unusable_values_are_left_out(tmp_path):
    EventWriter(tmp_path / "a" / "b").scalars({"a/é <b>": 1.5, "none": None, "nan": math.nan, "huge": 1e39}, 7)
    log = Log(tmp_path / "a" / "b")
    assert log.tags == {"a/é <b>"}
    assert (log.steps("a/é <b>"), log.values("a/é <b>")) == ([7], [1.5])


@pytest.mark.parametrize("first_purge", [None, 0])
def test_a_later_writer_purges_from_its_step(tmp_path, first_purge):
    first = EventWriter(tmp_path, purge_step=first_purge)
    for step in range(5):
        first.scalars({"curve": 1}, step)
    EventWriter(tmp_path, purge_step=3).scalars({"curve": 2}, 3)
    assert Log(tmp_path).values("curve") == [1, 1, 1, 2]


def test_a_half_written_record_does_not_hide_the_next_file(tmp_path):
    first = EventWriter(tmp_path)
    first.scalars({"curve": 1}, 1)
    first.scalars({"curve": 2}, 2)
    (file,) = tmp_path.iterdir()
    file.write_bytes(file.read_bytes()[:-7])
    EventWriter(tmp_path, purge_step=2).scalars({"curve": 3}, 3)
    assert Log(tmp_path).values("curve") == [1, 3]


@pytest.mark.parametrize("values", [[0.0, 0.0], [3.0], [1e-30, 1e30, math.nan, math.inf], [1, 1 + 2e-16, 1 + 4e-16]])
def test_a_histogram_counts_every_finite_value(tmp_path, values):
    EventWriter(tmp_path).histogram("spread", values, 0)
    (buckets,) = Log(tmp_path).arrays("spread")
    assert buckets[:, 2].sum() == np.isfinite(values).sum()


def test_hparams_keep_their_types_and_every_digit_of_a_seed(tmp_path):
    EventWriter(tmp_path).hparams({"on": True, "rate": 0.5, "seed": 2**64 - 1, "kernel": (3, 3)})
    row = parse_session_start_info_plugin_data(Log(tmp_path).plugin_content(SESSION_START_INFO_TAG))
    found = {name: getattr(cell, cell.WhichOneof("kind")) for name, cell in row.hparams.items()}
    assert found == {"on": True, "rate": 0.5, "seed": str(2**64 - 1), "kernel": "(3, 3)"}
