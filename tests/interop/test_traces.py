"""Tests the traces that an OpenTelemetry collector receives, and a collector that fails."""

import signal
import socket
import time
from pathlib import Path

import pytest
from opentelemetry.proto.collector.trace.v1.trace_service_pb2 import ExportTraceServiceResponse

from harness.bench import HOST, Bench, stop, wait_for
from harness.collector import Collector
from harness.data import exception, ok, registers
from harness.device import Device
from harness.link import Client, Link
from harness.rack import MODULE, Rack, Table

CONTROL_REGISTER = 6800
MAX_TRACES_PER_SECOND = 50
SPANS = "modrack_trace_spans_total"


def start_slave(
    bench: Bench, module: Table | None = None, port: Table | None = None, **settings: object
) -> tuple[Rack, Client]:
    """Starts a rack of two modules, and returns it with a master on the first one's slave port.

    `module`, `port` and `settings` add keys to that module, its port and the rack.
    """
    link = Link(bench)
    ports = {"scada": link.slave_port(**(port or {}))}
    modules: dict[str, Table] = {
        MODULE: {"model": "mvi56-mcm", "ports": ports, **(module or {})},
        "other": {"model": "mvi71-mcm"},
    }
    return Rack(bench, modules, state=None, wrapper=(), watch=False, **settings), link.client()


def log(bench: Bench) -> str:
    return next(bench.folder.glob("*-modrack.log")).read_text()


def test_a_slave_request_reaches_the_shard_and_waits_for_the_store(bench: Bench) -> None:
    collector = Collector(bench)
    durable = {"durability": "acknowledged"}
    rack, client = start_slave(bench, durable, otlp_endpoint=collector.url, trace_ratio=1)
    ok(client.write_register(5, 77))
    assert exception(client.read_holding_registers(60000)) == 2

    write = collector.root("slave request", function=6)
    assert write.names() == ["Shard.Serve", "wait for store"]
    assert write["Shard.Serve"].names() == ["Store.Save"]
    expected = {"module": MODULE, "port": "scada", "unit": 1, "function": 6, "outcome": "ok"}
    for span in (write, *write.children):
        assert (span.attributes, span.failed) == (expected, False)
    read = collector.root("slave request", function=3)
    assert (read.names(), read.failed) == (["Shard.Serve"], True)
    assert "address" in str(read.attributes["outcome"])
    assert collector.services == {"modrack"}
    rack.wait_for_metric(SPANS, len(collector.spans), result="exported")
    assert rack.metric(SPANS, result="dropped") == 0


def test_a_pass_through_write_waits_for_the_plc(bench: Bench) -> None:
    collector = Collector(bench)
    module = {"backplane": {"link": "modbus-tcp", "listen": f"{HOST}:{bench.port()}"}}
    port = {"pass_through": "formatted"}
    _, client = start_slave(bench, module, port, otlp_endpoint=collector.url, trace_ratio=1)
    assert exception(client.write_register(5, 77)) == 4

    write = collector.root("slave request")
    assert write.names() == ["Shard.Serve", "wait for PLC"]
    assert write.failed
    assert write["wait for PLC"].failed


def test_a_master_command_shows_the_shard_and_each_attempt(bench: Bench) -> None:
    collector = Collector(bench)
    link = Link(bench)
    silent = Link(bench)
    Device(link)
    bench.enter_context(socket.create_server((HOST, int(silent.far_end))))
    write: Table = {"unit": 2, "function": 6, "address": 1, "db": 100, "every": "200ms"}
    read: Table = {"unit": 9, "function": 3, "address": 0, "db": 0, "every": "200ms"}
    ports = {
        "good": link.master_port([write]),
        "mute": silent.master_port([read], response_timeout="50ms", retries=2),
    }
    modules = {MODULE: {"model": "mvi56-mcm", "ports": ports}}
    Rack(bench, modules, otlp_endpoint=collector.url, trace_ratio=1)

    good = collector.root("master command", port="good", outcome="ok")
    assert good.names() == ["Shard.Prepare", "attempt", "Shard.Complete"]
    subject = {"module": MODULE, "port": "good", "unit": 2, "function": 6}
    assert good["attempt"]["Port.Transact"].attributes == {**subject, "outcome": "sent"}
    assert not any(span.failed for span in (good, *good.children))
    bad = collector.root("master command", port="mute", unit=9, outcome="no reply")
    assert bad.failed
    assert bad.names() == ["attempt"] * 3
    assert all(span.failed and span.names() == ["Port.Transact"] for span in bad.children)


@pytest.mark.parametrize(("word", "name"), [(9998, "warm boot"), (9999, "cold boot")])
def test_a_boot_is_always_traced(bench: Bench, word: int, name: str) -> None:
    collector = Collector(bench)
    port = {"remote_config": True}
    _, client = start_slave(bench, port=port, otlp_endpoint=collector.url, trace_ratio=0)
    ok(client.write_register(CONTROL_REGISTER, word))

    boot = collector.root(name, outcome="ok")
    assert boot.names() == ["read files", "Module.Boot"]
    assert boot["Module.Boot"]["Shard.Boot"].attributes == {"module": MODULE, "outcome": "ok"}
    assert not collector.roots("slave request")


def test_a_reload_shows_the_modules_it_touched_or_why_it_was_refused(bench: Bench) -> None:
    collector = Collector(bench)
    rack, _ = start_slave(bench, otlp_endpoint=collector.url, trace_ratio=0)
    assert collector.root("start")["Supervisor.Apply"].names() == ["Module.Configure"] * 2
    text = rack.config.read_text().replace('"trace_ratio" = 0', '"trace_ratio" = 1')
    rack.config.write_text(text.replace('"mvi71-mcm"', '"mvi71-mcm", cold_boot = "clear"'))
    rack.process.send_signal(signal.SIGHUP)

    reload = collector.root("reload", outcome="ok")
    assert reload.names()[:2] == ["read files", "Supervisor.Apply"]
    apply = reload["Supervisor.Apply"]
    assert apply.names() == ["Module.Release", "Module.Configure"]
    assert apply["Module.Configure"]["Shard.Reconfigure"].attributes["module"] == "other"
    assert rack.metric("modrack_config_needs_restart") == 1

    rack.config.write_text(text.replace("mvi71-mcm", "unheard-of"))
    rack.process.send_signal(signal.SIGHUP)
    wait_for(lambda: len(collector.roots("reload")), 2)
    refused = collector.roots("reload")[1]
    assert refused.failed
    assert refused.names() == ["read files"]
    assert "unheard-of" in str(refused["read files"].attributes["outcome"])


@pytest.mark.parametrize("ratio", [None, 0.02, 1])
def test_requests_are_sampled_and_capped(bench: Bench, ratio: float | None) -> None:
    collector = Collector(bench)
    requests = 1000
    settings = {"trace_ratio": ratio} if ratio else {}
    rack, client = start_slave(bench, None, None, otlp_endpoint=collector.url, **settings)
    began = time.monotonic()
    for _ in range(requests):
        registers(client, 0)
    cap = MAX_TRACES_PER_SECOND * (int(time.monotonic() - began) + 2)
    assert stop(rack.process) == 0

    traced = len(collector.roots("slave request"))
    share = requests * (ratio or 0.01)
    assert min(share - 2, MAX_TRACES_PER_SECOND) <= traced <= min(share + 2, cap)


@pytest.mark.parametrize("level", ["error", "debug"])
def test_the_log_level_a_proxy_and_another_endpoint_do_not_affect_the_files_traces(
    bench: Bench, monkeypatch: pytest.MonkeyPatch, level: str
) -> None:
    collector = Collector(bench)
    wrong_collector = Collector(bench)
    for name in ("ALL_PROXY", "http_proxy", "OTEL_EXPORTER_OTLP_TRACES_ENDPOINT"):
        monkeypatch.setenv(name, wrong_collector.url)
    for name in ("NO_PROXY", "no_proxy"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("MODRACK_LOG", level)
    monkeypatch.setenv("MODRACK_LOG_FORMAT", "json")
    rack, _ = start_slave(bench, otlp_endpoint=collector.url)
    rack.process.send_signal(signal.SIGHUP)
    collector.root("reload")
    assert stop(rack.process) == 0
    assert ("reloaded" in log(bench)) == (level == "debug")
    assert '"span' not in log(bench)
    assert not wrong_collector.spans


@pytest.mark.parametrize(
    ("kind", "cause"), [("silent", "timeout"), ("absent", "refused"), ("refusing", "503")]
)
def test_a_bad_collector_stops_nothing(bench: Bench, kind: str, cause: str) -> None:
    port = bench.port()
    if kind == "silent":
        # The kernel accepts connections on this socket, but nothing ever answers them.
        bench.enter_context(socket.create_server((HOST, port)))
    url = Collector(bench, 503).url if kind == "refusing" else f"http://{HOST}:{port}"
    rack, client = start_slave(bench, otlp_endpoint=url, trace_ratio=1)

    def dropped_while_serving() -> float:
        assert registers(client, 0) == [0]
        return rack.metric(SPANS, result="dropped") or 0

    wait_for(lambda: dropped_while_serving() > 0)
    first = dropped_while_serving()
    wait_for(lambda: dropped_while_serving() > first)
    assert rack.metric(SPANS, result="exported") == 0
    assert stop(rack.process) == 0
    [warning] = [line for line in log(bench).splitlines() if "spans were dropped" in line]
    assert cause in warning.split("error=")[1]


@pytest.mark.parametrize("rejected", [0, 1, 10**9, -1])
def test_spans_that_the_collector_rejects_are_dropped(bench: Bench, rejected: int) -> None:
    answer = ExportTraceServiceResponse()
    answer.partial_success.rejected_spans = rejected
    answer.partial_success.error_message = "over the quota"
    collector = Collector(bench, answer=answer.SerializeToString())
    rack, _ = start_slave(bench, otlp_endpoint=collector.url)
    collector.root("start")

    def counts_are_right() -> bool:
        received = len(collector.spans)
        dropped = min(max(rejected, 0) * collector.exports, received)
        counts = [rack.metric(SPANS, result=result) for result in ("dropped", "exported")]
        return counts == [dropped, received - dropped]

    wait_for(counts_are_right)
    assert stop(rack.process) == 0
    assert ("over the quota" in log(bench)) == (rejected > 0)


@pytest.mark.parametrize(
    ("status", "content_type", "cause"),
    [
        (200, "text/html; charset=utf-8", "(text/html) is not OTLP"),
        (200, "application/x-protobuf", "is not OTLP"),
        (302, "text/html", "302"),
    ],
)
def test_a_web_page_is_no_collector(
    bench: Bench, status: int, content_type: str, cause: str
) -> None:
    page = b"<!DOCTYPE html><html><body>Sign in</body></html>"
    path = "/secret/v1/traces"
    server = Collector(bench, status, answer=page, content_type=content_type, path=path)
    rack, _ = start_slave(bench, otlp_endpoint=f"{server.url}/secret")
    server.root("start")
    wait_for(lambda: rack.metric(SPANS, result="dropped") == len(server.spans))
    assert rack.metric(SPANS, result="exported") == 0
    assert stop(rack.process) == 0
    assert cause in log(bench)
    assert "secret" not in log(bench)


def set_variables(patch: pytest.MonkeyPatch, **variables: str) -> None:
    for name, value in variables.items():
        patch.setenv(f"OTEL_{name}", value)


@pytest.mark.parametrize(
    ("variable", "given", "path"),
    [("ENDPOINT", "/", "/v1/traces"), ("TRACES_ENDPOINT", "/spans", "/spans")],
)
def test_the_standard_variables_are_enough(
    bench: Bench, monkeypatch: pytest.MonkeyPatch, variable: str, given: str, path: str
) -> None:
    collector = Collector(bench, path=path)
    monkeypatch.setenv(f"OTEL_EXPORTER_OTLP_{variable}", collector.url + given)
    set_variables(
        monkeypatch,
        EXPORTER_OTLP_HEADERS="Authorization=Basic%20YQ==, x-share=100%",
        EXPORTER_OTLP_PROTOCOL="http/protobuf",
        SERVICE_NAME="boiler house",
        RESOURCE_ATTRIBUTES="service.name=unused,host.name=pc1,site=S%C3%BCd%2C2",
        TRACES_SAMPLER="always_on",
        BSP_MAX_EXPORT_BATCH_SIZE="1",
        SPAN_ATTRIBUTE_COUNT_LIMIT="1",
    )
    rack, client = start_slave(bench)
    for _ in range(3):
        registers(client, 0)
    wait_for(lambda: len(collector.roots("slave request")), 3)
    assert stop(rack.process) == 0
    assert {"authorization": "Basic YQ==", "x-share": "100%"}.items() <= collector.headers.items()
    resource = {"service.name": "boiler house", "host.name": "pc1", "site": "Süd,2"}
    assert resource.items() <= collector.resource.items()
    assert collector.exports == len(collector.spans)
    assert max(len(span.attributes) for span in collector.spans) == 1
    assert "OTEL_" not in log(bench)


def test_the_timeout_variable_ends_an_export(bench: Bench, monkeypatch: pytest.MonkeyPatch) -> None:
    """With the usual 5 s for each export, these spans would take longer than a test may wait."""
    silent = bench.enter_context(socket.create_server((HOST, 0)))
    set_variables(
        monkeypatch,
        EXPORTER_OTLP_ENDPOINT=f"http://{HOST}:{silent.getsockname()[1]}",
        EXPORTER_OTLP_TIMEOUT="20",
        BSP_MAX_EXPORT_BATCH_SIZE="1",
    )
    rack, client = start_slave(bench, trace_ratio=1)
    for _ in range(10):
        registers(client, 0)
    wait_for(lambda: (rack.metric(SPANS, result="dropped") or 0) >= 20)


@pytest.mark.parametrize(
    ("name", "value", "message", "exports"),
    [
        ("SDK_DISABLED", "true", "OTEL_SDK_DISABLED turns them off", False),
        ("TRACES_EXPORTER", "none", "OTEL_TRACES_EXPORTER turns them off", False),
        ("TRACES_SAMPLER", "always_off", "OTEL_TRACES_SAMPLER turns them off", False),
        ("EXPORTER_OTLP_TRACES_ENDPOINT", "https://{address}", "only over plain HTTP", False),
        ("EXPORTER_OTLP_PROTOCOL", "grpc", "sends only http/protobuf", True),
        ("EXPORTER_OTLP_COMPRESSION", "gzip", "without compression", True),
        ("PROPAGATORS", "b3", "OTEL_PROPAGATORS is ignored", True),
    ],
)
def test_a_variable_that_stops_traces_or_has_no_effect_is_logged(
    bench: Bench,
    monkeypatch: pytest.MonkeyPatch,
    name: str,
    value: str,
    message: str,
    exports: bool,
) -> None:
    collector = Collector(bench)
    set_variables(monkeypatch, EXPORTER_OTLP_ENDPOINT=collector.url)
    monkeypatch.setenv(f"OTEL_{name}", value.format(address=collector.url.removeprefix("http://")))
    rack, _ = start_slave(bench)
    if exports:
        collector.root("start")
    assert stop(rack.process) == 0
    assert message in log(bench)
    assert bool(collector.spans) == exports


@pytest.mark.parametrize("on", [False, True])
def test_there_is_a_thread_only_while_traces_are_on(bench: Bench, on: bool) -> None:
    settings = {"otlp_endpoint": Collector(bench).url} if on else {}
    rack, client = start_slave(bench, None, None, trace_ratio=1, **settings)
    registers(client, 0)
    threads = Path(f"/proc/{rack.process.pid}/task")
    wait_for(lambda: "traces\n" in [name.read_text() for name in threads.glob("*/comm")], on)
    assert rack.metric(SPANS, result="dropped") == 0
