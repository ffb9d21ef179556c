"""Make text from data or from a server safe to show."""

import re
from collections.abc import Iterable
from urllib.parse import unquote

# Control characters, line separators, overrides of the writing direction, and lone surrogates.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
_URL = re.compile(r"\w+://(?:(?P<login>[^/]*)@)?[^/?]*(?P<path>[^?]*)(?:\?(?P<query>.*))?")
_SHORTEST_SECRET = 4
_SHORTEST_TOKEN = 12


def printable(text: str) -> str:
    r"""Spell out the characters that would break a line or command a terminal.

    >>> print(printable("naïve\n\x1b[2J"))
    naïve\n\x1b[2J
    """
    return _UNPRINTABLE.sub(lambda match: ascii(match[0])[1:-1], text)


def shorten(text: str, limit: int) -> str:
    """Cut `text` to `limit` characters, and show the cut.

    >>> shorten("calorimeter", 6)
    'calor…'
    """
    return text if len(text) <= limit else text[: limit - 1] + "…"


class Mask:
    """Hides secrets, and the parts of them that a library or a server may quote on their own.

    >>> Mask(["https://example.com/hooks/T0KEN"])("Cannot POST /hooks/T0KEN")
    'Cannot POST ***'
    """

    def __init__(self, secrets: Iterable[str]) -> None:
        parts = {part for secret in secrets for part in _parts(secret)}
        parts |= {unquote(part) for part in parts}
        hidden = (part for part in parts if len(part) >= _SHORTEST_SECRET)
        self._longest_first = sorted(hidden, key=len, reverse=True)

    def __call__(self, text: str) -> str:
        for secret in self._longest_first:
            text = text.replace(secret, "***")
        return text


def _parts(secret: str) -> list[str]:
    url = _URL.fullmatch(secret)
    if url is None:
        return [secret, secret.removeprefix("Bearer ").removeprefix("Basic ")]
    login, path, query = url.groups("")
    words = re.split("[/&=]", f"{path}/{query}")
    tokens = [word for word in words if len(word) >= _SHORTEST_TOKEN]
    return [secret, login.rpartition(":")[2], path, query, *tokens]
