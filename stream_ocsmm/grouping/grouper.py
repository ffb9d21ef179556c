"""What all ways of grouping share: keys, caps, expiry and state."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict
from itertools import pairwise

import numpy as np

from stream_ocsmm.arrays import Floats, Ints
from stream_ocsmm.grouping.clocks import StreamClock
from stream_ocsmm.grouping.events import Batch, Refusal
from stream_ocsmm.grouping.group import EventGroup, Label
from stream_ocsmm.grouping.roster import Key, Outcome, Roster
from stream_ocsmm.grouping.rules import Rules
from stream_ocsmm.grouping.runs import Runs, factorize
from stream_ocsmm.state import State

_TOO_MANY_KEYS = "Its key is new, and warmed-up keys leave no room. Raise [limits] max_keys."


class Grouper(ABC):
    """Turns batches into closed groups, exactly as if the events came one at a time."""

    overlap = 1
    """How many groups one event enters."""
    patience: float | None = None
    """Seconds for which an open group may be silent while other events arrive."""

    def __init__(self, rules: Rules) -> None:
        self.rules = rules
        self.roster = Roster(rules)
        self._group_clock, self._key_clock = StreamClock(), StreamClock()
        self._clock_changed = False
        self._refusals: dict[int, Refusal] = {}

    def feed(self, batch: Batch) -> tuple[list[Outcome], list[Refusal]]:
        if len(batch):
            # A file has no silences of its own, but keys may be set to expire.
            times = batch.times if batch.arrivals is None else batch.arrivals
            group_seen, closings = self._read(
                self._group_clock, batch, batch.arrivals, self.patience
            )
            key_seen, expiries = self._read(self._key_clock, batch, times, self.rules.expire_after)
            for start, stop in pairwise(sorted({0, *closings, *expiries, len(batch)})):
                at = int(batch.positions[start])
                if start in closings:
                    self._close_silent(closings[start], at)
                if start in expiries:
                    self._expire(expiries[start], at)
                self._feed(batch[start:stop], (group_seen[start:stop], key_seen[start:stop]))
        refusals, self._refusals = self._refusals, {}
        return self.roster.outcomes(), [refusals[position] for position in sorted(refusals)]

    def idle(self, quiet: float) -> list[Outcome]:
        """Nothing has arrived for `quiet` seconds."""
        for group in self._overdue(quiet):
            self._time_out(group, 0)
        self._expire(self._key_clock.now, 0, quiet)
        return self.roster.outcomes()

    def finish(self) -> list[Outcome]:
        """Close every open group."""
        for group in self._in_closing_order(self.roster.groups.values()):
            self.roster.close(group, 0)
        return self.roster.outcomes()

    def end_at(self, positions: Ints) -> list[Outcome]:
        """Close the groups whose latest event is at one of `positions`, and was their last."""
        ends = set(positions.tolist())
        for group in [group for group in self.roster.groups.values() if group.last in ends]:
            self.roster.close(group, group.last)
        return self.roster.outcomes()

    def span(self, label: Label) -> tuple[float, float] | None:
        """The start and end of a group's window, where groups are windows."""
        return None

    def changes(self) -> dict[str, State | None]:
        changed, self._clock_changed = self._clock_changed, False
        clocks = {"groups": asdict(self._group_clock), "keys": asdict(self._key_clock)}
        return self.roster.changes() | ({"clock": clocks} if changed else {})

    def restore(self, units: Mapping[str, State]) -> None:
        self.roster.restore(units)
        if clocks := units.get("clock"):
            self._group_clock = StreamClock(**clocks["groups"])
            self._key_clock = StreamClock(**clocks["keys"])

    @abstractmethod
    def _place(self, key: Key, runs: Runs, start: int, stop: int) -> None:
        """Put a run's events into their groups, and close the groups that this completes."""

    def _lanes(self, batch: Batch) -> list[Ints]:
        """Codes that part a key's events into lanes whose relative order does not matter."""
        return []

    def _marks(self, batch: Batch) -> list[Ints]:
        """Values that must be constant within a run."""
        return []

    def _overdue(self, quiet: float) -> list[EventGroup]:
        """The groups that close when the whole stream has been quiet for so long."""
        return []

    def _in_closing_order(self, groups: Iterable[EventGroup]) -> list[EventGroup]:
        return list(groups)

    def _time_out(self, group: EventGroup, at: int) -> None:
        self.roster.close(group, at)

    def _refuse(self, positions: Ints, reason: str, detail: str) -> None:
        for position in positions.tolist():
            self._refusals[position] = Refusal(position, reason, detail)

    def _feed(self, batch: Batch, seen: Sequence[Floats]) -> None:
        names: list[str] = []
        lanes, marks = self._lanes(batch), self._marks(batch)
        if batch.keys is not None:
            names, codes = factorize(batch.keys)
            lanes.append(codes)
        runs = Runs(batch, seen, lanes, marks, gather=True)
        # Keys meet only at the caps. Below them, each key's events can be handled together.
        if not self.roster.has_room(names, len(runs) * self.overlap):
            runs = Runs(batch, seen, lanes, marks, gather=False)
        for name, start, stop in runs:
            if key := self.roster.admit(name, runs, start, stop):
                self._place(key, runs, start, stop)
            else:
                self._refuse(runs.positions[start:stop], "too_many_keys", _TOO_MANY_KEYS)

    def _read(
        self, clock: StreamClock, batch: Batch, times: Floats | None, timeout: float | None
    ) -> tuple[Floats, dict[int, float]]:
        """When each event was seen, and the time of each sweep by the row that it precedes."""
        if times is None or timeout is None:
            return np.broadcast_to(-math.inf, len(batch)), {}
        self._clock_changed = True
        return clock.read(times, batch.positions, timeout)

    def _close_silent(self, now: float, at: int) -> None:
        if self.patience is not None:
            deadline = now - self.patience
            silent = (g for g in self.roster.groups.values() if -math.inf < g.seen <= deadline)
            for group in self._in_closing_order(silent):
                self._time_out(group, at)

    def _expire(self, now: float, at: int, quiet: float = 0.0) -> None:
        if self.rules.expire_after is not None:
            left = self.rules.expire_after - quiet
            keys = (key for key in self.roster.keys.values() if key.seen > -math.inf)
            silent = [key for key in keys if max(now - key.seen, 0) >= left]
            for key in sorted(silent, key=lambda key: key.last):
                self.roster.drop(key, at)
