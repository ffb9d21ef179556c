"""kafka-python's errors, sorted by whether another attempt can succeed."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from kafka import errors

from ocsmm_connectors.errors import BadInputError
from ocsmm_connectors.kafka.background import in_background
from ocsmm_connectors.kafka.connection import denied
from ocsmm_connectors.kafka.interface import WRITE_SECONDS, TransientError

T = TypeVar("T")

PERMANENT = (
    errors.KafkaConfigurationError,
    errors.IncompatibleBrokerVersion,
    errors.InconsistentGroupProtocolError,
    errors.InvalidConfigurationError,
    errors.InvalidRecordError,
    errors.InvalidReplicationFactorError,
    errors.InvalidSessionTimeoutError,
    errors.InvalidTopicError,
    errors.MessageSizeTooLargeError,
    errors.PolicyViolationError,
    errors.RecordListTooLargeError,
    errors.SaslAuthenticationFailedError,
    errors.UnsupportedCodecError,
)


@contextmanager
def trying(action: str) -> Iterator[None]:
    try:
        yield
    except errors.KafkaError as wrapper:
        # A producer that has failed wraps the cause in a plain KafkaError.
        error = next((arg for arg in wrapper.args if isinstance(arg, errors.KafkaError)), wrapper)
        if isinstance(error, errors.AuthorizationError):
            raise denied(action, str(error)) from None
        kind = BadInputError if isinstance(error, PERMANENT) else TransientError
        raise kind(f"could not {action}: {error}") from None


def with_deadline(call: Callable[[], T]) -> T:
    """For the client's calls that take no timeout, and can wait for ever on a lost request."""
    try:
        return in_background(call).result(WRITE_SECONDS)
    except TimeoutError:
        raise errors.KafkaTimeoutError("the broker did not answer") from None
