"""How each way of failing becomes a last message and an exit status."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from ocsmm_connectors.errors import BadInputError, ConnectorError
from stream_ocsmm.errors import InputError, OCSMMError

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130


@contextmanager
def exit_on_failure(tell: Callable[[str], None]) -> Iterator[None]:
    """Any other exception is a bug, and keeps its traceback."""
    try:
        yield
    except KeyboardInterrupt:
        tell("Interrupted.")
        sys.exit(INTERRUPTED)
    except (OCSMMError, ConnectorError, OSError) as error:
        for line in f"Error: {error}".split("\n"):
            tell(line)
        sys.exit(BAD_INPUT if isinstance(error, InputError | BadInputError) else FAILED)


def discard_stdout() -> None:
    """After a broken pipe, or Python's flush at exit would fail on it again."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
