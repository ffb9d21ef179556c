"""Groups by event time."""

from collections.abc import Iterable

import numpy as np

from stream_ocsmm.arrays import Ints
from stream_ocsmm.grouping.events import Batch
from stream_ocsmm.grouping.group import EventGroup, Label
from stream_ocsmm.grouping.grouper import Grouper
from stream_ocsmm.grouping.roster import Key
from stream_ocsmm.grouping.rules import Rules
from stream_ocsmm.grouping.runs import Runs

MICROSECONDS = 1_000_000
LEAST_QUIET = 10.0
"""Seconds. A shorter pause in a replay must not close a window."""
STRAGGLER = 3_600.0
"""Seconds that a key may be silent, beyond a window and its grace, while other keys go on."""
LEAP_SECONDS, LEAP_WINDOWS = 3_600.0, 10
"""A watermark's move is far when it exceeds both."""
MAX_SEALED = 1_000
_LATE = "Its time window had already closed. Put the events in time order, or allow more grace."


class ByTime(Grouper):
    """Window n of a key holds its events from n·hop until n·hop + window, since the Unix epoch.

    A window closes when the key's watermark is `grace` past its end. An event joins those of its
    windows that are still open, and is late if there are none. Times are counted in whole
    microseconds, so that a hop of 0.1 s has exact edges.
    """

    def __init__(
        self, rules: Rules, window: float, hop: float, grace: float, idle: float | None
    ) -> None:
        super().__init__(rules)
        self._hop, self._grace = round(hop * MICROSECONDS), round(grace * MICROSECONDS)
        self._lifetime, self._idle = window + grace, idle
        self.overlap = round(window / hop)
        self._far = max(LEAP_SECONDS / hop, LEAP_WINDOWS * self.overlap)
        self.patience = idle or self._lifetime + STRAGGLER

    def span(self, label: Label) -> tuple[float, float]:
        start = int(label) * self._hop
        return start / MICROSECONDS, (start + self.overlap * self._hop) / MICROSECONDS

    def _marks(self, batch: Batch) -> list[Ints]:
        assert batch.times is not None
        times = np.rint(np.clip(batch.times, -1e12, 1e12) * MICROSECONDS).astype(np.int64)
        return [times // self._hop, (times - self._grace) // self._hop]

    def _place(self, key: Key, runs: Runs, start: int, stop: int) -> None:
        pane, tick = runs.marks[0].item(start), runs.marks[1].item(start)
        if late := key.watermark.doubt(pane, stop - start, self._far):
            self._refuse(runs.positions[start : start + late], "late", _LATE)
            start += late
            if start == stop:
                return
        oldest = pane if key.watermark.tick is None else max(pane, key.watermark.tick)
        windows = [n for n in range(oldest - self.overlap + 1, pane + 1) if n not in key.sealed]
        for window in windows:
            self.roster.add(key, window, runs, start, stop)
        if not windows:
            self._refuse(runs.positions[start:stop], "late", _LATE)
        for event, reached in key.watermark.observe(tick, stop - start, self._far):
            self._close_up_to(key, reached - self.overlap, runs.positions.item(start + event))

    def _close_up_to(self, key: Key, last_window: int, at: int) -> None:
        for window in sorted(n for n in map(int, key.open) if n <= last_window):
            self.roster.close(key.open[window], at)
        key.sealed = tuple(n for n in key.sealed if n > last_window)

    def _overdue(self, quiet: float) -> list[EventGroup]:
        """Without `idle`, event time is taken to run on from each window's latest event."""
        if quiet < (self._idle or LEAST_QUIET):
            return []
        groups = self.roster.groups.values()
        return self._in_closing_order(
            group for group in groups if self._idle or quiet >= self._time_left(group)
        )

    def _time_left(self, group: EventGroup) -> float:
        """By the window's own events, since the key's others may lie absurdly far ahead."""
        times = group.times()
        assert times is not None
        return min(self.span(group.label)[0] - times[1], 0) + self._lifetime

    def _in_closing_order(self, groups: Iterable[EventGroup]) -> list[EventGroup]:
        return sorted(groups, key=lambda group: (group.label, group.last))

    def _time_out(self, group: EventGroup, at: int) -> None:
        # Silence says nothing of event time, so the watermark stays and the window alone is sealed.
        # A window of one event may be a wrong timestamp, whose true events are yet to come.
        self.roster.close(group, at)
        if group.count > 1:
            key = self.roster.keys[group.key]
            key.sealed = (*key.sealed, int(group.label))[-MAX_SEALED:]
