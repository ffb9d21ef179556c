"""What SIGINT and SIGTERM do. It imports little, so that it can be in place before the rest."""

import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from threading import Event
from time import monotonic
from typing import Any

ECHO_SECONDS = 0.5
"""Wrappers such as `timeout` signal a process and then its whole group. That is one request."""


@contextmanager
def on_signal(handle: Callable[[int, Any], object]) -> Iterator[None]:
    before = {number: signal.signal(number, handle) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


@contextmanager
def stop_on_signal() -> Iterator[Event]:
    """An event that the first signal sets. A later one interrupts."""
    stop, first = Event(), None

    def handle(*_: object) -> None:
        nonlocal first
        if first is None:
            first = monotonic()
            stop.set()
        elif monotonic() - first > ECHO_SECONDS:
            raise KeyboardInterrupt

    with on_signal(handle):
        yield stop
