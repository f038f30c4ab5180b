"""Frees what a trial leaves in reference cycles, as trainers leave their models, before the next one needs the room."""

import gc
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

# Collections of the whole heap take at most this share of the time.
_FULL_COLLECTION_SHARE = 0.02
# Python itself freezes a few hundred objects. More means that the program manages its heap, and we must not thaw it.
_FROZEN_BY_PYTHON = 10_000


class _Collector:
    """Searching the whole heap takes some 100 ms once torch is loaded. Older objects are frozen to leave them out."""

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._n_running, self._frozen = 0, False
        self._full_cost, self._last_full = 0.1, time.monotonic()

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            if not self._n_running and gc.get_freeze_count() < _FROZEN_BY_PYTHON:
                gc.collect(1)
                gc.freeze()
                self._frozen = True
            self._n_running += 1
        try:
            yield
        finally:
            with self._lock:
                self._n_running -= 1
                self._collect()

    def _collect(self) -> None:
        started = time.monotonic()
        # A trial may also let go of something older, such as the last trial's model in a global.
        full = (started - self._last_full) * _FULL_COLLECTION_SHARE > self._full_cost
        if not full:
            gc.collect()
        if self._frozen and (full or not self._n_running):
            gc.unfreeze()
            self._frozen = False
        if full:
            gc.collect()
            self._last_full = time.monotonic()
            self._full_cost = self._last_full - started


collecting_garbage = _Collector()
