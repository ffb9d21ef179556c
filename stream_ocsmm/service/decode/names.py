"""What a field's name gives away about its contents."""

import re

_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+|[^\W\d_]+")
_ID = {"id", "ids", "uid", "uuid", "guid", "objid", "rowid", "idx", "seq", "seqno"}
_COUNTED = {"row", "line", "record", "entry", "event", "evt", "run", "sequence", "serial"}
_NUMBER = {"no", "nr", "num", "number", "index"}
_TIME = {"timestamp", "datetime", "date", "ts"}


def words(name: str) -> list[str]:
    """
    >>> words("GroupID"), words("event_time (UTC)")
    (['group', 'id'], ['event', 'time', 'utc'])
    """
    return [word.lower() for word in _WORD.findall(name)]


def names_an_id(name: str) -> bool:
    """`user_id`, `GroupID` and `row_number` do; `humid`, `uv_index` and `number` do not."""
    *rest, last = words(name.rpartition(".")[2]) or [""]
    if last in _ID or rest[:1] == ["unnamed"]:
        return True
    if not rest:
        return last == "index"
    return last in _NUMBER and rest[-1] in _COUNTED


def may_name_an_id(name: str) -> bool:
    """`Run` and `Event` do if they hold whole numbers, but not if they hold "click" and "view"."""
    return name.rpartition(".")[2].strip().lower() in _COUNTED


def names_a_time(name: str) -> bool:
    """`timestamp` and `created_at` do; `response_time` is a measurement."""
    *rest, last = words(name) or [""]
    return last in _TIME or "timestamp" in rest or (bool(rest) and last == "at")


def may_name_a_time(name: str) -> bool:
    """`t` and `event_time` do if their values are the size of epoch times, or only ever rise."""
    return names_a_time(name) or not {"t", "time", "epoch", "elapsed"}.isdisjoint(words(name))


def is_epoch(number: float) -> bool:
    """Whether this is a time between 2001 and 2065, in any of the four units."""
    return any(unit <= number < 3 * unit for unit in (1e9, 1e12, 1e15, 1e18))
