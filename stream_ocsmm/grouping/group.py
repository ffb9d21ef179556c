"""A group of events, in constant memory however many it has."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np

from stream_ocsmm.arrays import Ints
from stream_ocsmm.state import State
from stream_ocsmm.table import Table

CAPACITY = 65_536
"""A larger group keeps a uniform sample of half to all this many events."""

Label: TypeAlias = str | int
"""Tells a key's open groups apart: a group id, or a window's number."""


@dataclass(slots=True)
class Piece:
    """Some events of one key that enter a group together."""

    table: Table
    first: int
    last: int
    """The positions of the first and the last of them."""
    earliest: float = math.nan
    latest: float = math.nan
    """Their event times. NaN is unknown."""
    seen: float = -math.inf
    """The stream's clock when the last of them arrived."""


@dataclass(slots=True)
class EventGroup:
    """The events of one group, and where they came from."""

    key: str | None
    label: Label
    first: int
    last: int = 0
    count: int = 0
    earliest: float = math.nan
    latest: float = math.nan
    seen: float = -math.inf
    _level: int = 0
    _held: int = 0
    _tables: list[Table] = field(default_factory=list)
    _ranks: list[Ints] = field(default_factory=list)

    def add(self, piece: Piece) -> None:
        table = piece.table
        self.last, self.seen = piece.last, piece.seen
        if piece.earliest < self.earliest or math.isnan(self.earliest):
            self.earliest = piece.earliest
        if piece.latest > self.latest or math.isnan(self.latest):
            self.latest = piece.latest
        start, self.count = self.count, self.count + len(table)
        if self.count > CAPACITY:
            self._add_sample(table, start)
        else:
            self._tables.append(table)
            self._held = self.count
        # A table costs a few hundred bytes, too much to spend on each event of a slow key.
        if len(self._tables) > 16 + self._held // 64:
            self.table()

    def table(self) -> Table:
        """The events that are held, in arrival order."""
        self._tables = [Table.concat(self._tables)]
        if len(self._ranks) > 1:
            self._ranks = [np.concatenate(self._ranks)]
        return self._tables[0]

    def _add_sample(self, table: Table, start: int) -> None:
        """Keep the events of rank `_level` or more, with the level as low as capacity allows.

        A rank depends only on the event's number in the group, so batching changes nothing.
        """
        if self._level == 0:
            self._ranks = [_ranks(0, start)]
        ranks = _ranks(start, self.count)
        kept = ranks >= self._level
        self._tables.append(table[kept])
        self._ranks.append(ranks[kept])
        self._held += len(self._ranks[-1])
        while self._held > CAPACITY:
            self._level += 1
            table = self.table()
            kept = self._ranks[0] >= self._level
            self._tables, self._ranks = [table[kept]], [self._ranks[0][kept]]
            self._held = len(self._ranks[0])

    def state(self) -> State:
        events = self.table().state()
        return {
            "key": self.key,
            "label": self.label,
            "positions": [self.first, self.last],
            "count": self.count,
            "times": [self.earliest, self.latest],
            "seen": self.seen,
            "events": events,
            "level": self._level,
            "ranks": self._ranks,
        }

    @classmethod
    def from_state(cls, state: State) -> EventGroup:
        first, last = state["positions"]
        earliest, latest = state["times"]
        table = Table.from_state(state["events"])
        group = cls(state["key"], state["label"], first, last, state["count"], earliest, latest)
        group.seen, group._level, group._ranks = state["seen"], state["level"], list(state["ranks"])
        group._tables, group._held = [table], len(table)
        return group


def _ranks(start: int, stop: int) -> Ints:
    """For each event number, a rank that is at least k with chance 2^-k.

    It counts the trailing zeros of the SplitMix64 hash. Taking every second event instead would
    alias with data that has a period.
    """
    z = np.arange(start + 1, stop + 1, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    z ^= z >> np.uint64(31)
    ranks: Ints = np.bitwise_count(~z & (z - np.uint64(1))).astype(np.int64)
    return ranks
