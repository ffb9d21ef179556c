"""Prometheus Alertmanager's API v2."""

from collections.abc import Mapping, Sequence
from datetime import UTC, datetime, timedelta

from ocsmm_connectors.notifiers.base import Message, Notifier
from ocsmm_connectors.notifiers.endpoint import Endpoint, to_json

_ALERTS_PER_REQUEST = 500


class Alertmanager(Notifier):
    """Fires an alert per incident.

    An alert carries its own end, `expire_after` seconds ahead, so that Alertmanager does not call
    it resolved merely because the sender has stopped. Reminders move that end forward, and refill
    an Alertmanager that has restarted, for it keeps alerts in memory only.
    """

    def __init__(
        self,
        url: str,
        *,
        timeout: float,
        remind_every: float,
        expire_after: float,
        labels: Mapping[str, str] | None = None,
        headers: Mapping[str, str] | None = None,
    ) -> None:
        api = url.rstrip("/").removesuffix("/api/v2/alerts") + "/api/v2"
        self._alerts = Endpoint(f"{api}/alerts", timeout, headers)
        self._status = Endpoint(f"{api}/status", timeout, headers)
        self._labels = labels or {}
        self._lifetime = timedelta(seconds=expire_after)
        self.remind_every = remind_every

    def send(self, message: Message) -> None:
        self.remind([message])

    def remind(self, messages: Sequence[Message]) -> None:
        for start in range(0, len(messages), _ALERTS_PER_REQUEST):
            some = messages[start : start + _ALERTS_PER_REQUEST]
            self._alerts.post(to_json([self._alert(message) for message in some]))

    def probe(self) -> str:
        self._status.get()
        return "Alertmanager answers"

    def _alert(self, message: Message) -> dict[str, object]:
        now = datetime.now(UTC)
        return {
            # Labels are the alert's identity, so nothing in them may change while it is open.
            "labels": {
                "alertname": "GroupAnomaly",
                **self._labels,
                **message.labels,
                "incident": message.incident,
            },
            "annotations": {"summary": message.title, "description": message.body},
            # Left out, the start would default to the end. Alertmanager keeps the earliest.
            "startsAt": now.isoformat(),
            "endsAt": (now if message.resolved else now + self._lifetime).isoformat(),
        }
