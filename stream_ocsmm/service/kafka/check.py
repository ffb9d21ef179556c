"""`stream-ocsmm check` on a Kafka source. It only reads, so it is safe beside running workers."""

from collections.abc import Iterator
from typing import TypeAlias

from ocsmm_connectors.kafka import connect
from stream_ocsmm.service.config.root import Config
from stream_ocsmm.service.kafka.topics import Topics

Finding: TypeAlias = tuple[str, bool, str]
"""What was tried, whether it is in order, and what happened."""


def check_kafka(config: Config) -> Iterator[Finding]:
    """Raises what `run` would raise on starting."""
    topics = Topics.of(config)
    source = topics.source
    with connect(source.connection()) as client:
        yield "kafka", True, f"reached {source.bootstrap_servers} with {source.client}"
        partitions = topics.verify(client)
        yield "events", True, f'topic "{source.topic}" has {partitions} partition(s)'
        for name, contents in topics.written():
            standing = "exists" if client.partitions(name) else "will be created"
            yield contents, True, f'topic "{name}" {standing}'
