"""Choosing the reader for a file by what it holds."""

from contextlib import ExitStack
from pathlib import Path

from ocsmm_connectors.errors import BadInputError
from ocsmm_connectors.files.chunks import GIVE_UP, Reader
from ocsmm_connectors.files.delimited import DelimitedReader
from ocsmm_connectors.files.json_text import (
    JsonLinesReader,
    JsonValuesReader,
    is_json,
    is_json_lines,
)
from ocsmm_connectors.files.stream import Head, Stream


def open_reader(
    path: Path,
    stack: ExitStack,
    *,
    encoding: str | None = None,
    separator: str | None = None,
    header: bool | None = None,
) -> Reader:
    """Open `path`, or standard input for "-", until `stack` closes. None means "find out"."""
    stream = Stream(path, stack)
    if stream.magic.startswith(b"PAR1"):
        from ocsmm_connectors.files.parquet import ParquetReader  # Slow to import.

        return ParquetReader(stream, stack)
    head = Head(stream.text(encoding), live=stream.size is None)
    start = b"".join(head.blocks)[:GIVE_UP]
    if not start or start.isspace():
        raise BadInputError(f"{stream.name} is empty.")
    if separator is None and (
        is_json(start) or {".json", ".jsonl", ".ndjson"} & set(path.suffixes)
    ):
        return (JsonLinesReader if is_json_lines(start) else JsonValuesReader)(stream, head)
    return DelimitedReader(stream, head, separator, header)
