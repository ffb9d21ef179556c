"""The decoder of a partition's JSON messages."""

from collections.abc import Iterator, Sequence

from stream_ocsmm.grouping.events import Refusal
from stream_ocsmm.service.decode.census import Census
from stream_ocsmm.service.decode.columns import Decoded, assemble, in_order
from stream_ocsmm.service.decode.documents import Documents
from stream_ocsmm.service.decode.roles import RECORD_KEY, RECORD_TIME, Roles
from stream_ocsmm.service.decode.values import quote
from stream_ocsmm.state import State
from stream_ocsmm.table import Schema


class MessageDecoder:
    """Turns one partition's messages into events. How they are batched changes nothing.

    >>> decoder = MessageDecoder(Roles(features=("muon.pt",)))
    >>> [(batch, refusals)] = decoder.decode([b'{"muon": {"pt": "7.5"}}', None], [40, 41])
    >>> batch.table.numbers, refusals[0].position, refusals[0].reason
    (array([[7.5]]), 41, 'tombstone')
    """

    def __init__(self, roles: Roles, state: State | None = None) -> None:
        self._roles = roles
        self._census = Census(roles, state)

    @property
    def needs_record(self) -> bool:
        """Whether `decode` needs the records' own keys and timestamps."""
        roles = self._roles
        return not {RECORD_KEY, RECORD_TIME}.isdisjoint((roles.key, roles.time, roles.group_by))

    def state(self) -> State:
        """What has been learned about the fields. Store it with the offsets."""
        return self._census.state()

    def decode(
        self,
        values: Sequence[bytes | None],
        positions: Sequence[int],
        keys: Sequence[bytes | None] | None = None,
        timestamps: Sequence[int] | None = None,
    ) -> list[Decoded]:
        """One batch and its refusals for each run of messages that have the same features.

        `timestamps` are in milliseconds, and negative where unknown.
        """
        record: dict[str, Sequence[object]] = {}
        if keys is not None:
            record[RECORD_KEY] = keys
        if timestamps is not None and self._roles.time == RECORD_TIME:
            record[RECORD_TIME] = [None if ms < 0 else ms / 1000 for ms in timestamps]
        documents, unread = Documents.parse(values, positions, self._roles.event_list, record)
        runs = list(self._runs(documents))
        decoded = []
        for run, schema in runs:
            end = run.positions[-1] if run is not runs[-1][0] else float("inf")
            earlier = [refusal for refusal in unread if refusal.position < end]
            unread = [refusal for refusal in unread if refusal.position > end]
            if schema == Schema():
                earlier += map(self._featureless, run.positions.tolist())
                run = run.take([])
            batch, unfit = assemble(run, run.event_positions(), self._roles, schema)
            decoded.append((batch, in_order(earlier, unfit)))
        return decoded

    def _runs(self, documents: Documents) -> Iterator[tuple[Documents, Schema]]:
        census = self._census
        start, schema = 0, census.schema
        votes = (value for name in census.undecided for value in documents.values(name))
        if census.is_open() or any(value is not None for value in votes):
            for i, message in enumerate(documents.messages):
                census.count(message, documents.events_of(i))
                if census.schema != schema:
                    if i > start:
                        yield documents.take(range(start, i)), schema
                    start, schema = i, census.schema
        yield documents.take(range(start, len(documents.messages))) if start else documents, schema

    def _featureless(self, position: int) -> Refusal:
        wanted = ", ".join(map(quote, (self._roles.features or ())[:5])) or "a measurement"
        detail = f"No message so far has a value for {wanted}. Check [events] features."
        return Refusal(position, "no_features", detail)
