"""One HTTP request, with its outcome sorted into delivered, try again, and refused."""

import json
import time
from collections.abc import Iterable, Mapping
from email.utils import parsedate_to_datetime

import httpx

from ocsmm_connectors.errors import BadInputError
from ocsmm_connectors.notifiers.base import DeliveryError, RefusedError
from ocsmm_connectors.notifiers.text import Mask, printable, shorten

_TRY_AGAIN = {408, 425, 429}
_LONGEST_RETRY_AFTER = 3600.0


class Endpoint:
    """A URL to post JSON to. Errors never quote the URL, the headers or `secrets`."""

    def __init__(
        self,
        url: str,
        timeout: float,
        headers: Mapping[str, str] | None = None,
        secrets: Iterable[str] = (),
    ) -> None:
        try:
            self._url = httpx.URL(url)
        except httpx.InvalidURL:
            raise BadInputError("url has an invalid host or port") from None
        self._timeout = timeout
        self._headers = httpx.Headers({"User-Agent": "stream-ocsmm"})
        self._headers.update(headers)
        self._mask = Mask([url, *(headers or {}).values(), *secrets])
        self._tls = httpx.create_ssl_context()

    def post(self, body: bytes, headers: Mapping[str, str] | None = None) -> None:
        """Return once the server has accepted `body`."""
        headers = {"Content-Type": "application/json", **(headers or {})}
        self._require_success(*self._request("POST", self._url, body, headers))

    def get(self) -> None:
        """Return if the URL can be read."""
        self._require_success(*self._request("GET", self._url))

    def probe(self) -> str:
        """Ask for the server's root, since any request to a hook's own path may set it off."""
        self._request("HEAD", self._url.copy_with(raw_path=b"/"))
        return "the server answers"

    def _request(
        self,
        method: str,
        url: httpx.URL,
        body: bytes | None = None,
        headers: Mapping[str, str] | None = None,
    ) -> tuple[httpx.Response, bytes]:
        """Return the response and, on failure, the start of its body, which may be endless."""
        try:
            # Messages are rare, so a kept connection would only go stale.
            with (
                httpx.Client(
                    headers=self._headers, timeout=self._timeout, verify=self._tls
                ) as client,
                client.stream(method, url, content=body, headers=headers) as response,
            ):
                return response, b"" if response.is_success else next(response.iter_bytes(), b"")
        except httpx.TimeoutException:
            raise DeliveryError(f"no answer within {self._timeout:g} s") from None
        except httpx.HTTPError as error:
            raise DeliveryError(f"the connection failed: {self._mask(str(error))}") from None

    def _require_success(self, response: httpx.Response, body: bytes) -> None:
        if response.is_success:
            return
        said = self._mask(body.decode(errors="replace")).strip()
        reason = f"HTTP {response.status_code}: {said or response.reason_phrase}"
        reason = printable(shorten(reason, 200))
        if response.is_server_error or response.status_code in _TRY_AGAIN:
            raise DeliveryError(reason, _retry_after(response.headers.get("Retry-After", "")))
        raise RefusedError(reason)


def to_json(document: object) -> bytes:
    return json.dumps(document, separators=(",", ":")).encode()


def _retry_after(header: str) -> float:
    """Seconds to wait, from a number of seconds or a date. 0 if the header is neither."""
    try:
        is_number = header.replace(".", "", 1).isdecimal()
        wait = (
            float(header) if is_number else parsedate_to_datetime(header).timestamp() - time.time()
        )
    except (ValueError, OverflowError):
        return 0.0
    return min(max(wait, 0.0), _LONGEST_RETRY_AFTER)
