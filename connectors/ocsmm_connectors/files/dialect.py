"""Finding the separator, the header and the first row of delimited text."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from ocsmm_connectors.errors import BadInputError
from ocsmm_connectors.files.records import WHITESPACE, Record, is_blank, split_records

MAX_COLUMNS = 10_000
_SEPARATORS = (",", "\t", ";", "|", WHITESPACE)
_ONE_COLUMN = "\x1f"
_NUMBER = re.compile(r"[-+\N{MINUS SIGN}]?(\d+([.,]\d*)?|[.,]\d+)([eE][-+]?\d+)?(?<!,)")
_VALUE = re.compile(r"[-+\N{MINUS SIGN}$€£(]*[.,]?\d([-+\d.,:/'%€)\s]|[eET][-+\d]|Z$|[AP]M$)*")
_GAP = re.compile(r"|#?n/?a|nan|null|none|[-?.]|[-+]?inf", re.IGNORECASE)


@dataclass(frozen=True, slots=True)
class Dialect:
    separator: str
    names: tuple[str, ...]
    has_header: bool
    title_rows: int
    """Rows above the header that are not blank."""
    skip: int
    """Lines before the first row of data."""


@dataclass(frozen=True, slots=True)
class _Reading:
    """The text under one separator."""

    separator: str
    rows: list[Record]
    width: int
    header: int | None
    first: int
    """The index of the first row that looks like data."""

    def plausibility(self) -> float:
        body = [row.cells for row in self.rows[self.first :]] or [[]]
        cells = [cell for row in body if len(row) == self.width for cell in row]
        if self.width == 1 and self.separator != _ONE_COLUMN:
            return -1.0
        fitting = len(cells) / self.width / len(body)
        numeric = sum(_NUMBER.fullmatch(cell) is not None for cell in cells) / max(len(cells), 1)
        headed = self.header is not None and len(self.rows[self.header].cells) == self.width
        return fitting * (1 + numeric) + 0.5 * headed - 0.4 * (self.width == 1)


def sniff(lines: Sequence[str], name: str, separator: str | None, header: bool | None) -> Dialect:
    """Try each separator on the first lines, and take the one that makes the best table."""
    separators = (separator,) if separator else (*_SEPARATORS, _ONE_COLUMN)
    readings = [reading for each in separators if (reading := _read(lines, each, header))]
    if not readings:
        raise BadInputError(f"{name} has no rows.")
    best = max(readings, key=_Reading.plausibility)
    if best.width > MAX_COLUMNS:
        raise BadInputError(f"{name} has {best.width:,} columns; the limit is {MAX_COLUMNS:,}.")
    if best.header is None:
        names = _unique([""] * best.width)
        return Dialect(best.separator, names, False, best.first, best.rows[best.first].start)
    return Dialect(
        best.separator, _names(best, name), True, best.header, best.rows[best.header].end
    )


def _read(lines: Sequence[str], separator: str, header: bool | None) -> _Reading | None:
    rows: list[Record] = []
    after_blank: set[int] = set()
    for record in split_records(lines, separator):
        if is_blank(record):
            after_blank.add(len(rows))
        elif record.fault is None:
            rows.append(record._replace(cells=[cell.strip() for cell in record.cells]))
    if not rows:
        return None
    body = [row.cells for row in rows[len(rows) // 2 :]]
    width = Counter(map(len, body)).most_common(1)[0][0]
    if width > MAX_COLUMNS:
        return _Reading(separator, rows[-2:], width, None, 0)
    columns = list(zip(*(cells for cells in body if len(cells) == width), strict=True))
    numeric = [i for i, column in enumerate(columns) if _mostly_values(column)]
    first = _first_data_row(rows, width, numeric, columns)
    found = _header(rows[:first], width, after_blank)
    if header is False and found is not None:
        return _Reading(separator, rows, width, None, found)
    if header and found is None:
        return _Reading(separator, rows, width, first, first + 1)
    return _Reading(separator, rows, width, found, first)


def _mostly_values(cells: Sequence[str]) -> bool:
    filled = [cell for cell in cells if not _GAP.fullmatch(cell)]
    return 2 * sum(_VALUE.fullmatch(cell) is not None for cell in filled) > len(filled)


def _first_data_row(
    rows: list[Record], width: int, numeric: list[int], columns: list[tuple[str, ...]]
) -> int:
    full = [i for i, row in enumerate(rows) if len(row.cells) == width]
    if not numeric:  # A header is then known only by names that do not recur below it.
        top = next((i for i in full if all(rows[i].cells[1:])), full[0])
        recurs = any(c in column for c, column in zip(rows[top].cells, columns, strict=True) if c)
        return top if recurs and top < len(rows) // 2 else top + 1
    first = next((i for i in full if _mostly_values([rows[i].cells[j] for j in numeric])), full[0])
    cells = rows[first].cells
    if first == full[0] and _are_numbered_names(cells, numeric):
        return first + 1
    return first


def _are_numbered_names(cells: list[str], numeric: list[int]) -> bool:
    """Such as pandas' `0,1,2`, or `id,2023,2024` above a column of ids."""
    numbers = [cell for cell in cells if cell.isdigit()]
    if len(numbers) > 1 and numbers == [str(i) for i in range(len(cells) - (not cells[0]))]:
        return True
    words = [j for j in numeric if not cells[j].isdigit()]
    return bool(words) and all(
        cells[j][:1].isalpha() and not _GAP.fullmatch(cells[j]) for j in words
    )


def _header(above: list[Record], width: int, after_blank: set[int]) -> int | None:
    """The fullest row above the data. Among equals, a title stands apart and units come second."""

    def rank(index: int) -> tuple[int, int, int]:
        filled = len([cell for cell in _labels(above[index]) if cell])
        return -abs(width - filled), sum(start <= index for start in after_blank), -index

    def fits(row: Record) -> bool:
        return len(row.cells) >= width - 1 and 2 * sum(map(bool, row.cells)) >= width

    return max((i for i, row in enumerate(above) if fits(row)), key=rank, default=None)


def _labels(row: Record) -> list[str]:
    """NumPy writes its header as a comment."""
    first, *rest = row.cells
    return rest if first == "#" and rest else [first.removeprefix("# "), *rest]


def _names(reading: _Reading, name: str) -> tuple[str, ...]:
    assert reading.header is not None
    header, width = reading.rows[reading.header], reading.width
    labels = _labels(header)
    if len(labels) == width - 1:
        ends_empty = not any(row.cells[-1] for row in reading.rows[reading.first :])
        labels = [*labels, ""] if ends_empty else ["", *labels]
    if any(labels[width:]):
        raise BadInputError(
            f"{name}, line {header.start + 1}: the header has {len(labels)} names, but most rows "
            f"have {width} fields. Quote names that hold the separator, or give --separator."
        )
    labels = (labels + [""] * width)[:width]
    return _unique([labels[0] or "row_id", *labels[1:]])


def _unique(labels: list[str]) -> tuple[str, ...]:
    names: dict[str, None] = {}
    for number, label in enumerate(labels, 1):
        name = " ".join(label.split()) or f"column{number}"
        while name in names:
            name += f" (column {number})"
        names[name] = None
    return tuple(names)
