"""Text in whatever encoding it was saved, as UTF-8."""

import codecs
import re

from ocsmm_connectors.errors import BadInputError

# UTF-32 LE comes first, because its mark starts with that of UTF-16 LE.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_STRAY = re.compile("[\udc80-\udcff]+")


def wide_encoding(start: bytes) -> str | None:
    """UTF-16 or UTF-32, told by a byte-order mark or by the zero bytes beside ASCII characters."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    start = start[:1024]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 16:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def repair(data: bytes) -> bytes:
    """`data` as UTF-8: the same object if it already is, else stray bytes are Windows-1252.

    Going byte by byte also suits a file that two programs have written to.
    """
    if data.isascii() or is_utf8(data):
        return data
    return _STRAY.sub(_as_windows_1252, data.decode(errors="surrogateescape")).encode()


def decode_text(data: bytes) -> str:
    r"""A whole small file as text, with no byte-order mark and with plain line feeds.

    >>> decode_text("µ = 1\r\n".encode("utf-16")) == decode_text(b"\xb5 = 1\n") == "µ = 1\n"
    True
    """
    encoding = wide_encoding(data)
    try:
        text = data.decode(encoding) if encoding else repair(data).decode()
    except UnicodeDecodeError as error:
        raise BadInputError(
            f"the file starts as {encoding}, but byte {error.start} is not; save it as UTF-8"
        ) from error
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def is_utf8(data: bytes) -> bool:
    try:
        data.decode()
    except UnicodeDecodeError:
        return False
    return True


def _as_windows_1252(stray: re.Match[str]) -> str:
    return stray[0].encode(errors="surrogateescape").decode("cp1252", "replace")
