"""Cutting a batch into runs of events that are treated alike, so that Python sees only the runs."""

from collections.abc import Iterator, Sequence
from itertools import count

import numpy as np

from stream_ocsmm.arrays import Floats, Ints, Texts
from stream_ocsmm.grouping.buffer import Rows
from stream_ocsmm.grouping.events import Batch
from stream_ocsmm.table import Table


class Runs(Rows):
    """A batch, reordered, and cut wherever one of `lanes` or `marks` changes or a group ends.

    Events that agree in all `lanes` keep their order, and with `gather` are brought together.
    """

    def __init__(
        self,
        batch: Batch,
        seen: Sequence[Floats],
        lanes: Sequence[Ints],
        marks: Sequence[Ints],
        *,
        gather: bool,
    ) -> None:
        order = np.lexsort([_narrow(lane) for lane in lanes]) if gather and lanes else None
        rows = slice(None) if order is None else order
        times = None if batch.times is None else batch.times[rows]
        table = batch.table if order is None else _take(batch.table, order)
        super().__init__(table, batch.positions[rows], times, [each[rows] for each in seen])
        self.marks = [mark[rows] for mark in marks]
        self.ends = np.zeros(len(batch), bool) if batch.ends is None else batch.ends[rows]
        self._batch, self._order = batch, order
        is_last = self.ends.copy()
        is_last[-1] = True
        for column in (*(lane[rows] for lane in lanes), *self.marks):
            is_last[:-1] |= column[:-1] != column[1:]
        stops = np.flatnonzero(is_last) + 1
        turns = slice(None) if order is None else np.argsort(order[stops - 1])
        self._starts, self._stops = np.append(0, stops[:-1])[turns], stops[turns]

    def __len__(self) -> int:
        return len(self._starts)

    def __iter__(self) -> Iterator[tuple[str | None, int, int]]:
        """Each run's key, start and stop, in the order in which their last events arrived."""
        keys = self._batch.keys
        rows = self._starts if self._order is None else self._order[self._starts]
        names = [None] * len(self) if keys is None else keys[rows].tolist()
        return zip(names, self._starts.tolist(), self._stops.tolist(), strict=True)

    def group_id(self, row: int) -> str:
        assert self._batch.group_ids is not None
        return str(self._batch.group_ids[row if self._order is None else self._order[row]])


def factorize(texts: Texts) -> tuple[list[str], Ints]:
    """The distinct texts, and for each entry the index at which its text first appears."""
    firsts: dict[str, int] = {}
    codes = np.fromiter(map(firsts.setdefault, texts.tolist(), count()), np.int64, len(texts))
    return list(firsts), codes


def _take(table: Table, rows: Ints) -> Table:
    """As `table[rows]`, but several times faster."""
    errors = None if table.errors is None else table.errors.take(rows, 0)
    return Table(table.schema, table.numbers.take(rows, 0), table.categories.take(rows, 0), errors)


def _narrow(codes: Ints) -> np.ndarray:
    """NumPy sorts 16-bit integers by radix, in linear time."""
    return codes.astype(np.uint16) if codes.max() < 1 << 16 else codes
