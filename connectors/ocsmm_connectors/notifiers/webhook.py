"""Any HTTP receiver: plain JSON or a CloudEvent, signed as Standard Webhooks prescribes."""

import base64
import hmac
import time
from collections.abc import Mapping

from ocsmm_connectors.errors import BadInputError
from ocsmm_connectors.notifiers.base import Message, Notifier
from ocsmm_connectors.notifiers.endpoint import Endpoint, to_json


class Webhook(Notifier):
    """Posts a message's data, with its id in the header `webhook-id`."""

    def __init__(
        self,
        url: str,
        *,
        timeout: float,
        cloudevents: bool = False,
        secret: str | None = None,
        headers: Mapping[str, str] | None = None,
    ) -> None:
        self._endpoint = Endpoint(url, timeout, headers)
        self._cloudevents = cloudevents
        self._key = None if secret is None else _signing_key(secret)

    def send(self, message: Message) -> None:
        body = to_json(_cloudevent(message) if self._cloudevents else message.data)
        sent_at = str(int(time.time()))
        headers = {"webhook-id": message.id, "webhook-timestamp": sent_at}
        if self._cloudevents:
            headers["Content-Type"] = "application/cloudevents+json"
        if self._key is not None:
            digest = hmac.digest(self._key, f"{message.id}.{sent_at}.".encode() + body, "sha256")
            headers["webhook-signature"] = f"v1,{base64.b64encode(digest).decode()}"
        self._endpoint.post(body, headers)

    def probe(self) -> str:
        return self._endpoint.probe()


def _cloudevent(message: Message) -> dict[str, object]:
    """CloudEvents 1.0 in structured mode, which keeps names from the data out of the headers."""
    return {
        "specversion": "1.0",
        "id": message.id,
        "source": "stream-ocsmm",
        "type": f"stream-ocsmm.incident.{'resolved' if message.resolved else 'open'}",
        "subject": message.incident,
        "datacontenttype": "application/json",
        "data": message.data,
    }


def _signing_key(secret: str) -> bytes:
    if not secret.startswith("whsec_"):
        return secret.encode()
    encoded = secret.removeprefix("whsec_")
    try:
        return base64.b64decode(encoded + "=" * (-len(encoded) % 4), validate=True)
    except ValueError:
        raise BadInputError('a secret that starts with "whsec_" must go on in base64') from None
