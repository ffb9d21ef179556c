"""kafka-python's errors, sorted by whether another attempt can succeed."""

from collections.abc import Iterator
from contextlib import contextmanager

from kafka import errors

from ocsmm_connectors.errors import BadInputError
from ocsmm_connectors.kafka.connection import denied, fenced
from ocsmm_connectors.kafka.interface import TransientError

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
        if isinstance(error, errors.ProducerFencedError):
            raise fenced() from None
        kind = BadInputError if isinstance(error, PERMANENT) else TransientError
        raise kind(f"could not {action}: {error}") from None
