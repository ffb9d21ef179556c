"""The client's network layer, mended so that a refused login is reported as one."""

from collections.abc import Callable
from functools import partial
from typing import Any

from kafka import errors
from kafka.net.compat import KafkaNetClient
from kafka.net.manager import KafkaConnectionManager
from kafka.net.selector import NetworkSelector

REFUSED_LOGIN = (errors.SaslAuthenticationFailedError, errors.UnsupportedSaslMechanismError)

_Read = tuple[bytes, Exception | None]


def open_network(**config: object) -> Any:
    """What a consumer, producer or admin client takes as its `kafka_client`."""
    selector = NetworkSelector(**config)
    return KafkaNetClient(selector, _Connections(selector, **config))


class _Connections(KafkaConnectionManager):  # type: ignore[misc]
    """Ends the bootstrap at a refused login, which the client would retry and call a timeout."""

    _failure: Exception | None = None

    def __init__(self, *args: Any, **config: Any) -> None:
        super().__init__(*args, **config)
        # The client takes this option, but does not pass it on to where it is used.
        self.cluster.config["allow_auto_create_topics"] = False

    def get_connection(self, *args: Any, **kwargs: Any) -> Any:
        if isinstance(self._failure, REFUSED_LOGIN) and not self.bootstrapped:
            raise self._failure
        connection = super().get_connection(*args, **kwargs)
        if not self.bootstrapped:
            connection.init_future.add_errback(setattr, self, "_failure")
        return connection

    async def _build_transport(self, *args: Any, **kwargs: Any) -> Any:
        transport = await super()._build_transport(*args, **kwargs)
        transport._sock_recv = partial(_keep_last_words, transport._sock_recv)
        return transport


def _keep_last_words(receive: Callable[[], _Read]) -> _Read:
    """Hand over the bytes that came with a hang-up, which the client would drop.

    A broker refuses a login and hangs up at once. The next read meets the closed socket again.
    """
    data, failure = receive()
    return data, None if data else failure
