"""What every section of the configuration is made from."""

import math
import re
from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, PlainSerializer

_SECONDS = {"w": 604_800, "d": 86_400, "h": 3_600, "m": 60, "s": 1, "ms": 0.001}
_SPELLINGS = {
    "w": "week weeks",
    "d": "day days",
    "h": "hr hrs hour hours",
    "m": "min mins minute minutes",
    "s": "sec secs second seconds",
}
_UNITS = _SECONDS | {
    word: _SECONDS[unit] for unit in _SPELLINGS for word in _SPELLINGS[unit].split()
}
_TERM = re.compile(r"(\d{1,15}(?:\.\d+)?|\.\d+) *([a-z]+) *")
_LONGEST = 100 * 365 * _SECONDS["d"]


class Section(BaseModel):
    """A table of the configuration. An unknown key is an error, and errors never echo a value."""

    model_config = ConfigDict(frozen=True, extra="forbid", hide_input_in_errors=True)


def parse_duration(value: object) -> float:
    """Seconds, from a number of them or from text with units.

    >>> parse_duration("1h30m"), parse_duration("250 ms"), parse_duration(5)
    (5400.0, 0.25, 5.0)
    """
    text = str(value).strip().lower()
    terms = _TERM.findall(text[:100])
    if terms and not _TERM.sub("", text[:101]) and all(unit in _UNITS for _, unit in terms):
        seconds = sum(float(number) * _UNITS[unit] for number, unit in terms)
    else:
        try:
            seconds = float(text)
        except ValueError:
            seconds = math.nan
    if not 0 <= seconds <= _LONGEST:
        raise ValueError('must be a duration such as "500ms", "30s", "5m", "2h" or "7d"')
    return round(seconds, 6)


def format_duration(seconds: float) -> str:
    """The shortest text that `parse_duration` reads back.

    >>> format_duration(5400), format_duration(0.25)
    ('90m', '0.25s')
    """
    for unit in "dhm":
        if seconds and seconds % _SECONDS[unit] == 0:
            return f"{seconds // _SECONDS[unit]:.0f}{unit}"
    return f"{seconds:.6f}".rstrip("0").rstrip(".") + "s"


Duration = Annotated[
    float, BeforeValidator(parse_duration), PlainSerializer(format_duration, when_used="json")
]
Name = Annotated[str, Field(min_length=1)]
FilePath = Annotated[Path, AfterValidator(Path.expanduser)]
