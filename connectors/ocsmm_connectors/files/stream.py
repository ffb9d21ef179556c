"""A file or a pipe as blocks of UTF-8, whatever its compression and encoding."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import select
import stat
import sys
import time
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from itertools import chain
from pathlib import Path
from typing import Any

from ocsmm_connectors.errors import BadInputError
from ocsmm_connectors.files.text import repair, wide_encoding

BLOCK = 1 << 20
HEAD_LINES, HEAD_BYTES = 100_000, 16 << 20
_QUIET_SECONDS, _PATIENCE_SECONDS = 0.5, 3.0
_HIGH_BYTES = bytes(range(0x80, 0x100))
_UNPACKERS: dict[bytes, Callable[[Any], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_FOREIGN = {
    b"PK\x03\x04": "a ZIP archive or an Excel workbook",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"Obj\x01": "an Avro file",
}


class Stream:
    """An open file, or standard input for "-"."""

    def __init__(self, path: Path, stack: ExitStack) -> None:
        self.name = "stdin" if str(path) == "-" else str(path)
        self.notes: list[str] = []
        try:
            raw: Any = (
                sys.stdin.buffer if str(path) == "-" else stack.enter_context(path.open("rb"))
            )
            self.raw = raw if hasattr(raw, "peek") else io.BufferedReader(raw)
            self.magic: bytes = self.raw.peek(8)[:8]
        except OSError as error:
            raise BadInputError(f"{self.name} cannot be read: {error.strerror}.") from error
        self.size = _size(self.raw)
        for magic, what in _FOREIGN.items():
            if self.magic.startswith(magic):
                raise BadInputError(f"{self.name} is {what}. Save its table as CSV or Parquet.")

    def fraction(self) -> float | None:
        """How much has been read, or None for a pipe."""
        return min(self.raw.tell() / self.size, 1.0) if self.size else None

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def text(self, encoding: str | None) -> Iterator[bytes]:
        """UTF-8 in blocks of whole characters. An empty block says that a pipe is quiet."""
        blocks = self._blocks()
        first = next(blocks, b"")
        encoding = encoding or wide_encoding(first)
        blocks = chain([first], blocks)
        blocks = self._transcoded(blocks, encoding) if encoding else self._repaired(blocks)
        first = next(blocks, b"").removeprefix(codecs.BOM_UTF8)
        if first.count(0, 0, 4096) > 8:
            raise BadInputError(f"{self.name} is binary. Give CSV, JSON, JSON Lines or Parquet.")
        blocks = chain([first], blocks)
        if b"\r" in first[:-1] and b"\n" not in first:
            return (block.replace(b"\r", b"\n") for block in blocks)
        return blocks

    def _blocks(self) -> Iterator[bytes]:
        unpack = next((u for magic, u in _UNPACKERS.items() if self.magic.startswith(magic)), None)
        try:
            if unpack is None and self.size is None and _can_poll(self.raw):
                yield from _arrivals(self.raw)
            else:
                file = self.raw if unpack is None else unpack(self.raw)
                yield from iter(lambda: file.read(BLOCK), b"")
        except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
            raise BadInputError(f"{self.name} is damaged or cut short: {error}.") from error

    def _transcoded(self, blocks: Iterator[bytes], encoding: str) -> Iterator[bytes]:
        try:
            decoder = codecs.getincrementaldecoder(encoding)()
            for block in blocks:
                yield decoder.decode(block).encode()
            yield decoder.decode(b"", final=True).encode()
        except UnicodeError as error:
            raise BadInputError(
                f"{self.name} is not valid {encoding} ({error}). Name its encoding with --encoding."
            ) from error

    def _repaired(self, blocks: Iterator[bytes]) -> Iterator[bytes]:
        held = b""  # Perhaps the first half of a character.
        for block in blocks:
            block = held + block
            whole = block.rstrip(_HIGH_BYTES) or (block if len(block) > BLOCK else b"")
            held = block[len(whole) :]
            yield self._as_utf8(whole)
        if held:
            yield self._as_utf8(held)

    def _as_utf8(self, block: bytes) -> bytes:
        repaired = repair(block)
        if repaired is not block:
            self.note("Text that is not UTF-8 is read as Windows-1252; --encoding names another.")
        return repaired


class Head:
    """The first blocks of a text, kept so that they can be studied before they are read."""

    def __init__(self, blocks: Iterator[bytes], live: bool) -> None:
        self.blocks: list[bytes] = []
        self.whole = False
        """The text ends within the head."""
        self.cut_short = False
        """A pipe was too slow to fill the head."""
        self._rest = blocks
        lines, size, start = 0, 0, time.monotonic()
        for block in blocks:
            self.blocks.append(block)
            lines, size = lines + block.count(b"\n"), size + len(block)
            if lines >= HEAD_LINES or size >= HEAD_BYTES:
                return
            overdue = time.monotonic() - start > _PATIENCE_SECONDS
            if live and ((overdue and lines >= 2) or (not block and lines >= 50)):
                self.cut_short = True
                return
        self.whole = True

    def replay(self) -> Iterator[bytes]:
        """The whole text, once. The head's blocks are let go as they pass."""
        while self.blocks:
            yield self.blocks.pop(0)
        yield from self._rest


def _arrivals(pipe: Any) -> Iterator[bytes]:
    """Whatever has arrived, as soon as it has, and an empty block for each quiet spell."""
    while block := pipe.read1(BLOCK):
        while (
            len(block) < BLOCK and _is_ready(pipe, 0) and (more := pipe.read1(BLOCK - len(block)))
        ):
            block += more
        yield block
        while not _is_ready(pipe, _QUIET_SECONDS):
            yield b""


def _is_ready(pipe: Any, seconds: float) -> bool:
    return bool(select.select([pipe], [], [], seconds)[0])


def _can_poll(file: Any) -> bool:
    try:
        _is_ready(file, 0)
    except (OSError, ValueError):
        return False
    return True


def _size(file: Any) -> int | None:
    try:
        status = os.fstat(file.fileno())
    except OSError:
        return None
    return status.st_size if stat.S_ISREG(status.st_mode) else None
