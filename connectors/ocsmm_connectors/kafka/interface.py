"""What a Kafka client must do. Partitions are numbers, and durations are seconds."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from time import monotonic, sleep
from typing import NamedTuple, Self

from ocsmm_connectors.errors import ConnectorError

REQUEST_SECONDS = 5.0
"""How long a question to the broker may take."""
WRITE_SECONDS = 10.0
"""How long one step of a write may take."""
STEP_MESSAGES = 2000


class TransientError(ConnectorError):
    """The broker is away, or another process took over. A later attempt may succeed."""


class Message(NamedTuple):
    """A record to write. A value of None is a tombstone."""

    topic: str
    value: bytes | None
    key: bytes | None = None
    partition: int | None = None
    timestamp: int | None = None


class Progress(NamedTuple):
    """A consumer group has dealt with everything in a partition before `offset`."""

    group_id: str
    topic: str
    partition: int
    offset: int


@dataclass(frozen=True, slots=True)
class Messages:
    """One or more successive records of a partition, as columns.

    Keys and timestamps cost time for each record, so they are fetched on request.
    """

    partition: int
    offsets: list[int]
    values: list[bytes | None]
    read_keys: Callable[[], list[bytes | None]]
    read_timestamps: Callable[[], list[int]]

    @property
    def keys(self) -> list[bytes | None]:
        return self.read_keys()

    @property
    def timestamps(self) -> list[int]:
        """Milliseconds since the Unix epoch; -1 is unknown."""
        return self.read_timestamps()


class _Resource(ABC):
    @abstractmethod
    def close(self) -> None: ...

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class Consumer(_Resource):
    """Reads the committed records of one topic, on one thread. It commits nothing by itself.

    After every rebalance, all its partitions are paused until `seek` says where to read. So the
    caller alone decides each position, and has time to load whatever goes with it.
    """

    def __init__(self, topic: str) -> None:
        self.topic = topic
        self._assignment: frozenset[int] | None = None
        self._paused: frozenset[int] = frozenset()

    def assignment(self) -> frozenset[int] | None:
        """This consumer's partitions, or None during a rebalance. Only `poll` changes them."""
        return self._assignment

    def paused(self) -> frozenset[int]:
        """The assigned partitions that wait for a `seek`."""
        return self._paused

    def replay(self, partition: int) -> Iterator[Messages]:
        """Assign one partition, and read it from its start to at least its present end."""
        self.assign([partition])
        end = self.end_offsets([partition])[partition]
        self.seek(partition, self.first_offset(partition))
        deadline = monotonic() + WRITE_SECONDS
        while (position := self.position(partition)) < end:
            yield from self.poll(0.02)
            if self.position(partition) > position:
                deadline = monotonic() + WRITE_SECONDS
            elif monotonic() > deadline:
                raise TransientError(f'reading "{self.topic}" stalled at offset {position}')

    def _assigned(self, partitions: Iterable[int] | None) -> None:
        self._assignment = None if partitions is None else frozenset(partitions)
        self._paused = self._assignment or frozenset()

    @abstractmethod
    def subscribe(self) -> None:
        """Join the group, and share the topic's partitions with its other members."""

    @abstractmethod
    def assign(self, partitions: Sequence[int]) -> None:
        """Take these partitions without joining the group."""

    @abstractmethod
    def poll(self, timeout: float) -> list[Messages]:
        """What has arrived. A partition whose position no longer exists becomes paused."""

    @abstractmethod
    def seek(self, partition: int, offset: int) -> None:
        """Read on from `offset`. This ends a pause."""

    @abstractmethod
    def pause(self, partition: int) -> None: ...

    @abstractmethod
    def position(self, partition: int) -> int:
        """The next offset to read, past any transaction markers. Known after a `seek`."""

    @abstractmethod
    def first_offset(self, partition: int) -> int: ...

    @abstractmethod
    def end_offsets(self, partitions: Sequence[int]) -> dict[int, int]:
        """Ask the broker where the committed records end."""

    @abstractmethod
    def committed(self, partition: int) -> int | None:
        """The group's offset, if it has one."""

    @abstractmethod
    def commit(self, partition: int, offset: int) -> None:
        """Set the group's offset, outside any transaction."""


class Producer(_Resource):
    """Writes records. After an error it is good only for closing."""

    def send(self, messages: Iterable[Message]) -> None:
        """Return once the broker has acknowledged every message."""
        remaining = iter(messages)
        while step := list(islice(remaining, STEP_MESSAGES)):
            self._send(step)

    @abstractmethod
    def _send(self, messages: Sequence[Message]) -> None: ...

    @abstractmethod
    def commit(self, messages: Iterable[Message], progress: Progress) -> None:
        """Write the messages and the group's offset in one transaction.

        After an error, either all of it or none of it took effect; only reading tells which.
        """


class Client(_Resource):
    """A connection to a cluster. Threads may share it."""

    @abstractmethod
    def consumer(self, topic: str, group_id: str) -> Consumer: ...

    @abstractmethod
    def producer(self, transactional_id: str | None = None) -> Producer:
        """A plain producer for `send`, or a transactional one for `commit`.

        By the time this returns, any earlier producer with the same id can commit nothing more,
        and the transaction that it left open has ended.
        """

    @abstractmethod
    def partitions(self, topic: str) -> int | None:
        """How many partitions the topic has, or None if it does not exist."""

    @abstractmethod
    def cleanup_policy(self, topic: str) -> str | None:
        """The topic's cleanup.policy, or None if the broker will not tell."""

    def ensure_topic(
        self, topic: str, partitions: int | None = None, settings: Mapping[str, str] = {}
    ) -> int:
        """Create the topic or add to it, until it has `partitions`. Return how many it has."""
        deadline = monotonic() + WRITE_SECONDS
        while (found := self.partitions(topic) or 0) < (partitions or 1):
            if monotonic() > deadline:
                raise TransientError(f'topic "{topic}" was created, but has not appeared')
            if found and partitions:
                self._grow(topic, partitions)
            else:
                self._create(topic, partitions or -1, settings)
            sleep(0.05)  # Brokers learn of a change a moment after the controller.
        return found

    @abstractmethod
    def _create(self, topic: str, partitions: int, settings: Mapping[str, str]) -> None:
        """-1 is the broker's default. It is no error if another process was quicker."""

    @abstractmethod
    def _grow(self, topic: str, partitions: int) -> None:
        """It is no error if another process was quicker."""
