"""Ctrl-C and SIGTERM: stop at once, but never in the middle of writing the run folder."""

import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any


class StopSignals:
    """Turns the two signals into an exception where `allowed(True)` is in force, and delays them elsewhere."""

    def __init__(self) -> None:
        self._allowed = False
        self._received: int | None = None
        self._stop: BaseException | None = None
        self._process = os.getpid()

    @contextmanager
    def caught(self) -> Iterator[None]:
        """Take the signals over. On leaving, put the caller's handlers back and let them act on what arrived."""
        previous: dict[int, Any] = {}
        self._received, self._stop, self._allowed, self._process = None, None, False, os.getpid()
        try:
            if threading.current_thread() is threading.main_thread():
                for number in (signal.SIGINT, signal.SIGTERM):
                    # An ignored signal stays ignored, and a handler set outside Python could not be put back.
                    if (handler := signal.getsignal(number)) not in (signal.SIG_IGN, None):
                        previous[number] = handler
                        signal.signal(number, self._receive)
            yield
        except BaseException:
            # After a signal, any error is its echo: a wrapped exception, or a peer process that died of it too.
            if self._received is None:
                raise
        finally:
            for restored, handler in previous.items():
                signal.signal(restored, handler)
        received, stop = self._received, self._stop
        self._received = self._stop = None
        if received is not None and stop is not None:
            if previous[received] in (signal.SIG_DFL, signal.default_int_handler):
                raise stop
            previous[received](received, None)

    @contextmanager
    def allowed(self, allow: bool) -> Iterator[None]:
        """Let a signal interrupt the block, or make it wait until an interruption is allowed again."""
        before, self._allowed = self._allowed, allow
        try:
            if allow:
                self.check()
            yield
        finally:
            self._allowed = before
        if before:
            self.check()

    def check(self) -> None:
        """Raise if a signal has arrived, even one whose exception the objective swallowed."""
        if self._stop is not None:
            self._allowed = False
            raise self._stop

    def _receive(self, number: int, frame: FrameType | None) -> None:
        if os.getpid() != self._process:  # A worker that the objective forked has inherited this handler.
            signal.signal(number, signal.SIG_DFL)
            signal.raise_signal(number)
        if self._received is None:
            self._received = number
            self._stop = KeyboardInterrupt() if number == signal.SIGINT else SystemExit(128 + number)
        if self._allowed:
            self.check()
