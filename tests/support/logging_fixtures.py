"""Commands that run in this process configure logging, which must not outlast their test."""

import logging

import pytest

from stream_ocsmm.service.operations import logs


@pytest.fixture(autouse=True)
def restore_logging():
    names = ("", "stream_ocsmm", "ocsmm_connectors", "kafka")
    levels = {logger: logger.level for logger in map(logging.getLogger, names)}
    yield
    logging.captureWarnings(False)
    for logger, level in levels.items():
        logger.setLevel(level)
    for handler in logging.root.handlers[:]:
        if type(handler).__module__ == logs.__name__:
            logging.root.removeHandler(handler)
