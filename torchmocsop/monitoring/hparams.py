"""Rows of the HParams dashboard, which fails as a whole on a column of mixed types or a step beyond int32."""

import math
import struct
from collections.abc import Iterator
from pathlib import Path

from tensorboard.compat.proto.event_pb2 import Event
from tensorboard.plugins.hparams.metadata import SESSION_START_INFO_TAG

LAST_STEP = 2**31 - 1
# Files that `EventWriter` names. Other writers put the host's name after the seconds.
OWN_FILES = "events.out.tfevents." + "[0-9]" * 10 + "." + "[0-9]" * 9


def cell_type(value: object) -> type:
    """The type in which a cell holds the value without loss: bool, float or str."""
    if isinstance(value, bool):
        return bool
    is_number = isinstance(value, int | float) and abs(value) < (2**53 if isinstance(value, int) else math.inf)
    return float if is_number else str


def remove_row(folder: Path) -> None:
    """Take the folder out of the dashboard, and keep all its other events."""
    tag = SESSION_START_INFO_TAG

    def starts_row(record: bytes) -> bool:
        values = Event.FromString(record[12:-4]).summary.value if tag.encode() in record else ()
        return any(value.tag == tag for value in values)

    for path in folder.glob(OWN_FILES):
        data = path.read_bytes()
        kept = b"".join(record for record in _records(data) if not starts_row(record))
        if len(kept) < len(data):
            draft = path.with_name("events.draft")
            draft.write_bytes(kept)
            draft.replace(path)


def _records(data: bytes) -> Iterator[bytes]:
    """The whole ones. Each has 8 bytes of length, a checksum of 4, the event and another checksum."""
    start = 0
    while start + 16 <= len(data) and (end := start + 16 + struct.unpack_from("<Q", data, start)[0]) <= len(data):
        yield data[start:end]
        start = end
