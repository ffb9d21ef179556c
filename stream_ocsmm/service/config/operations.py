"""The [operations] table: the HTTP port and the logs."""

from typing import Literal

from pydantic import Field

from stream_ocsmm.service.config.base import Section


class Operations(Section):
    """Without a `port`, nothing listens. Port 0 takes a free one, which the log names."""

    port: int | None = Field(default=None, ge=0, le=65535)
    host: str = Field(default="127.0.0.1", min_length=1)
    log_format: Literal["text", "json"] = "text"
    log_level: Literal["debug", "info", "warning", "error"] = "info"
