"""From messages and rows to batches of events, refusing what does not fit."""

from stream_ocsmm.service.decode.messages import MessageDecoder
from stream_ocsmm.service.decode.roles import Roles

__all__ = ["MessageDecoder", "Roles"]
