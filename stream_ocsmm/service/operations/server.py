"""The optional HTTP port: /metrics, /healthz, /readyz and /status."""

import json
import logging
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from socketserver import ThreadingTCPServer
from typing import Any

from prometheus_client import disable_created_metrics
from prometheus_client.exposition import choose_encoder

from stream_ocsmm.errors import OCSMMError
from stream_ocsmm.service.config.operations import Operations
from stream_ocsmm.service.operations.monitor import Monitor

log = logging.getLogger(__name__)


@contextmanager
def serve(settings: Operations, monitor: Monitor) -> Iterator[int | None]:
    """Answer from background threads while the block runs. Yields the port, if one is set."""
    if settings.port is None:
        yield None
        return
    try:
        server = _Server(settings.host, settings.port, monitor)
    except OSError as error:
        raise OCSMMError(
            f"cannot listen on {settings.host}, port {settings.port}: {error.strerror}. "
            "Choose another host or port in [operations]."
        ) from error
    disable_created_metrics()  # type: ignore[no-untyped-call]
    port = server.server_address[1]
    log.info("Serving /metrics, /healthz, /readyz and /status on %s, port %d", settings.host, port)
    with server:
        threading.Thread(target=server.serve_forever, args=(0.1,), name="http", daemon=True).start()
        try:
            yield port
        finally:
            server.shutdown()


class _Server(ThreadingTCPServer):
    allow_reuse_address = True
    daemon_threads = True

    def __init__(self, host: str, port: int, monitor: Monitor) -> None:
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        self.monitor = monitor
        super().__init__((host, port), _Routes)

    def handle_error(self, request: Any, client_address: Any) -> None:
        log.debug("An HTTP request failed", exc_info=True)


class _Routes(BaseHTTPRequestHandler):
    server: _Server
    timeout = 10

    def do_GET(self) -> None:
        monitor = self.server.monitor
        match self.path.partition("?")[0]:
            case "/metrics":
                encode, content_type = choose_encoder(self.headers.get("Accept", ""))
                self._reply(HTTPStatus.OK, encode(monitor.registry), content_type)
            case "/healthz":
                self._confirm(monitor.healthy, otherwise=b"stalled\n")
            case "/readyz":
                self._confirm(monitor.healthy and monitor.ready, otherwise=b"not ready\n")
            case "/status":
                document = json.dumps(monitor.status()) + "\n"
                self._reply(HTTPStatus.OK, document.encode(), "application/json")
            case _:
                self._reply(HTTPStatus.NOT_FOUND, b"Try /metrics, /healthz, /readyz or /status\n")

    do_HEAD = do_GET

    def log_message(self, format: str, *args: Any) -> None:
        log.debug(format, *args)

    def _confirm(self, holds: bool, otherwise: bytes) -> None:
        if holds:
            self._reply(HTTPStatus.OK, b"ok\n")
        else:
            self._reply(HTTPStatus.SERVICE_UNAVAILABLE, otherwise)

    def _reply(self, status: HTTPStatus, body: bytes, content_type: str = "text/plain") -> None:
        self.send_response(status)
        self.send_header("Content-Type", content_type)
        self.send_header("Content-Length", str(len(body)))
        self.send_header("X-Content-Type-Options", "nosniff")
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(body)
