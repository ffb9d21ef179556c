"""Words for the user, on stderr."""

import sys

from ocsmm_connectors.notifiers.text import printable


def say(*lines: str) -> None:
    """Print lines that may quote the data, with nothing left in them that a terminal obeys."""
    for line in lines:
        print(printable(line), file=sys.stderr, flush=True)


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
