"""Calls that may block on a broker for long."""

from collections.abc import Callable
from concurrent.futures import Future
from threading import Thread
from typing import TypeVar

from ocsmm_connectors.kafka.interface import WRITE_SECONDS, TransientError

T = TypeVar("T")


def in_background(work: Callable[[], T]) -> Future[T]:
    """Start `work` on a thread that, unlike an executor's, cannot keep the process from exiting."""
    future: Future[T] = Future()

    def run() -> None:
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    Thread(target=run, daemon=True).start()
    return future


def with_deadline(call: Callable[[], T]) -> T:
    """Give up on a call that takes too long, and leave it behind.

    Around a broker's restart, both clients have calls that never return, whatever their timeout.
    """
    try:
        return in_background(call).result(WRITE_SECONDS)
    except TimeoutError:
        raise TransientError(f"the broker has not answered in {WRITE_SECONDS:g} s") from None
