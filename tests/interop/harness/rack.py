"""Starts modrack with a given configuration, and reads its log and its metrics."""

import json
import os
import re
import ssl
from collections.abc import Mapping, Sequence
from contextlib import closing
from http.client import HTTPConnection, HTTPSConnection
from pathlib import Path

from .bench import HOST, TIMEOUT, Bench, stop, wait_for

BINARY = os.environ.get("MODRACK_BIN") or Path(__file__).parents[3] / "target/debug/modrack"
MODULE = "plant"

Table = Mapping[str, object]


def toml(value: object) -> str:
    """Formats a value as TOML, with inline tables. Strings, numbers and booleans are as in JSON."""
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{toml(key)} = {toml(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(toml, value)) + "]"
    return json.dumps(value, ensure_ascii=False)


def probe(port: int, path: str, *, https: bool) -> tuple[int, str]:
    """Sends a GET with no token. Like a probe of Kubernetes, it accepts any certificate."""
    connection = HTTPConnection(HOST, port, timeout=TIMEOUT)
    if https:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context.check_hostname = False
        context.verify_mode = ssl.CERT_NONE
        connection = HTTPSConnection(HOST, port, timeout=TIMEOUT, context=context)
    with closing(connection):
        connection.request("GET", path)
        response = connection.getresponse()
        return response.status, response.read().decode()


class Rack:
    """Runs the given modules. At the end of the test it must exit cleanly with no panic logged."""

    def __init__(
        self,
        bench: Bench,
        modules: Mapping[str, Table],
        *,
        state: Path | None = None,
        wrapper: Sequence[str] = (),
        **settings: object,
    ) -> None:
        """Starts modrack, and waits until it is ready.

        `settings` are the keys of the `rack` table, and `state` is the state folder. `wrapper` is a
        command that replaces itself with modrack, such as `env`.
        """
        self.bench = bench
        self.expected_panics = 0
        self.https = "tls" in settings
        self.http_port = bench.port()
        self.config = bench.path("rack.toml")
        rack = {"listen": f"{HOST}:{self.http_port}", **settings}
        self.config.write_text(f"rack = {toml(rack)}\nmodules = {toml(modules)}\n")
        paths = ("--config", self.config, "--state-dir", state or bench.path("state"))
        self._command: list[str | Path] = [*wrapper, BINARY, "run", *paths]
        self.start()
        bench.callback(self._stop_and_check)

    @classmethod
    def with_ports(cls, bench: Bench, ports: Mapping[str, Table]) -> "Rack":
        """Runs one MVI56-MCM named MODULE, and waits until all its ports are open."""
        rack = cls(bench, {MODULE: {"model": "mvi56-mcm", "ports": ports}})
        for port in ports:
            rack.wait_for_metric("modrack_port_up", 1, port=port)
        return rack

    def start(self) -> None:
        self.process = self.bench.spawn("modrack", self._command, self._ready)

    def kill(self) -> None:
        """Sends SIGKILL. The test must call `start` again before it ends."""
        self.process.kill()
        self.process.wait()

    def log(self) -> str:
        """Returns all that modrack has logged in this test, including earlier starts."""
        logs = self.bench.folder.glob("*-modrack.log")
        return "".join(log.read_text(errors="replace") for log in logs)

    def get(self, path: str) -> tuple[int, str]:
        """Sends a GET to the rack, and returns the status and the body."""
        return probe(self.http_port, path, https=self.https)

    def metric(self, name: str, **labels: str) -> float | None:
        """Returns the value of the one series that has these labels, or None if there is none."""
        _, text = self.get("/metrics")
        series = re.findall(rf"^{name}(?:\{{(.*)\}})? (\S+)$", text, re.M)
        wanted = [f',{label}="{value}"' for label, value in labels.items()]
        found = [
            value
            for its_labels, value in series
            if all(pair in f",{its_labels}" for pair in wanted)
        ]
        assert len(found) <= 1, f"{labels} matches {len(found)} series of {name}"
        return float(found[0]) if found else None

    def wait_for_metric(self, name: str, expected: float, **labels: str) -> None:
        wait_for(lambda: self.metric(name, **labels), expected, f"{name} {labels}")

    def _ready(self) -> bool:
        try:
            return self.get("/readyz")[0] == 200
        except ConnectionError:
            return False

    def _stop_and_check(self) -> None:
        assert stop(self.process) == 0, "modrack did not exit with status 0 on SIGTERM"
        # modrack restarts an actor that panics, so the panic may show only in the log.
        assert self.log().count("panicked") <= self.expected_panics, "modrack panicked"
