"""Batches of events in; verdicts and notices out."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

from stream_ocsmm.detector import Detector
from stream_ocsmm.errors import StateError
from stream_ocsmm.grouping.events import Batch, Refusal
from stream_ocsmm.grouping.ledger import Ledger
from stream_ocsmm.grouping.roster import Closed, Outcome
from stream_ocsmm.service.blueprint import grouper_for, imprint, require_fit
from stream_ocsmm.service.config.root import Config
from stream_ocsmm.service.incidents import IncidentBook
from stream_ocsmm.service.origin import Origin
from stream_ocsmm.service.recording import record_of
from stream_ocsmm.service.records import Notice, Record
from stream_ocsmm.state import State, decode, encode
from stream_ocsmm.table import Table

Observer: TypeAlias = Callable[[str | None, Table, Record, Detector | None], None]
"""Sees each group's key, events and record, and the key's detector if it has one yet."""


@dataclass(slots=True)
class Output:
    """What one call brought about."""

    records: list[Record] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)
    refusals: list[Refusal] = field(default_factory=list)
    events: int = 0
    """How many events came in, late ones included."""


class KeyStatus(NamedTuple):
    key: str | None
    warmup_left: int
    incident: str | None


class Pipeline:
    """Groups the events of one file or partition, and judges each key's groups with a detector.

    The output depends on the events alone: not on how they were cut into batches, nor on when the
    state was saved and restored. Only `idle` brings in the time of day.
    """

    def __init__(
        self,
        config: Config,
        origin: Origin,
        observer: Observer | None = None,
        solved: Callable[[float], None] | None = None,
    ) -> None:
        """`solved` is told how many seconds the detector took over each group."""
        self.origin = origin
        self._observer, self._solved = observer, solved
        self._settings = config.detector.settings()
        self._grouper = grouper_for(config)
        self._detectors: dict[str | None, Detector] = {}
        self._models = Ledger[str | None]("model")
        self._incidents = IncidentBook(config.incidents)
        self._unsaved_imprint: State | None = imprint(config)

    def process(self, batch: Batch) -> Output:
        outcomes, refusals = self._grouper.feed(batch)
        return self._settle(outcomes, Output(refusals=refusals, events=len(batch)))

    def idle(self, quiet_seconds: float) -> Output:
        """Close what is overdue. The caller has read everything, and has then waited this long."""
        return self._settle(self._grouper.idle(quiet_seconds), Output())

    def finish(self) -> Output:
        """The input has ended, so judge the partial groups. Incidents stay open."""
        return self._settle(self._grouper.finish(), Output())

    def pause(self) -> Output:
        """The input has ended for now. Judge the partial groups, but leave them open, unlearned.

        They may open an incident, but do not count towards resolving one.
        """
        output, understudies = Output(), dict[str | None, Detector]()
        for closed in self._grouper.unfinished():
            key = closed.group.key
            if key in self._detectors and key not in understudies:
                state = decode(encode(self._detectors[key].state()))
                understudies[key] = Detector.from_state(self._settings, state)
            record = self._judge(closed, understudies).model_copy(update={"new_baseline": False})
            output.records.append(record)
            if record.is_anomaly:
                output.notices += self._incidents.follow(record)
        return output

    def _settle(self, outcomes: Iterable[Outcome], output: Output) -> Output:
        for outcome in outcomes:
            if isinstance(outcome, Closed):
                record = self._judge(outcome, self._detectors)
                output.records.append(record)
                output.notices += self._incidents.follow(record)
                if not outcome.too_small:
                    self._models.touch(record.key)
            else:
                self._detectors.pop(outcome.key, None)
                self._models.remove(outcome.key)
                output.notices += self._incidents.end(outcome.key, "key_expired")
        return output

    def _judge(self, closed: Closed, detectors: dict[str | None, Detector]) -> Record:
        key, events, verdict = closed.group.key, closed.group.table(), None
        if not closed.too_small:
            if key not in detectors:
                detectors[key] = Detector(self._settings)
            start = time.perf_counter()
            verdict = detectors[key].update(events)
            if self._solved:
                self._solved(time.perf_counter() - start)
        record = record_of(closed, self._grouper.span(closed.group.label), self.origin, verdict)
        if self._observer:
            self._observer(key, events, record, detectors.get(key))
        return record

    def status(self) -> list[KeyStatus]:
        """Each key's progress. It is safe to ask from another thread."""
        statuses = []
        for key in list(self._grouper.roster.keys):
            detector = self._detectors.get(key)
            left = self._settings.warmup if detector is None else detector.warmup_left
            statuses.append(KeyStatus(key, left, self._incidents.open_incident(key)))
        return statuses

    def evictions(self) -> tuple[int, int]:
        """How many keys, and how many open groups, have had to make room under the caps."""
        return self._grouper.roster.evicted_keys, self._grouper.roster.evicted_groups

    def open_notices(self) -> list[Notice]:
        """The notices that opened the incidents which are still open."""
        return self._incidents.open_notices()

    def changes(self) -> dict[str, State | None]:
        """The units of state that changed since the last call. None stands for a removed one.

        They share memory with the pipeline, so store them before it goes on.
        """
        changes = self._grouper.changes() | self._incidents.changes()
        changes |= self._models.changes(lambda key: self._detectors[key].state())
        if changes and self._unsaved_imprint:
            changes["pipeline"], self._unsaved_imprint = self._unsaved_imprint, None
        return changes

    @classmethod
    def restore(
        cls,
        config: Config,
        origin: Origin,
        units: Mapping[str, State],
        observer: Observer | None = None,
        solved: Callable[[float], None] | None = None,
    ) -> Pipeline:
        """Continue from all that `changes` has given. Units of other names are left alone."""
        self = cls(config, origin, observer, solved)
        try:
            if "pipeline" in units:
                require_fit(units["pipeline"], config)
                self._unsaved_imprint = None
            self._grouper.restore(units)
            self._incidents.restore(units)
            for key, state in self._models.restore(units).items():
                self._detectors[key] = Detector.from_state(self._settings, state)
        except StateError:
            raise
        except (LookupError, TypeError, ValueError) as error:
            raise StateError(f"the stored state is incomplete or damaged ({error!r})") from error
        return self
