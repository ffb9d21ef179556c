"""The strongest incidents, each with what is needed to judge it."""

import heapq
from dataclasses import dataclass, field
from typing import Literal

from stream_ocsmm.detector import Detector
from stream_ocsmm.report.evidence import Chart, compare
from stream_ocsmm.report.timeline import MAX_KEYS, Timeline
from stream_ocsmm.service.records import Record
from stream_ocsmm.table import Table
from stream_ocsmm.verdict import FeatureChange

MAX_INCIDENTS, _MOST_ALERTS, _MOST_FEATURES = 200, 20, 3


@dataclass(slots=True)
class Incident:
    """A key's alerts, until it is normal again."""

    number: int
    timeline: Timeline
    start: int
    end: int
    """The places of the first and last alert on `timeline`."""
    peak: Record
    last: Record
    alerts: list[Record] = field(default_factory=list)
    """The first few of `count`."""
    count: int = 0
    normal_since: int = 0
    outcome: Literal["still open", "resolved", "new baseline"] = "still open"
    evidence: list[tuple[FeatureChange, Chart]] = field(default_factory=list)
    """Of the `peak` group."""

    def __lt__(self, other: "Incident") -> bool:
        return (self.peak.score, other.number) < (other.peak.score, self.number)


class Incidents:
    def __init__(self, resolve_after: int) -> None:
        self.count = 0
        self._resolve_after = resolve_after
        self._open: dict[str | None, Incident] = {}
        self._closed: list[Incident] = []  # A heap, with the weakest on top.

    def add(self, record: Record, group: Table, detector: Detector, timeline: Timeline) -> None:
        """Follow one scored group, the latest on `timeline`."""
        incident = self._open.get(record.key)
        if record.is_anomaly:
            incident = incident or self._begin(record, timeline)
            incident.last, incident.end, incident.normal_since = record, timeline.groups - 1, 0
            incident.count += 1
            if len(incident.alerts) < _MOST_ALERTS:
                incident.alerts.append(record)
            # Once the run is the new baseline, the reference no longer shows what changed.
            if incident.count == 1 or (
                record.score > incident.peak.score and not record.new_baseline
            ):
                incident.peak = record
                if len(self._closed) < MAX_INCIDENTS or self._closed[0] < incident:
                    incident.evidence = _evidence(record, detector.reference_events(), group)
        elif incident is None:
            return
        else:
            incident.normal_since += 1
        if record.new_baseline or incident.normal_since >= self._resolve_after:
            incident.outcome = "new baseline" if record.new_baseline else "resolved"
            self._close(record.key)

    def strongest(self) -> list[Incident]:
        """In the order in which they opened."""
        kept = heapq.nlargest(MAX_INCIDENTS, [*self._closed, *self._open.values()])
        return sorted(kept, key=lambda incident: incident.number)

    def _begin(self, record: Record, timeline: Timeline) -> Incident:
        if len(self._open) >= MAX_KEYS:
            self._close(next(iter(self._open)))
        self.count += 1
        place = timeline.groups - 1
        self._open[record.key] = Incident(self.count, timeline, place, place, record, record)
        return self._open[record.key]

    def _close(self, key: str | None) -> None:
        push = heapq.heappush if len(self._closed) < MAX_INCIDENTS else heapq.heappushpop
        push(self._closed, self._open.pop(key))


def _evidence(record: Record, reference: Table, group: Table) -> list[tuple[FeatureChange, Chart]]:
    changes = record.explanation.features[:_MOST_FEATURES] if record.explanation else ()
    return [(change, compare(change, reference, group)) for change in changes]
