"""Splitting delimited text into records, so that a damaged line costs only itself."""

import csv
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from typing import NamedTuple

from ocsmm_connectors.files.chunks import MAX_LINE

WHITESPACE = " "
_MAX_SPAN = 100
"""The most lines that a quoted value may run over."""


class Record(NamedTuple):
    start: int
    """The index of its first line."""
    end: int
    cells: list[str]
    fault: str | None = None


def split_records(lines: Sequence[str], separator: str, ends: bool = True) -> Iterator[Record]:
    """Unless the text `ends` here, stop before a quoted value that later lines may close."""
    start = 0
    while start < len(lines):
        line = lines[start]
        if len(line) > MAX_LINE:
            record = Record(start, start + 1, [], f"is over the limit of {MAX_LINE:,} bytes")
        elif '"' not in line:
            cells = line.split(None if separator == WHITESPACE else separator)
            record = Record(start, start + 1, cells)
        elif quoted := _quoted(lines, start, separator, ends):
            record = quoted
        else:
            return
        yield record
        start = record.end


def is_blank(record: Record) -> bool:
    """Spreadsheets save an empty row as separators alone. DOS ended a file with Ctrl-Z."""
    return record.fault is None and not "".join(record.cells).strip(" \t\r\x1a\xa0")


def _quoted(lines: Sequence[str], start: int, separator: str, ends: bool) -> Record | None:
    def tidy(index: int) -> str:
        line = lines[index].replace("\r", "")
        return (line.replace("\t", " ").strip() if separator == WHITESPACE else line) + "\n"

    unclosed = Record(start, start + 1, [], "opens a quotation mark and does not close it")
    try:
        cells = next(csv.reader([tidy(start)], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return Record(start, start + 1, [], "has a quoted value too long to read")
    if not cells[-1].endswith("\n"):
        return Record(start, start + 1, cells)
    # Strictly from here on, so that one stray quotation mark cannot pair up with the next.
    span = range(start, min(start + _MAX_SPAN, len(lines)))
    following = chain(map(tidy, span), [""])
    reader = csv.reader(following, delimiter=separator, skipinitialspace=True, strict=True)
    try:
        [cells] = islice(reader, 1)
    except csv.Error:
        may_close = not ends and len(span) < min(reader.line_num, _MAX_SPAN)
        return None if may_close else unclosed
    return Record(start, start + reader.line_num, cells)
