import shutil
import socket
import subprocess
from types import SimpleNamespace

import httpx
import pytest
from prometheus_client.parser import text_string_to_metric_families

from stream_ocsmm.errors import OCSMMError
from stream_ocsmm.grouping.events import Refusal
from stream_ocsmm.service.config.operations import Operations
from stream_ocsmm.service.operations.monitor import Monitor
from stream_ocsmm.service.operations.server import serve
from tests.support.receivers import notice


def key_status(key, warmup_left=0, incident=None):
    return SimpleNamespace(key=key, warmup_left=warmup_left, incident=incident)


@pytest.fixture
def clock():
    return SimpleNamespace(now=0.0)


@pytest.fixture
def monitor(clock):
    """A monitor to which something of every kind has been reported."""
    monitor, alert = Monitor(lambda: clock.now), notice().alert
    warming = alert.model_copy(update={"status": "warming_up", "is_anomaly": False})
    refusals = [Refusal(1, "late", ""), Refusal(2, "late", ""), Refusal(3, "invalid_json", "")]
    monitor.count(1500, [warming, warming, alert], refusals)
    monitor.solved(0.002)
    monitor.watch("events/0", lambda: [key_status("<b>", 12), key_status("endcap", 0, "a1")])
    monitor.lag("events/0", 70)
    monitor.sink("slack").pending = 4
    monitor.failed("slack", "retried")
    return monitor


@pytest.fixture
def http(monitor):
    with (
        serve(Operations(port=0), monitor) as port,
        httpx.Client(base_url=f"http://127.0.0.1:{port}") as client,
    ):
        yield client


def samples(http):
    families = text_string_to_metric_families(http.get("/metrics").text)
    return {(s.name, *s.labels.values()): s.value for family in families for s in family.samples}


def test_metrics_show_what_was_reported(http):
    expected = {
        ("ocsmm_events_total",): 1500,
        ("ocsmm_groups_total", "warming_up"): 2,
        ("ocsmm_groups_total", "scored"): 1,
        ("ocsmm_alerts_total",): 1,
        ("ocsmm_refused_events_total", "invalid_json"): 1,
        ("ocsmm_late_events_total",): 2,
        ("ocsmm_lag_messages", "events/0"): 70,
        ("ocsmm_solve_seconds_sum",): 0.002,
        ("ocsmm_keys",): 2,
        ("ocsmm_keys_warming_up",): 1,
        ("ocsmm_open_incidents",): 1,
        ("ocsmm_pending_notices", "slack"): 4,
        ("ocsmm_deliveries_total", "slack"): 0,
        ("ocsmm_delivery_failures_total", "retried", "slack"): 1,
    }
    assert expected.items() <= samples(http).items()


@pytest.mark.skipif(not shutil.which("promtool"), reason="needs promtool, from Prometheus")
def test_promtool_finds_no_fault(http):
    metrics = http.get("/metrics").text
    lint = subprocess.run(
        ["promtool", "check", "metrics"], input=metrics, capture_output=True, text=True
    )
    assert (lint.returncode, lint.stdout + lint.stderr) == (0, "")


def test_more_keys_make_no_more_series(http, monitor):
    before = samples(http)
    monitor.watch("events/1", lambda: [key_status(f"key-{i}", 1) for i in range(1000)])
    monitor.count(1000, [notice(key=f"key-{i}").alert for i in range(1000)], [])
    after = samples(http)
    assert after.keys() == before.keys()
    assert after["ocsmm_keys_warming_up",] == 1001


def test_status_tells_each_keys_warm_up_until_its_partition_moves(http, monitor):
    assert http.get("/status").json()["keys"] == [
        {"origin": "events/0", "key": "<b>", "warmup_left": 12, "incident": None},
        {"origin": "events/0", "key": "endcap", "warmup_left": 0, "incident": "a1"},
    ]
    monitor.forget("events/0")
    status = http.get("/status").json()
    assert (status["keys"], status["lag"]) == ([], {})
    assert ("ocsmm_lag_messages", "events/0") not in samples(http)


def test_readiness_is_declared_and_health_follows_the_main_loop(http, monitor, clock):
    def codes():
        return http.get("/healthz").status_code, http.get("/readyz").status_code

    assert codes() == (200, 503)
    monitor.ready = True
    clock.now += 1000
    assert codes() == (200, 200)
    monitor.beat()
    clock.now += 301
    assert codes() == (503, 503)
    monitor.beat()
    assert codes() == (200, 200)


def test_a_silent_client_blocks_no_other_and_unknown_paths_are_not_found(http):
    with socket.create_connection(("127.0.0.1", http.base_url.port)):
        assert http.get("/healthz?verbose").text == "ok\n"
        assert http.get("/nonesuch").status_code == 404


def test_a_port_in_use_is_reported_in_words(http, monitor):
    port = http.base_url.port
    in_use = f"cannot listen on 127.0.0.1, port {port}: Address already in use"
    with pytest.raises(OCSMMError, match=in_use), serve(Operations(port=port), monitor):
        pass


def test_nothing_listens_by_default(monitor):
    with serve(Operations(), monitor) as port:
        assert port is None
