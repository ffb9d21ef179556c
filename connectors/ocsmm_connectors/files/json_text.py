"""JSON Lines, JSON arrays and objects printed one after another, as one text for each row."""

import json
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress

from ocsmm_connectors.errors import BadInputError
from ocsmm_connectors.files.chunks import GIVE_UP, Chunk, TextReader, whole_lines

_OPENING = re.compile(rb'\s*(\{\s*["}]|\[\s*[\[{\]])')
_ASIDE = r"(?:[\s,]+|(?://|#|```).*\n)*+"  # Comments and Markdown fences too.
_BETWEEN, _PREAMBLE = re.compile(_ASIDE), re.compile(_ASIDE.encode())
_MEMBER = re.compile(r'[\s,]*"(?:[^"\\]|\\.)*"\s*:\s*')
_LIST_OF_OBJECTS = re.compile(r"\[\s*\{")
_raw_decode = json.JSONDecoder().raw_decode


def is_json(start: bytes) -> bool:
    start = _PREAMBLE.sub(b"", start, count=1)
    return bool(_OPENING.match(start)) or _mostly_whole_lines(start)


def is_json_lines(start: bytes) -> bool:
    """Whether to go by lines, which lets a damaged one be passed over."""
    start = _PREAMBLE.sub(b"", start, count=1)
    first, _, rest = start.strip().partition(b"\n")
    if not _OPENING.match(start):
        return True
    if not rest or first.rstrip().endswith((b"[", b"{")):
        return False
    return _is_whole(first) or (first.startswith(b"{") and _mostly_whole_lines(rest))


def _mostly_whole_lines(start: bytes) -> bool:
    lines = [line for line in start.split(b"\n", 50)[:50] if line.strip()]
    return 2 * sum(map(_is_whole, lines)) > len(lines)


def _is_whole(line: bytes) -> bool:
    line = line.strip()
    return bool(_OPENING.match(line)) and line[:1] + line[-1:] in (b"{}", b"[]")


class JsonLinesReader(TextReader):
    def sample(self) -> list[Chunk]:
        chunks = list(self._read(self.head_lines()))
        self.blank_rows = 0
        return chunks

    def chunks(self, names: Sequence[str], decimals: Mapping[str, str]) -> Iterator[Chunk]:
        return self._read(whole_lines(self.head.replay(), self.stream.name))

    def _read(self, runs: Iterable[bytes]) -> Iterator[Chunk]:
        first = 1
        for run in runs:
            lines = [line.rstrip(b", \t\r") for line in run.split(b"\n")[:-1]]
            numbers: Sequence[int] = range(first, first + len(lines))
            first += len(lines)
            if not all(lines):
                numbers = [n for n, line in zip(numbers, lines, strict=True) if line]
                self.blank_rows += len(lines) - len(numbers)
                lines = [line for line in lines if line]
            yield _chunk(lines, numbers)


class JsonValuesReader(TextReader):
    """The items of an array, bare or inside one object, or else objects one after another."""

    def sample(self) -> list[Chunk]:
        return list(self._read(self.head.blocks, self._start(), self.head.whole))

    def chunks(self, names: Sequence[str], decimals: Mapping[str, str]) -> Iterator[Chunk]:
        return self._read(self.head.replay(), self._start(), True)

    def _start(self) -> int:
        """The character at which the array opens, or 0 if there is none."""
        text = b"".join(self.head.blocks).decode()
        start = _skip_aside(text, 0)
        if text.startswith("[", start):
            return start
        with suppress(ValueError, RecursionError):
            if _skip_aside(text, _raw_decode(text, start)[1]) < len(text):
                return 0
        start += 1
        with suppress(ValueError, RecursionError):
            while member := _MEMBER.match(text, start):
                if _LIST_OF_OBJECTS.match(text, member.end()):
                    self.stream.note("The rows are the first list of objects in the document.")
                    return member.end()
                start = _raw_decode(text, member.end())[1]
        return 0

    def _read(self, blocks: Iterable[bytes], start: int, ends: bool) -> Iterator[Chunk]:
        splitter = _Splitter(start)
        for block in blocks:
            yield splitter.feed(block.decode())
            if len(splitter.text) > GIVE_UP and not splitter.done:
                break
        else:
            if not ends or splitter.is_complete():
                return
        raise BadInputError(f"{self.stream.name}, {splitter.complaint()}")


class _Splitter:
    """Cuts values off the front of a growing text. After broken JSON, no later cut is safe."""

    def __init__(self, start: int) -> None:
        self.text = ""
        self.done = False
        self._skip = start
        self._wrapped = False
        self._in_array = False
        self._line = 1
        self._error: Exception | None = None

    def feed(self, more: str) -> Chunk:
        if self.done:
            return _chunk([], [])
        text, at = self.text + more, min(self._skip, len(self.text) + len(more))
        self._wrapped |= "{" in text[:at]
        self._skip -= at
        values: list[bytes] = []
        numbers: list[int] = []
        counted = 0
        while (at := _skip_aside(text, at)) < len(text):
            if text[at] == ("]" if self._in_array else "["):
                self.done = self._in_array and self._wrapped
                self._in_array, at = not self._in_array, len(text) if self.done else at + 1
                continue
            try:
                end = _raw_decode(text, at)[1]
            except (ValueError, RecursionError) as error:
                self._error = error
                break
            self._line, counted = self._line + text.count("\n", counted, at), at
            values.append(text[at:end].encode())
            numbers.append(self._line)
            at = end
        self._line += text.count("\n", counted, at)
        self.text = text[at:]
        return _chunk(values, numbers)

    def is_complete(self) -> bool:
        return self.text in ("", "```") and not self._in_array

    def complaint(self) -> str:
        if not self.text:
            return f"line {self._line}: the array is never closed, so the file was cut short."
        what = getattr(self._error, "msg", "too deeply nested or too large")
        return (
            f"line {self._line}: the value that starts here is not valid JSON ({what}), or is "
            "over 16 MiB. Fix it, or save the file as JSON Lines, where a bad row is passed over."
        )


def _skip_aside(text: str, at: int) -> int:
    aside = _BETWEEN.match(text, at)
    return aside.end() if aside else at


def _chunk(texts: list[bytes], lines: Sequence[int]) -> Chunk:
    return Chunk(len(texts), texts, lambda i: (lines[i], texts[i].decode()))
