"""What a column holds, judged by its name and a sample of its values."""

import re
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from stream_ocsmm.service.decode import names
from stream_ocsmm.service.decode.times import is_date
from stream_ocsmm.service.decode.values import MISSING_NUMBER, parse_number

DATES, TIME, UNITS = "timestamps", "a running time", "numbers with units"
_WITH_UNIT = re.compile(r"\s*[-+]?\d[\d.,]* ?[^\d.,]{1,12}")


@dataclass(frozen=True, slots=True)
class Profile:
    name: str
    first: list[Any]
    """Consecutive values from the top of the file."""
    spread: list[Any]
    """Values from all over the sample. Neither list has a missing one."""
    is_numeric: bool
    marks: Counter[str]
    """How many values can be read with only a decimal point, or only a decimal comma."""
    doubtful: str | None
    """A value such as 1,234, which the two marks read differently."""

    @classmethod
    def of(cls, name: str, first: list[Any], spread: list[Any]) -> "Profile":
        first, spread = _present(first), _present(spread)
        marks: Counter[str] = Counter()
        numbers, doubtful = 0, None
        for value in spread:
            point, comma = _number(value, "."), _number(value, ",")
            numbers += point is not None or comma is not None
            if (point is None) != (comma is None):
                marks["," if point is None else "."] += 1
            elif point != comma and "," in value:
                doubtful = value
        return cls(name, first, spread, 2 * numbers >= len(spread), marks, doubtful)

    def objection(self, decimal: str) -> str | None:
        """Why this column is no measurement, or None if it is one."""
        if not self.spread:
            return "empty"
        if not self.is_numeric:
            return self._objection_to_text()
        first, spread = _numbers(self.first, decimal), _numbers(self.spread, decimal)
        whole = all(number.is_integer() for number in spread)
        if clock := self._clock(spread):
            return clock
        if names.names_an_id(self.name) or (whole and names.may_name_an_id(self.name)):
            return "an id"
        if _is_counter(first) or (whole and _rising(spread) == 1 and len(set(spread)) >= 10):
            return "a counter"
        return None

    def _objection_to_text(self) -> str | None:
        if any(isinstance(value, list | dict | bytes) for value in self.spread):
            return "not single values"
        few = self.spread[:50]
        if 2 * sum(isinstance(value, str) and is_date(value) for value in few) > len(few):
            return DATES
        if names.names_an_id(self.name) or names.names_a_time(self.name):
            return "an id"
        if len(self.spread) >= 20 and len(set(self.spread)) > 0.9 * len(self.spread):
            has_units = all(_WITH_UNIT.fullmatch(str(value)) for value in few)
            return UNITS if has_units else "text that hardly repeats"
        return None

    def _clock(self, numbers: list[float]) -> str | None:
        epoch = sum(map(names.is_epoch, numbers)) > 0.9 * len(numbers)
        rising = len(set(numbers)) >= 10 and _rising(numbers) > 0.9
        signs = names.may_name_a_time(self.name) + epoch + rising
        if names.names_a_time(self.name) or signs >= 2:
            return DATES if epoch else TIME
        return None


def _present(values: Iterable[Any]) -> list[Any]:
    return [
        value
        for value in values
        if value == value and not (type(value) is str and value.strip().lower() in MISSING_NUMBER)
    ]


def _number(value: Any, decimal: str) -> float | None:
    with suppress(ValueError, OverflowError):
        if type(value) is str:
            return parse_number(value, decimal)
        if type(value) in (int, float):
            return float(value)
    return None


def _numbers(values: Iterable[Any], decimal: str) -> list[float]:
    return [number for value in values if (number := _number(value, decimal)) is not None]


def _rising(numbers: list[float]) -> float:
    """The share of steps that do not go down."""
    return sum(a <= b for a, b in pairwise(numbers)) / max(len(numbers) - 1, 1)


def _is_counter(numbers: list[float]) -> bool:
    """Nearly every step is the same, so it may start again now and then, or count down."""
    steps = Counter(round(b - a, 9) for a, b in pairwise(numbers))
    del steps[0]
    return len(numbers) >= 10 and max(steps.values(), default=0) >= 0.8 * (len(numbers) - 1)
