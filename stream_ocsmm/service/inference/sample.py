"""The first rows of a file, column by column, whatever the format."""

import unicodedata
from abc import ABC, abstractmethod
from collections.abc import Iterable
from difflib import get_close_matches
from itertools import chain
from typing import Any

import pyarrow as pa
from pyarrow import compute

from stream_ocsmm.errors import InputError
from stream_ocsmm.service.decode.arrow import plain
from stream_ocsmm.service.decode.documents import Documents, at, leaves
from stream_ocsmm.service.decode.roles import WHOLE_MESSAGE, Roles
from stream_ocsmm.service.decode.values import MAX_TEXT, listed, quote

_STUDIED = 2000


class Sample(ABC):
    """`names` are the candidates for features."""

    def __init__(self, file: str, names: Iterable[str], rows: int) -> None:
        self.file = file
        self.names = [name for name in names if len(name) <= MAX_TEXT]
        self.rows = rows

    @abstractmethod
    def values(self, name: str, count: int) -> tuple[list[Any], list[Any]]:
        """Of the values that are not empty: the first `count`, and as many spread evenly."""

    def find(self, wanted: str) -> str:
        """The file's spelling of a name, which may differ in case, padding and word breaks."""
        if wanted in self.names or self._hides(wanted):
            return wanted
        matches = [name for name in self.names if _fold(name) == _fold(wanted)]
        if len(matches) == 1:
            return matches[0]
        near = matches or get_close_matches(wanted, self.names[:_STUDIED], n=1)
        hint = f"Did you mean {' or '.join(map(quote, near))}? " if near else ""
        raise InputError(
            f"{self.file} has no column {quote(wanted)}. {hint}It has {listed(self.names)}."
        )

    def _hides(self, name: str) -> bool:
        return False


class TableSample(Sample):
    def __init__(self, file: str, table: pa.Table) -> None:
        super().__init__(file, table.column_names, len(table))
        self._table = table

    def values(self, name: str, count: int) -> tuple[list[Any], list[Any]]:
        column = plain(self._table[name]).drop_null()
        if pa.types.is_string(column.type):
            column = column.filter(compute.not_equal(column, ""))
        return column[:count].to_pylist(), column[:: _stride(len(column), count)].to_pylist()


class JsonSample(Sample):
    def __init__(self, file: str, documents: Documents) -> None:
        messages, lists = documents.messages, documents.lists
        events = messages if lists is None else list(chain.from_iterable(lists))
        # Events that have the same names at the top are mostly alike inside.
        shapes = {tuple(event): event for event in events}
        studied = [*events[:: _stride(len(events), _STUDIED)], *shapes.values()]
        names = dict.fromkeys(name for event in studied for name, _ in leaves(event))
        super().__init__(file, names, len(events))
        self._documents = documents

    def values(self, name: str, count: int) -> tuple[list[Any], list[Any]]:
        present = [value for value in self._documents.values(name) if value is not None]
        return present[:count], present[:: _stride(len(present), count)]

    def _hides(self, name: str) -> bool:
        """A field beside a message's list of events is no candidate, but may be named."""
        return any(value is not None for value in self._documents.values(name))


def find_event_list(messages: list[Any], roles: Roles) -> str | None:
    """Where most of these messages hold a list of objects, if there is just one such place.

    Messages that hold all the named features themselves are events, whatever else they hold.
    """

    def holds_events(values: list[Any]) -> bool:
        lists = [each for each in values if type(each) is list and each and type(each[0]) is dict]
        return 2 * len(lists) > len(values)

    if holds_events(messages):
        return WHOLE_MESSAGE
    objects = [each for each in messages if type(each) is dict]
    if roles.features and all(any(at(o, n) is not None for o in objects) for n in roles.features):
        return None
    names = {name for each in objects for name, value in leaves(each) if type(value) is list}
    found = [name for name in names if holds_events([at(each, name) for each in objects])]
    return found[0] if len(found) == 1 else None


def _stride(length: int, count: int) -> int:
    """Odd, so that it does not see only every other row of two interleaved series."""
    return max(-(-length // count), 1) | 1


def _fold(name: str) -> str:
    name = unicodedata.normalize("NFKC", name).casefold()
    return "".join(c for c in name if not c.isspace() and c not in "_-")
