"""Settings, logging in, and topics."""

import logging
from collections.abc import Mapping
from contextlib import suppress
from time import monotonic
from typing import Any

import confluent_kafka
from confluent_kafka import KafkaError, KafkaException
from confluent_kafka.admin import AdminClient, ConfigResource  # type: ignore[attr-defined]
from confluent_kafka.cimpl import NewPartitions, NewTopic

from ocsmm_connectors.kafka.background import with_deadline
from ocsmm_connectors.kafka.connection import SESSION_MS, Connection
from ocsmm_connectors.kafka.interface import (
    REQUEST_SECONDS,
    WRITE_SECONDS,
    Client,
    Consumer,
    Producer,
)
from ocsmm_connectors.kafka.librdkafka.consumer import RdConsumer
from ocsmm_connectors.kafka.librdkafka.failures import checked, trying
from ocsmm_connectors.kafka.librdkafka.producer import RdProducer

_log = logging.getLogger("kafka.librdkafka")
_log.addHandler(logging.NullHandler())
# It calls being fenced a fatal error, though that is routine here and is reported in other words.
_log.addFilter(lambda record: "fenced by a newer instance" not in record.getMessage())

COMMON = {
    "client.id": "stream-ocsmm",
    "allow.auto.create.topics": False,
    "reconnect.backoff.max.ms": 1000,
    "retry.backoff.ms": 20,
    "logger": _log,
}
CONSUMER = {
    "enable.auto.commit": False,
    "enable.auto.offset.store": False,
    "enable.partition.eof": True,  # It tells the position past transaction markers.
    "isolation.level": "read_committed",
    "auto.offset.reset": "error",
    "session.timeout.ms": SESSION_MS,
    "heartbeat.interval.ms": 1000,
    "fetch.wait.max.ms": 100,  # Other requests to the broker queue behind a waiting fetch.
    "fetch.queue.backoff.ms": 10,
}
PRODUCER = {
    "enable.idempotence": True,
    "partitioner": "murmur2_random",  # As in kafka-python and Java.
    "message.timeout.ms": int(WRITE_SECONDS * 1000),
}


class RdClient(Client):
    def __init__(self, connection: Connection) -> None:
        self._settings = _settings(connection)
        seen: set[int] = set()
        self._admin = self._open(AdminClient, {"error_cb": lambda error: seen.add(error.code())})
        deadline = monotonic() + REQUEST_SECONDS
        while monotonic() < deadline and KafkaError._AUTHENTICATION not in seen:
            with suppress(KafkaException):
                self._admin.list_topics("__consumer_offsets", timeout=1)
                return
            self._admin.poll(0)
        self.close()
        if KafkaError._AUTHENTICATION in seen:
            raise connection.refused_login()
        raise connection.unreachable()

    def _open(self, role: Any, defaults: Mapping[str, object]) -> Any:
        with trying("start confluent-kafka with these settings"):
            return role({**COMMON, **defaults, **self._settings})

    def consumer(self, topic: str, group_id: str) -> Consumer:
        inner = self._open(confluent_kafka.Consumer, {**CONSUMER, "group.id": group_id})
        return RdConsumer(inner, topic, group_id)

    def producer(self, transactional_id: str | None = None) -> Producer:
        own = {"transactional.id": transactional_id} if transactional_id else {}
        inner = self._open(confluent_kafka.Producer, {**PRODUCER, **own})
        if transactional_id:
            with trying(f'use the transactional id "{transactional_id}"'):
                with_deadline(lambda: inner.init_transactions(WRITE_SECONDS))
        return RdProducer(inner)

    def partitions(self, topic: str) -> int | None:
        with trying(f'describe topic "{topic}"', harmless=KafkaError.UNKNOWN_TOPIC_OR_PART):
            self._admin.poll(0)
            (found,) = checked(self._admin.list_topics(topic, REQUEST_SECONDS).topics.values())
            return len(found.partitions)
        return None

    def cleanup_policy(self, topic: str) -> str | None:
        resource = ConfigResource("topic", topic)
        with suppress(KafkaException):
            answers = self._admin.describe_configs([resource], request_timeout=REQUEST_SECONDS)
            return str(answers[resource].result()["cleanup.policy"].value)
        return None

    def _create(self, topic: str, partitions: int, settings: Mapping[str, str]) -> None:
        request = NewTopic(topic, partitions, config=dict(settings))
        with trying(f'create topic "{topic}"', harmless=KafkaError.TOPIC_ALREADY_EXISTS):
            self._admin.create_topics([request], request_timeout=WRITE_SECONDS)[topic].result()

    def _grow(self, topic: str, partitions: int) -> None:
        request = NewPartitions(topic, partitions)
        with trying(f'add partitions to topic "{topic}"', harmless=KafkaError.INVALID_PARTITIONS):
            self._admin.create_partitions([request], request_timeout=WRITE_SECONDS)[topic].result()

    def close(self) -> None:
        self._admin = None  # The last reference ends its threads.


def _settings(connection: Connection) -> dict[str, object]:
    common = {
        "bootstrap.servers": connection.bootstrap_servers,
        "security.protocol": connection.security_protocol,
        "sasl.mechanism": connection.sasl_mechanism,
        "sasl.username": connection.sasl_username,
        "sasl.password": connection.sasl_password,
        "ssl.ca.location": connection.ssl_cafile,
        "ssl.certificate.location": connection.ssl_certfile,
        "ssl.key.location": connection.ssl_keyfile,
        "ssl.key.password": connection.ssl_password,
    }
    options = {name.replace("_", "."): value for name, value in connection.options.items()}
    return {name: value for name, value in (common | options).items() if value is not None}
