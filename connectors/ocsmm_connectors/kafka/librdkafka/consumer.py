"""Reading, and membership of a group."""

import logging
from collections.abc import Sequence
from contextlib import suppress
from itertools import groupby
from time import sleep
from typing import Any

import confluent_kafka
from confluent_kafka import OFFSET_BEGINNING, OFFSET_END, KafkaError, KafkaException, TopicPartition

from ocsmm_connectors.errors import BadInputError, ConnectorError
from ocsmm_connectors.kafka.interface import (
    REQUEST_SECONDS,
    Consumer,
    Messages,
    TransientError,
)
from ocsmm_connectors.kafka.librdkafka.failures import checked, translate, trying

Record: Any = confluent_kafka.Message
MAX_POLL_RECORDS = 10_000


class RdConsumer(Consumer):
    def __init__(self, inner: Any, topic: str, group_id: str) -> None:
        super().__init__(topic)
        self._inner = inner
        self._reading = f'read topic "{topic}" as group "{group_id}"'
        self._positions: dict[int, int] = {}

    def _at(self, partition: int, offset: int = OFFSET_END) -> TopicPartition:
        return TopicPartition(self.topic, partition, offset)

    def subscribe(self) -> None:
        self._inner.subscribe(
            [self.topic],
            on_assign=lambda _, places: self.assign([place.partition for place in places]),
            on_revoke=lambda *_: self._assigned(None),
        )

    def assign(self, partitions: Sequence[int]) -> None:
        # Without an offset, the client would wait for the group's, and refuse a seek till then.
        places = [self._at(partition, 0) for partition in partitions]
        with trying(self._reading):
            self._inner.assign(places)
            self._inner.pause(places)
        self._assigned(partitions)

    def poll(self, timeout: float) -> list[Messages]:
        with trying(self._reading):
            records = self._inner.consume(MAX_POLL_RECORDS, timeout)
        events = list(filter(Record.error, records))
        if events:
            records = [record for record in records if not record.error()]
        # A rebalance inside `consume` leaves the records that it had gathered until then.
        live = (self._assignment or frozenset()) - self._paused
        runs: dict[int, list[Any]] = {}
        for partition, run in groupby(records, Record.partition):
            if partition in live:
                runs.setdefault(partition, []).extend(run)
        for partition, run_list in runs.items():
            self._positions[partition] = run_list[-1].offset() + 1
        for event in events:
            self._note(event, live)
        return [_columns(partition, run_list) for partition, run_list in runs.items()]

    def _note(self, event: Any, live: frozenset[int]) -> None:
        error, partition = event.error(), event.partition()
        if error.code() == KafkaError._PARTITION_EOF:
            if partition in live:
                self._positions[partition] = max(self._positions[partition], event.offset())
        elif error.code() == KafkaError._AUTO_OFFSET_RESET:
            if self._assignment:  # The partition has stopped, and only this starts it again.
                self.assign(sorted(self._assignment))
        elif isinstance(failure := translate(self._reading, error), BadInputError):
            raise failure
        elif error.code() == KafkaError._FATAL:
            raise ConnectorError(str(failure))
        else:  # The client recovers by itself, and raising would lose this poll's records.
            logging.getLogger(__name__).warning("%s", failure)

    def seek(self, partition: int, offset: int) -> None:
        # An assignment takes effect a moment after the call, and until then a seek is refused.
        for patient in [True] * 100 + [False]:
            with trying(self._reading, harmless=KafkaError._STATE if patient else None):
                self._inner.seek(self._at(partition, offset))
                break
            sleep(0.01)
        with trying(self._reading):
            self._inner.resume([self._at(partition)])
        self._positions[partition] = offset
        self._paused -= {partition}

    def pause(self, partition: int) -> None:
        with trying(self._reading):
            self._inner.pause([self._at(partition)])
        self._paused |= {partition}

    def position(self, partition: int) -> int:
        return self._positions[partition]

    def first_offset(self, partition: int) -> int:
        return self._offsets([partition], OFFSET_BEGINNING)[partition]

    def end_offsets(self, partitions: Sequence[int]) -> dict[int, int]:
        return self._offsets(partitions, OFFSET_END)

    def _offsets(self, partitions: Sequence[int], which: int) -> dict[int, int]:
        places = [self._at(partition, which) for partition in partitions]
        with trying(self._reading):
            found = checked(self._inner.offsets_for_times(places, REQUEST_SECONDS))
        if any(place.offset < 0 for place in found):
            raise TransientError(f"could not {self._reading}: a partition has no leader")
        return {place.partition: place.offset for place in found}

    def committed(self, partition: int) -> int | None:
        with trying(self._reading):
            (found,) = checked(self._inner.committed([self._at(partition)], REQUEST_SECONDS))
        return found.offset if found.offset >= 0 else None

    def commit(self, partition: int, offset: int) -> None:
        with trying(self._reading):
            checked(self._inner.commit(offsets=[self._at(partition, offset)], asynchronous=False))

    def close(self) -> None:
        with suppress(KafkaException):
            self._inner.close()


def _columns(partition: int, records: list[Any]) -> Messages:
    return Messages(
        partition,
        list(map(Record.offset, records)),
        list(map(Record.value, records)),
        lambda: list(map(Record.key, records)),
        lambda: [stamp for _, stamp in map(Record.timestamp, records)],
    )
