import logging

import pytest


@pytest.fixture(autouse=True)
def warnings_are_logged(caplog):
    """A command that runs inside the test process changes this level, and does not put it back."""
    caplog.set_level(logging.WARNING, logger="stream_ocsmm")
