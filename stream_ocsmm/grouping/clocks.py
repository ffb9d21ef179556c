"""Two clocks that are read from the data, so that a replay sees the same times.

Neither believes a single event: one timestamp from the year 2099 would otherwise stop it for good.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from stream_ocsmm.arrays import Floats

WITNESSES = 8
"""How many events in a row must have arrived after a time, for the stream's clock to reach it."""
STEP_WITNESSES, LEAP_WITNESSES = 2, 50
"""The same for a watermark, when it moves a little and when it moves far."""


@dataclass(slots=True)
class StreamClock:
    """How far a whole file or partition has got. It measures how long a key has been silent."""

    now: float = -math.inf
    recent: list[float] = field(default_factory=lambda: [-math.inf] * (WITNESSES - 1))

    def read(self, arrivals: Floats) -> Floats:
        """Take in the events' arrival times, and give the clock as each of them arrived."""
        times = np.concatenate([self.recent, arrivals])
        times[np.isnan(times)] = -math.inf
        agreed = np.minimum.reduce([times[i : i + len(arrivals)] for i in range(WITNESSES)])
        clock: Floats = np.maximum.accumulate(np.maximum(agreed, self.now))
        self.now, self.recent = float(clock[-1]), times[1 - WITNESSES :].tolist()
        return clock

    def estimate(self) -> float:
        """The time of the latest events, when no more are coming to confirm it."""
        return max(self.now, min(self.recent[-STEP_WITNESSES:]))


@dataclass(slots=True)
class Watermark:
    """How far one key's event time has got, in hops. Windows that end by `tick` are closed."""

    tick: int | None = None
    streak: int = 0
    """How many events in a row have been ahead of `tick`."""
    lowest: int = 0
    """The lowest tick among them."""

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
