"""Cutting a batch into runs of events that are treated alike, so that Python sees only the runs."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from stream_ocsmm.arrays import Floats, Ints, Texts
from stream_ocsmm.grouping.events import Batch
from stream_ocsmm.grouping.group import Piece
from stream_ocsmm.table import Table


class Run(NamedTuple):
    key: str | None
    start: int
    stop: int


class Runs:
    """A batch, reordered, and cut wherever one of `lanes` or `marks` changes or a group ends.

    Events that agree in all `lanes` keep their order, and with `gather` are brought together.
    Runs come in the order in which their last events arrived.
    """

    def __init__(
        self,
        batch: Batch,
        seen: Floats | None,
        lanes: Sequence[Ints],
        marks: Sequence[Ints],
        *,
        gather: bool,
    ) -> None:
        order = np.lexsort([_narrow(lane) for lane in lanes]) if gather and lanes else None
        rows = slice(None) if order is None else order
        self.batch = batch if order is None else batch[order]
        self.marks = [mark[rows] for mark in marks]
        self._seen = None if seen is None else seen[rows]
        is_last = np.zeros(len(batch), bool) if batch.ends is None else batch.ends[rows].copy()
        is_last[-1] = True
        for column in (*(lane[rows] for lane in lanes), *self.marks):
            is_last[:-1] |= column[:-1] != column[1:]
        stops = np.flatnonzero(is_last) + 1
        self._bounds = list(pairwise([0, *stops.tolist()]))
        if order is not None:
            self._bounds = [self._bounds[i] for i in np.argsort(order[stops - 1]).tolist()]

    def __len__(self) -> int:
        return len(self._bounds)

    def __iter__(self) -> Iterator[Run]:
        keys = self.batch.keys
        for start, stop in self._bounds:
            yield Run(None if keys is None else keys[start], start, stop)

    def position(self, row: int) -> int:
        return int(self.batch.positions[row])

    def seen(self, row: int) -> float:
        return -np.inf if self._seen is None else float(self._seen[row])

    def piece(self, start: int, stop: int) -> Piece:
        """A copy of some rows, so that an open group keeps no batch alive."""
        table, rows = self.batch.table, slice(start, stop)
        errors = None if table.errors is None else table.errors[rows].copy()
        own = Table(table.schema, table.numbers[rows].copy(), table.categories[rows].copy(), errors)
        piece = Piece(own, self.position(start), self.position(stop - 1), seen=self.seen(stop - 1))
        if self.batch.times is not None:
            times = self.batch.times[rows]
            piece.earliest = float(np.fmin.reduce(times))
            piece.latest = float(np.fmax.reduce(times))
        return piece


def factorize(texts: Texts) -> tuple[list[str], Ints]:
    """The distinct texts in order of appearance, and each entry's place among them."""
    entries = texts.tolist()
    places = {text: i for i, text in enumerate(dict.fromkeys(entries))}
    return list(places), np.fromiter(map(places.__getitem__, entries), np.int64, len(entries))


def _narrow(codes: Ints) -> np.ndarray:
    """NumPy sorts 16-bit integers by radix, in linear time."""
    return codes.astype(np.uint16) if len(codes) <= 1 << 16 else codes
