"""Logs on stderr, for people or as JSON, with no secret and no control character in them."""

import json
import logging
import sys
from collections.abc import Iterable, Mapping
from datetime import UTC, datetime
from typing import Literal

from pydantic import BaseModel, SecretStr

from ocsmm_connectors.notifiers.text import Mask, printable

_OUR_LOGGERS = ("stream_ocsmm", "ocsmm_connectors")
# These quote URLs, which are often the secret. Their failures reach our own logs as errors.
_SILENCED_LOGGERS = ("httpx", "httpcore", "apprise", "urllib3")
_STANDARD_FIELDS = {*vars(logging.makeLogRecord({})), "message", "asctime"}


def configure(
    log_format: Literal["text", "json"] = "text", level: str = "info", secrets: Iterable[str] = ()
) -> None:
    """Send this package's logs from `level` up, and other libraries' errors, to stderr."""
    handler = _Stderr()
    handler.setFormatter((_Json if log_format == "json" else _Text)(Mask(secrets)))
    root = logging.getLogger()
    root.handlers = [*(other for other in root.handlers if not isinstance(other, _Stderr)), handler]
    root.setLevel(logging.WARNING if level == "debug" else logging.ERROR)
    for name in _OUR_LOGGERS:
        logging.getLogger(name).setLevel(level.upper())
    for name in _SILENCED_LOGGERS:
        logging.getLogger(name).propagate = False
        logging.getLogger(name).handlers = [logging.NullHandler()]
    # The client logs an error for each attempt to reconnect, which the worker reports in words.
    logging.getLogger("kafka").setLevel(logging.NOTSET if level == "debug" else logging.CRITICAL)
    logging.captureWarnings(True)
    logging.getLogger("py.warnings").setLevel(logging.WARNING)


def secrets_in(node: object) -> list[str]:
    """The value of every `SecretStr` in a configuration."""
    if isinstance(node, SecretStr):
        return [node.get_secret_value()]
    if isinstance(node, BaseModel):
        node = vars(node)
    if isinstance(node, Mapping):
        node = list(node.values())
    if isinstance(node, list | tuple):
        return [secret for child in node for secret in secrets_in(child)]
    return []


class _Stderr(logging.Handler):
    """Looks up `sys.stderr` on each line, because a progress bar replaces it while it shows."""

    def emit(self, record: logging.LogRecord) -> None:
        try:
            sys.stderr.write(self.format(record) + "\n")
            sys.stderr.flush()
        except Exception:
            self.handleError(record)


class _Masked(logging.Formatter):
    def __init__(self, mask: Mask) -> None:
        super().__init__()
        self.mask = mask

    def traceback(self, record: logging.LogRecord) -> str:
        return self.mask(self.formatException(record.exc_info)) if record.exc_info else ""


class _Text(_Masked):
    def format(self, record: logging.LogRecord) -> str:
        time = self.formatTime(record, "%Y-%m-%d %H:%M:%S")
        line = f"{time} {record.levelname:<7} {self.mask(record.getMessage())}"
        return "\n".join(map(printable, [line, *self.traceback(record).splitlines()]))


class _Json(_Masked):
    def format(self, record: logging.LogRecord) -> str:
        entry: dict[str, object] = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": self.mask(record.getMessage()),
        }
        for name, value in vars(record).items():
            if name not in _STANDARD_FIELDS:
                is_plain = value is None or isinstance(value, int | float)
                entry.setdefault(name, value if is_plain else self.mask(str(value)))
        if record.exc_info:
            entry["exception"] = self.traceback(record)
        return json.dumps(entry)
