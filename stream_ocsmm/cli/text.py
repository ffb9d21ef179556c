"""Users' text on its way to a terminal."""

import sys


def printable(text: str) -> str:
    r"""Spell out every character that a terminal would act on.

    >>> print(printable("Zürich\x1b[2J\n"))
    Zürich\x1b[2J\n
    """
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def say(*lines: str) -> None:
    """Tell the user something, apart from the results."""
    for line in lines:
        print(printable(line), file=sys.stderr, flush=True)


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
