"""A suspect feature's distribution in one group, against the reference."""

from collections import Counter
from dataclasses import dataclass
from typing import ClassVar, TypeAlias

import numpy as np

from stream_ocsmm.arrays import Floats
from stream_ocsmm.report.axis import Axis
from stream_ocsmm.table import Schema, Table
from stream_ocsmm.verdict import FeatureChange

_MOST_BINS, _MOST_DOTS, _MOST_CATEGORIES = 48, 250, 6


@dataclass(frozen=True, slots=True)
class Histogram:
    """The share of events in each of some bins that look equally wide on `axis`."""

    form: ClassVar = "histogram"
    axis: Axis
    reference: Floats
    group: Floats


@dataclass(frozen=True, slots=True)
class Scatter:
    """Some events as (events, 2) places on the two axes."""

    form: ClassVar = "scatter"
    x: Axis
    y: Axis
    reference: Floats
    group: Floats


@dataclass(frozen=True, slots=True)
class Shares:
    """Rows of a label, its share of the reference, and its share of the group."""

    form: ClassVar = "shares"
    rows: list[tuple[str, float, float]]


Chart: TypeAlias = Histogram | Scatter | Shares


def compare(change: FeatureChange, reference: Table, group: Table) -> Chart:
    """The chart that shows this kind of change."""
    tables = (reference, group)
    if any(change.name in table.schema.categorical for table in tables):
        return _categories(change, *tables)
    names = (change.name,) if change.other is None else (change.name, change.other)
    numbers = [table.aligned(Schema(names)).numbers for table in tables]
    before, now = (values[~np.isnan(values).any(axis=1)] for values in numbers)
    if change.kind == "missing" or not (len(before) and len(now)):
        a, b = len(before) / max(len(reference), 1), len(now) / len(group)
        return Shares([("has a value", a, b), ("missing", 1 - a, 1 - b)])
    if change.other is None:
        return _histogram(before[:, 0], now[:, 0])
    x, y = (_axis(before[:, i], now[:, i]) for i in (0, 1))
    dots = (values[:: -(-len(values) // _MOST_DOTS)] for values in (before, now))
    return Scatter(x, y, *(np.column_stack([x.place(d[:, 0]), y.place(d[:, 1])]) for d in dots))


def _axis(before: Floats, now: Floats) -> Axis:
    """Wide enough for nearly all of both; a stray value must not squeeze the rest into a bin."""
    ends = [np.quantile(values, [0.002, 0.998], method="nearest") for values in (before, now)]
    low, high = float(np.min(ends)), float(np.max(ends))
    # Values on both sides of 0 have a small median without having long tails.
    usual = float(np.quantile(np.abs(before), 0.5 if low >= 0 else 0.9, method="nearest"))
    return Axis.spanning(low, high, usual)


def _histogram(before: Floats, now: Floats) -> Histogram:
    axis = _axis(before, now)
    bins = int(np.clip(2 * np.sqrt(len(now)), 16, _MOST_BINS))
    shares = (np.histogram(axis.place(v), bins, (0, 100))[0] / len(v) for v in (before, now))
    return Histogram(axis, *shares)


def _categories(change: FeatureChange, reference: Table, group: Table) -> Shares:
    """The category that the explanation names, then those whose share changed most."""
    schema = Schema(categorical=(change.name,))
    before, now = (Counter(table.aligned(schema).categories[:, 0]) for table in (reference, group))
    shares = {
        label: (before[label] / max(len(reference), 1), now[label] / len(group))
        for label in before + now
    }
    ranked = sorted(shares, key=lambda c: (c != change.category, -abs(shares[c][0] - shares[c][1])))
    return Shares(
        [("(missing)" if c is None else c, *shares[c]) for c in ranked[:_MOST_CATEGORIES]]
    )
