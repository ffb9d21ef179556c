"""Kafka sinks for a file source. With no transaction to join, an alert may be sent twice."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack

from ocsmm_connectors.kafka import Message, connect
from stream_ocsmm.service.config.kafka import KafkaSink
from stream_ocsmm.service.records import Record


class AlertTopics:
    """The Kafka sinks among `sinks`, connected for as long as `stack` lasts."""

    def __init__(self, sinks: Iterable[object], stack: ExitStack) -> None:
        self._producers = []
        for sink in sinks:
            if isinstance(sink, KafkaSink):
                client = stack.enter_context(connect(sink.connection()))
                client.ensure_topic(sink.topic)
                self._producers.append((sink, stack.enter_context(client.producer())))

    def send(self, records: Sequence[Record]) -> None:
        """Return once the brokers have the alerts among `records`."""
        for sink, producer in self._producers:
            if alerts := [r for r in records if r.is_anomaly and sink.accepts(r.key)]:
                producer.send([_message(sink.topic, alert) for alert in alerts])


def check_topics(sinks: Iterable[object]) -> Iterator[tuple[str, bool, str]]:
    """Try each Kafka sink's connection, and create nothing."""
    for sink in sinks:
        if isinstance(sink, KafkaSink):
            with connect(sink.connection()) as client:
                exists = client.partitions(sink.topic) is not None
            yield f"topic {sink.topic}", True, "exists" if exists else "will be created"


def _message(topic: str, alert: Record) -> Message:
    key = None if alert.key is None else alert.key.encode()
    return Message(topic, alert.model_dump_json().encode(), key, partition=0)
