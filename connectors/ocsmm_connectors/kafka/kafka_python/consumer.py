"""Reading, and membership of a group."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from time import monotonic
from typing import Any

import kafka
from kafka import errors
from kafka.structs import MemberState, OffsetAndMetadata, TopicPartition

from ocsmm_connectors.kafka.interface import (
    REQUEST_SECONDS,
    Consumer,
    Messages,
)
from ocsmm_connectors.kafka.kafka_python.failures import trying

REQUEST_MS = int(REQUEST_SECONDS * 1000)


class PythonConsumer(Consumer, kafka.ConsumerRebalanceListener):  # type: ignore[misc]
    def __init__(self, inner: Any, topic: str) -> None:
        super().__init__(topic)
        self._inner = inner
        self._reading = f'read topic "{topic}" as group "{inner.config["group_id"]}"'

    def _at(self, partition: int) -> TopicPartition:
        return TopicPartition(self.topic, partition)

    def subscribe(self) -> None:
        self._inner.subscribe([self.topic], listener=self)

    def assign(self, partitions: Sequence[int]) -> None:
        assigned = [self._at(partition) for partition in partitions]
        self._inner.assign(assigned)
        self.on_partitions_assigned(assigned)

    # These two run on the client's I/O thread, but only while `poll` waits for it.
    def on_partitions_assigned(self, assigned: Iterable[TopicPartition]) -> None:
        for place in assigned:
            self._inner.pause(place)
            self._inner.seek(place, 0)  # Or polls would wait for the group's offset.
        self._assigned(place.partition for place in assigned)

    def on_partitions_revoked(self, revoked: Iterable[TopicPartition]) -> None:
        self._assigned(None)

    def poll(self, timeout: float) -> list[Messages]:
        with trying(self._reading):
            try:
                found = self._inner.poll(timeout * 1000)
                if self._inner.group_metadata().state == MemberState.REBALANCING:
                    found |= self._finish_join()
            except (errors.OffsetOutOfRangeError, errors.LogTruncationError) as error:
                for place in getattr(error, "divergent_offsets", None) or error.args[0]:
                    self.pause(place.partition)
                return []
        return [_columns(place.partition, records) for place, records in found.items()]

    def _finish_join(self) -> dict[TopicPartition, list[Any]]:
        # If the topic's partitions changed, the client forgets why it was joining, and never ends.
        self._inner._coordinator.request_rejoin()
        # A join that ends between two polls is thrown away, so leave it few gaps.
        found, deadline = {}, monotonic() + 2
        while self._assignment is None and monotonic() < deadline:
            found = self._inner.poll(250)
        return found

    def seek(self, partition: int, offset: int) -> None:
        self._inner.seek(self._at(partition), offset)
        self._inner.resume(self._at(partition))
        self._paused -= {partition}

    def pause(self, partition: int) -> None:
        self._inner.pause(self._at(partition))
        self._paused |= {partition}

    def position(self, partition: int) -> int:
        with trying(self._reading):
            return int(self._inner.position(self._at(partition), timeout_ms=0))

    def first_offset(self, partition: int) -> int:
        with trying(self._reading):
            (first,) = self._inner.beginning_offsets([self._at(partition)], REQUEST_MS).values()
        return int(first)

    def end_offsets(self, partitions: Sequence[int]) -> dict[int, int]:
        with trying(self._reading):
            ends = self._inner.end_offsets([self._at(p) for p in partitions], REQUEST_MS)
        return {place.partition: end for place, end in ends.items()}

    def committed(self, partition: int) -> int | None:
        with trying(self._reading):
            offset: int | None = self._inner.committed(self._at(partition), timeout_ms=REQUEST_MS)
        return offset

    def commit(self, partition: int, offset: int) -> None:
        with trying(self._reading):
            self._inner.commit({self._at(partition): OffsetAndMetadata(offset)}, REQUEST_MS)

    def close(self) -> None:
        with suppress(errors.KafkaError):
            self._inner.close(autocommit=False, timeout_ms=REQUEST_MS)


def _columns(partition: int, records: list[Any]) -> Messages:
    return Messages(
        partition,
        [record.offset for record in records],
        [record.value for record in records],
        lambda: [record.key for record in records],
        lambda: [record.timestamp for record in records],
    )
