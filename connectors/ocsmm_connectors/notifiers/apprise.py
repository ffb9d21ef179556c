"""Mail, Teams, Telegram and the other services that the Apprise library reaches."""

import re

from ocsmm_connectors.errors import BadInputError
from ocsmm_connectors.notifiers.base import DeliveryError, Message, Notifier
from ocsmm_connectors.notifiers.text import Mask, printable, shorten

# Apprise's plugins for chat services make mentions and links even of plain text: Slack's from
# !name>, @name> and url|label>, with or without a "<" in front.
_MARKUP = re.compile(r"(?:[!@]|:(?=//))(?=\S*[>|])|@(?=everyone|here|channel|all\b|room\b)")


class Apprise(Notifier):
    """Sends to one Apprise URL. Apprise reports all failures alike, so none is a refusal."""

    def __init__(self, url: str, *, timeout: float) -> None:
        try:
            import apprise
        except ImportError:
            raise BadInputError(
                "Apprise is not installed: pip install 'stream-ocsmm[apprise]'"
            ) from None
        self._service = apprise.Apprise()
        if not self._service.add(url) or len(self._service) != 1:
            raise BadInputError("url must be one Apprise URL, such as ntfys://host/topic")
        self._timeout = timeout
        self._mask = Mask([url])

    def send(self, message: Message) -> None:
        with self._service.notify(
            title=_defuse(message.title),
            body=_defuse(message.body),
            notify_type="success" if message.resolved else "failure",
            # Naming the format makes Apprise escape the text for services that take markup.
            body_format="text",
            timeout=self._timeout,
        ) as result:
            if not result:
                said = " ".join(entry.message for entry in result.logs()) or result.status.name
                raise DeliveryError(printable(shorten(self._mask(said), 200)))

    def probe(self) -> str:
        return "the URL is valid; Apprise cannot try it without sending"


def _defuse(text: str) -> str:
    return _MARKUP.sub(lambda match: match[0] + "\N{ZERO WIDTH SPACE}", text)
