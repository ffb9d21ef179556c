import json
import logging
import re

import httpx
import pytest

from stream_ocsmm.service.config.sinks import WebhookSink
from stream_ocsmm.service.operations.logs import configure, secrets_in
from tests.support.receivers import TOKEN

log = logging.getLogger("stream_ocsmm.test")


def test_a_readable_log_has_one_line_for_each_entry_however_often_it_is_configured(capsys):
    configure()
    configure()
    log.debug("hidden")
    logging.getLogger("kafka.conn").error("hidden")
    log.info("key %s", "a\nERROR forged\x1b[2J")
    out, err = capsys.readouterr()
    assert out == ""
    assert re.fullmatch(r"[\d-]{10} [\d:]{8} INFO    key a\\nERROR forged\\x1b\[2J\n", err)


def test_a_json_log_carries_extra_fields(capsys):
    configure("json")
    log.warning("key %s", "a\nb", extra={"sink": "slack", "offset": 7})
    entry = json.loads(capsys.readouterr().err)
    assert entry.pop("time").endswith("+00:00")
    assert entry == {
        "level": "warning",
        "logger": "stream_ocsmm.test",
        "message": "key a\nb",
        "sink": "slack",
        "offset": 7,
    }


@pytest.mark.parametrize("log_format", ["text", "json"])
def test_no_secret_of_the_configuration_is_logged(capsys, receiver, log_format):
    url = receiver.url.replace("//", "//user:p%40ssw0rd@")
    headers = {"Authorization": 'Bearer he"ader'}
    sink = WebhookSink(type="webhook", url=url, secret="signing", headers=headers)
    configure(log_format, "debug", secrets_in([sink]))
    quoted = f'{url} {TOKEN} p@ssw0rd signing he"ader'
    log.error("quoting %s", quoted, extra={"url": url}, exc_info=ValueError(quoted))
    err = capsys.readouterr().err
    assert "quoting *** *** *** *** ***" in err
    assert not any(secret in err for secret in (TOKEN, "ssw0rd", "signing", "ader"))


def test_the_http_client_logs_no_url_even_when_debugging(capsys, receiver):
    configure(level="debug")
    logging.root.setLevel(logging.DEBUG)
    httpx.post(receiver.url)
    assert TOKEN not in capsys.readouterr().err
