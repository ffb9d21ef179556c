"""One request to stop is gentle, and a second is not."""

import signal
from unittest.mock import Mock

import pytest

from stream_ocsmm.cli import signals


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_that_arrives_twice_is_one_request(monkeypatch, number):
    monkeypatch.setattr(signals, "monotonic", Mock(side_effect=[10.0, 10.01, 11.0]))
    heard = 0
    with pytest.raises(KeyboardInterrupt), signals.stop_on_signal() as stop:  # noqa: PT012
        for _ in range(3):
            signal.raise_signal(number)
            heard += stop.is_set()
    assert heard == 2
