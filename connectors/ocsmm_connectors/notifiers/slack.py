"""Slack's incoming webhooks."""

import html
import re

from ocsmm_connectors.notifiers.base import Message, Notifier
from ocsmm_connectors.notifiers.endpoint import Endpoint, to_json
from ocsmm_connectors.notifiers.text import shorten

_LONGEST_TEXT = 4000  # Slack may split a longer message.


class Slack(Notifier):
    """Posts unformatted text, so that no name in it can mention, link or format."""

    spacing = 1.0

    def __init__(self, url: str, *, timeout: float) -> None:
        self._endpoint = Endpoint(url, timeout)

    def send(self, message: Message) -> None:
        icon = (
            "\N{WHITE HEAVY CHECK MARK}" if message.resolved else "\N{POLICE CARS REVOLVING LIGHT}"
        )
        escaped = html.escape(f"{icon} {message.title}\n{message.body}", quote=False)
        # The cut may fall inside an entity.
        text = re.sub(r"&\w*…$", "…", shorten(escaped, _LONGEST_TEXT))
        post = {"text": text, "mrkdwn": False, "unfurl_links": False, "unfurl_media": False}
        self._endpoint.post(to_json(post))

    def probe(self) -> str:
        return self._endpoint.probe()
