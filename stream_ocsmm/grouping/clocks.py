"""Two clocks that are read from the data, so that a replay sees the same times.

Neither believes a single event: one timestamp from the year 2099 would otherwise stop it for good.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from stream_ocsmm.arrays import Floats, Ints

WITNESSES = 8
"""The stream's time is the median of the latest messages, which takes so many to move."""
SLOTS = 8
"""Into how many slots the stream's clock cuts a timeout."""
LONGEST_STEP = SLOTS // 2
"""The most slots that one step of the timestamps counts for."""
RIVAL_STEPS = 2 * SLOTS
"""How often time must step forward behind the furthest slot, to show that slot to be wrong."""
STEP_WITNESSES, LEAP_WITNESSES = 2, 50
"""How many events in a row move a watermark a little, and how many move it far."""


@dataclass(slots=True)
class StreamClock:
    """Seconds that have passed in a file or partition, for measuring silence against one timeout.

    It runs as the timestamps reach further slots. A jump may be a pause, or only a producer whose
    clock is ahead, so no step counts for more than half the timeout. And when time keeps moving
    behind the furthest slot while that stands still, the clock goes on from there instead.
    """

    now: float = 0.0
    recent: list[float] = field(default_factory=list)
    """The times of the latest messages."""
    furthest: float | None = None
    """A slot goes by its start in seconds, since the timeout may change between runs."""
    rival: float = -math.inf
    """The furthest of the slots that have come behind `furthest` since that last moved."""
    rival_steps: int = 0

    def read(
        self, times: Floats, positions: Ints, timeout: float
    ) -> tuple[Floats, dict[int, float]]:
        """Give the reading from which each event's silence counts, and each new one by its row."""
        width = timeout / SLOTS
        firsts = np.flatnonzero(np.diff(positions, prepend=-1))
        own = np.nan_to_num(times[firsts])
        agreed = np.floor(self._medians(own) / width)
        clock, moves = np.full(len(own), self.now), {}
        for message in np.flatnonzero(np.diff(agreed, prepend=math.nan)).tolist():
            if self._enter(agreed.item(message) * width, LONGEST_STEP * width):
                clock[message] = moves[firsts.item(message)] = self.now
        # Silence counts from the end of a message's own slot, which the median has yet to reach.
        lead = np.clip(np.floor(own / width) - agreed, 0, (WITNESSES - 1) * LONGEST_STEP)
        seen = np.maximum.accumulate(clock) + (lead + 1) * width
        return np.repeat(seen, np.diff(firsts, append=len(times))), moves

    def _medians(self, times: Floats) -> Floats:
        lag = WITNESSES - 1
        times = np.concatenate([self.recent or np.full(2 * lag, times[0]), times])
        self.recent = times[-2 * lag :].tolist()
        if (times[:-1] <= times[1:]).all():
            return times[lag:-lag]
        return np.sort(sliding_window_view(times, 2 * lag + 1))[:, lag]

    def _enter(self, slot: float, longest_step: float) -> bool:
        """Return whether the clock has moved."""
        before = self.now
        if self.furthest is None:
            self._go_on_from(slot)
        elif slot > self.furthest:
            self.now += min(slot - self.furthest, longest_step)
            self._go_on_from(slot)
        elif self.rival < slot < self.furthest:
            self.rival, self.rival_steps = slot, self.rival_steps + 1
            if self.rival_steps == RIVAL_STEPS:
                self._go_on_from(slot)
        return self.now > before

    def _go_on_from(self, slot: float) -> None:
        self.furthest, self.rival, self.rival_steps = slot, -math.inf, 0


@dataclass(slots=True)
class Watermark:
    """How far one key's event time has got, in hops. Windows that end by `tick` are closed."""

    tick: int | None = None
    streak: int = 0
    """How many events in a row have been ahead of `tick`."""
    lowest: int = 0
    """The lowest tick among them."""
    behind: int = 0
    """How many events in a row have been far behind `tick`."""

    def doubt(self, pane: int, events: int, far: float) -> int:
        """Take in `events` events in `pane`. Give how many are late for lying far behind.

        Enough of those in a row show that `tick` was wrong, and it starts afresh for the rest.
        """
        if self.tick is None or self.tick - pane <= far:
            self.behind = 0
            return 0
        late = min(events, LEAP_WITNESSES - self.behind)
        self.behind, self.streak = self.behind + late, 0
        if self.behind == LEAP_WITNESSES:
            self.tick, self.behind = None, 0
        return late

    def observe(self, tick: int, events: int, far: float) -> list[tuple[int, int]]:
        """Take in `events` events at `tick`. Give (which of them, new tick) for each move."""
        moves: list[tuple[int, int]] = []
        used = 0
        while used < events and (self.tick is None or tick > self.tick):
            self.lowest = min(self.lowest, tick) if self.streak else tick
            is_leap = self.tick is not None and self.lowest - self.tick > far
            needed = max((LEAP_WITNESSES if is_leap else STEP_WITNESSES) - self.streak, 1)
            if used + needed > events:
                self.streak += events - used
                return moves
            used += needed
            self.tick, self.streak = self.lowest, 0
            moves.append((used - 1, self.tick))
        self.streak = 0
        return moves
