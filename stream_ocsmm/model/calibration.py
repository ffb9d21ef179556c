"""From the views' scores to one score, and from that to a p-value.

Both steps lean on earlier groups' evidence, each taken before that group was learned. If groups are
exchangeable, a new group's evidence is one more draw from the same distribution.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from stream_ocsmm.arrays import Floats
from stream_ocsmm.state import State

_HEAVINESS = 0.12
HISTORY = 2048
_MAX_PENDING = 64  # Rows are put to use in batches, which keeps the cost per group small.
_RECENT = 500
_MIN_PEERS = 30
_SIZE, _STAND_IN, _EVIDENCE = 0, 1, slice(2, None)


@dataclass(frozen=True, slots=True)
class Null:
    """The scores of normal groups: their ranks, and a Pareto tail past the top few.

    Given k scores from an exponential tail with a mean excess of b, the chance that the next
    exceeds x is (1 + x s / b)^(-1 / s) with shape s = 1 / k. That allows for the error in b, so it
    is cautious after few groups. Real tails are a little heavier, so s has a floor.
    """

    bulk: Floats
    """Sorted. The tail starts at its last."""
    beyond: int
    mean_excess: float

    @classmethod
    def fit(cls, scores: Floats, false_alarm_rate: float) -> Null:
        count = len(scores)
        wanted = max(2 * math.sqrt(count), 5 * false_alarm_rate * count)
        beyond = max(min(int(wanted), count // 2), 1)
        ordered = np.sort(scores)
        excess = float(np.mean(ordered[-beyond:] - ordered[-beyond - 1]))
        # Scores are in nats, near enough. A much steeper tail comes of ties or of luck.
        return cls(ordered[:-beyond], beyond, max(excess, 0.6))

    def p_value(self, score: float) -> float:
        if score <= self.bulk[-1]:
            as_high = self.beyond + len(self.bulk) - int(self.bulk.searchsorted(score))
            return (1 + as_high) / self._places
        shape, scale = self._pareto
        tail = (1 + shape * float(score - self.bulk[-1]) / scale) ** (-1 / shape)
        return float((1 + self.beyond) / self._places * tail)

    def threshold(self, p_value: float) -> float:
        """The score past which the p-value is at most `p_value`."""
        ratio = (1 + self.beyond) / self._places / p_value
        if ratio < 1:
            return float(self.bulk[-max(int(p_value * self._places) - self.beyond, 1)])
        shape, scale = self._pareto
        return float(self.bulk[-1] + scale / shape * (ratio**shape - 1))

    @property
    def _pareto(self) -> tuple[float, float]:
        return max(1 / self.beyond, _HEAVINESS), self.mean_excess * (1 - _HEAVINESS)

    @property
    def _places(self) -> int:
        return 1 + self.beyond + len(self.bulk)


class Calibration:
    """A ring of evidence. A row holds each view's log score, then the blend test's surprise."""

    def __init__(
        self,
        weights: Floats,
        least_spreads: Floats,
        false_alarm_rate: float,
        state: State | None = None,
    ) -> None:
        self._log_weights = np.log(weights / weights.sum())
        self._least_spreads = least_spreads
        self._rate = false_alarm_rate
        self._rows: Floats = state["rows"] if state else np.empty((0, 2 + len(weights)))
        self._count: int = state["count"] if state else 0
        self._published: int = state["published"] if state else 0
        if state:
            self._refresh()

    def add(self, evidence: Floats, size: float, stand_in: float = math.nan) -> None:
        """For an alert, `stand_in` counts in place of its score, which may be a real anomaly's."""
        slot = self._count % (HISTORY + _MAX_PENDING)
        if slot == len(self._rows):
            self._rows = np.pad(self._rows, ((0, _MAX_PENDING), (0, 0)))
        row = self._rows[slot]
        row[_SIZE], row[_STAND_IN], row[_EVIDENCE] = size, stand_in, evidence
        self._count += 1
        if self._published and self._count - self._published >= min(self._count // 8, _MAX_PENDING):
            self.publish()

    def publish(self) -> None:
        self._published = self._count
        self._refresh()

    def contributions(self, evidence: Floats) -> Floats:
        """Each view's weighted surprise in nats, near enough: 0 at its median, 2 at its top 10%."""
        contributions: Floats = evidence * self._gain + self._offset
        return contributions

    def score(self, evidence: Floats) -> float:
        """The log of the summed odds: any one view can raise it, and quiet ones add little."""
        return float(np.logaddexp.reduce(self.contributions(evidence), initial=0))

    def null(self, size: float) -> Null:
        """From groups within a factor of 2 in size, or from the nearest if those are few."""
        step = round(2 * math.log2(size))
        if step not in self._nulls:
            gaps = np.abs(self._log_sizes - step / 2)
            peers = gaps <= 1
            if peers.sum() < _MIN_PEERS:
                peers = gaps <= np.sort(gaps)[:_MIN_PEERS][-1]
            self._nulls[step] = Null.fit(self._scores[peers], self._rate)
        return self._nulls[step]

    def state(self) -> State:
        return {"rows": self._rows, "count": self._count, "published": self._published}

    def _refresh(self) -> None:
        order = np.arange(max(self._published - HISTORY, 0), self._published)
        rows = self._rows.take(order, axis=0, mode="wrap")
        # Leaving out every alert would let the threshold creep down. Keeping them all would let a
        # recurring fault raise it. So as many stay as chance can account for.
        alerts = np.flatnonzero(np.isfinite(rows[:, _STAND_IN]))
        surplus = len(alerts) - round(2 * self._rate * len(rows))
        if surplus > 0:
            rows = np.delete(rows, alerts[:surplus], axis=0)

        recent = np.sort(rows[-_RECENT:, _EVIDENCE][:, :-1], axis=0)
        median, high = recent[len(recent) // 2], recent[int(0.9 * len(recent))]
        self._gain = np.append(2 / np.maximum(high - median, self._least_spreads), 1)
        self._offset = self._log_weights - np.append(median, 0) * self._gain
        contributions = self.contributions(rows[:, _EVIDENCE]).T.copy()
        top = np.maximum(contributions.max(axis=0), 0)
        scores = top + np.log(np.exp(-top) + np.exp(contributions - top).sum(axis=0))
        self._scores = np.where(np.isnan(rows[:, _STAND_IN]), scores, rows[:, _STAND_IN])
        self._log_sizes = np.log2(rows[:, _SIZE])
        self._nulls: dict[int, Null] = {}
