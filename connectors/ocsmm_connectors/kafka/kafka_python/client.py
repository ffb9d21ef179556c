"""Settings, logging in, and topics."""

import difflib
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import kafka
from kafka import errors
from kafka.admin import ConfigResource

from ocsmm_connectors.errors import BadInputError, ConnectorError
from ocsmm_connectors.kafka.background import with_deadline
from ocsmm_connectors.kafka.connection import SESSION_MS, Connection, Option
from ocsmm_connectors.kafka.interface import (
    WRITE_SECONDS,
    Client,
    Consumer,
    Producer,
)
from ocsmm_connectors.kafka.kafka_python.consumer import REQUEST_MS, PythonConsumer
from ocsmm_connectors.kafka.kafka_python.failures import PERMANENT, trying
from ocsmm_connectors.kafka.kafka_python.network import REFUSED_LOGIN, open_network
from ocsmm_connectors.kafka.kafka_python.producer import PythonProducer

WRITE_MS = int(WRITE_SECONDS * 1000)
DEFAULTS = {
    "client_id": "stream-ocsmm",
    "bootstrap_timeout_ms": REQUEST_MS,
    "request_timeout_ms": WRITE_MS - 1000,
    "reconnect_backoff_max_ms": 1000,
    "retry_backoff_ms": 20,
    "metrics_enabled": False,
    "allow_auto_create_topics": False,
    "enable_auto_commit": False,
    "isolation_level": "read_committed",
    "auto_offset_reset": "none",
    "session_timeout_ms": SESSION_MS,
    "heartbeat_interval_ms": 1000,
    "max_poll_records": 10_000,
    "fetch_max_wait_ms": 100,  # Other requests to the broker queue behind a waiting fetch.
    "batch_size": 256 << 10,
    "linger_ms": 20,
    "max_block_ms": WRITE_MS,
    "delivery_timeout_ms": WRITE_MS,
}
ROLES = (kafka.KafkaAdminClient, kafka.KafkaConsumer, kafka.KafkaProducer)
OPTIONS = {name: default for role in ROLES for name, default in role.DEFAULT_CONFIG.items()}


class PythonClient(Client):
    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._settings = _settings(connection)
        self._admin = self._open(kafka.KafkaAdminClient)

    def _open(self, role: Any, **own: object) -> Any:
        settings = {k: v for k, v in self._settings.items() if k in role.DEFAULT_CONFIG}
        opened = []

        def network(**config: object) -> Any:
            opened.append(open_network(**config))
            return opened[0]

        try:
            return role(**settings | own, kafka_client=network)
        except (errors.KafkaError, AssertionError, TypeError, ValueError) as error:
            for half_open in opened:  # A constructor that fails leaves its thread running.
                half_open.close()
            raise self._explain(error) from None

    def _explain(self, error: Exception) -> ConnectorError:
        if isinstance(error, REFUSED_LOGIN):
            return self._connection.refused_login()
        if isinstance(error, errors.KafkaError) and not isinstance(error, PERMANENT):
            return self._connection.unreachable()
        return BadInputError(f"kafka-python cannot work with these settings: {error}")

    def consumer(self, topic: str, group_id: str) -> Consumer:
        return PythonConsumer(self._open(kafka.KafkaConsumer, group_id=group_id), topic)

    def producer(self, transactional_id: str | None = None) -> Producer:
        inner = self._open(kafka.KafkaProducer, transactional_id=transactional_id)
        producer = PythonProducer(inner)
        if transactional_id:
            try:
                with trying(f'use the transactional id "{transactional_id}"'):
                    inner.init_transactions()
            except ConnectorError:
                producer.close()
                raise
        return producer

    def partitions(self, topic: str) -> int | None:
        with trying(f'describe topic "{topic}"'):
            (found,) = with_deadline(lambda: self._admin.describe_topics([topic]))
            error = errors.for_code(found["error_code"])
            if error not in (errors.NoError, errors.UnknownTopicOrPartitionError):
                raise error()
        return len(found["partitions"]) or None

    def cleanup_policy(self, topic: str) -> str | None:
        with trying(f'describe topic "{topic}"'):
            resource = ConfigResource("topic", topic, {"cleanup.policy": None})
            answer = with_deadline(lambda: self._admin.describe_configs([resource], False, "all"))
        found = answer["topic"][topic]
        return str(found["cleanup.policy"]["value"]) if found else None

    def _create(self, topic: str, partitions: int, settings: Mapping[str, str]) -> None:
        request = {topic: {"num_partitions": partitions, "configs": settings}}
        with trying(f'create topic "{topic}"'), suppress(errors.TopicAlreadyExistsError):
            with_deadline(lambda: self._admin.create_topics(request))

    def _grow(self, topic: str, partitions: int) -> None:
        with trying(f'add partitions to topic "{topic}"'), suppress(errors.InvalidPartitionsError):
            with_deadline(lambda: self._admin.create_partitions({topic: partitions}))

    def close(self) -> None:
        self._admin.close()


def _typed(name: str, value: Option) -> Option:
    """The value in the type of the option's default, since `${NAME}` always gives text."""
    if name not in OPTIONS:
        hint = "".join(f' Did you mean "{n}"?' for n in difflib.get_close_matches(name, OPTIONS, 1))
        raise BadInputError(f'kafka-python has no option "{name}".{hint}')
    default, text = OPTIONS[name], str(value).strip().lower()
    if isinstance(default, bool):
        if text not in ("true", "false"):
            raise BadInputError(f'the option "{name}" must be true or false')
        return text == "true"
    if isinstance(default, int | float) or name.endswith("_bytes"):  # Some sizes have no default.
        try:
            return int(text)
        except ValueError:
            raise BadInputError(f'the option "{name}" must be a whole number') from None
    return value


def _settings(connection: Connection) -> dict[str, object]:
    given = {name.replace(".", "_"): value for name, value in connection.options.items()}
    options = {name: _typed(name, value) for name, value in given.items()}
    common = {
        "bootstrap_servers": [host.strip() for host in connection.bootstrap_servers.split(",")],
        "security_protocol": connection.security_protocol,
        "sasl_mechanism": connection.sasl_mechanism,
        "sasl_plain_username": connection.sasl_username,
        "sasl_plain_password": connection.sasl_password,
        "ssl_cafile": connection.ssl_cafile,
        "ssl_certfile": connection.ssl_certfile,
        "ssl_keyfile": connection.ssl_keyfile,
        "ssl_password": connection.ssl_password,
    }
    return {**DEFAULTS, **common, **options}
