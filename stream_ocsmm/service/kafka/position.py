"""Where to read on, when the stored state, the group's offset and the topic may disagree.

The state wins, since its models and open groups hold exactly the messages before its offset. The
group's offset moves in the same transactions, for the tools that watch lag.
"""

import logging

from ocsmm_connectors.kafka import Consumer
from stream_ocsmm.service.config.kafka import KafkaSource
from stream_ocsmm.service.kafka.store import unusable

log = logging.getLogger(__name__)


def starting_offset(
    consumer: Consumer, source: KafkaSource, partition: int, stored: int | None
) -> int:
    """The offset for a partition that has just been restored."""
    where = f'Partition {partition}: group "{source.group_id}"'
    committed = consumer.committed(partition)
    if stored is not None:
        if committed != stored:
            log.warning(
                "%s has %s, but its stored state has reached offset %d, and reading goes on from "
                "there. To read from elsewhere, choose a new group_id.",
                *(where, "no offset" if committed is None else f"offset {committed}", stored),
            )
        return stored
    if committed is not None:
        log.warning(
            '%s has offset %d, but no state in topic "%s". Reading goes on from there, with a new '
            "warm-up.",
            *(where, committed, source.state_topic),
        )
        return committed
    if source.start == "latest":
        return consumer.end_offsets([partition])[partition]
    return consumer.first_offset(partition)


def existing_offset(consumer: Consumer, source: KafkaSource, partition: int, wanted: int) -> int:
    """`wanted`, or the nearest offset after it that the topic still has."""
    end = consumer.end_offsets([partition])[partition]
    if wanted > end:
        cause = (
            f'it has reached offset {wanted}, but topic "{source.topic}" ends at {end}, so that '
            "was truncated or made anew"
        )
        raise unusable(source, partition, cause)
    first = consumer.first_offset(partition)
    if wanted < first:
        log.error(
            'Partition %d: Kafka deleted offsets %d to %d of topic "%s" before they were read, so '
            "any anomaly among them is missed. Give the topic a longer retention.",
            *(partition, wanted, first - 1, source.topic),
        )
    return max(wanted, first)
