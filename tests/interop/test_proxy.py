"""Runs the manual's nginx example in real nginx, in front of a rack on loopback."""

import subprocess
import tomllib

import pytest
from playwright.sync_api import expect

from harness.bench import HOST, Bench, run_tool, stop, wait_for
from harness.browser import Browser
from harness.certificates import example, follow_recipe
from harness.rack import BINARY, Rack, Table, probe

READ_TOKEN = "wall-display"


class Proxy:
    """nginx, and behind it a rack that has a slave port and a read token."""

    def __init__(self, bench: Bench, without: str = "", settings: Table | None = None) -> None:
        """Leaves out the lines of the example that contain `without`, if that is given."""
        self.folder = follow_recipe(bench.folder)
        (self.folder / "read.token").write_text(READ_TOKEN)
        self.scada = bench.port()
        slave = {"role": "slave", "listen": f"{HOST}:{self.scada}"}
        modules: dict[str, Table] = {"m": {"model": "mvi56-mcm", "ports": {"scada": slave}}}
        keys = {"read_token_file": "read.token", **(settings or {})}
        self.rack = Rack(bench, modules, state=self.folder / "state", wrapper=(), **keys)

        self.port = bench.port()
        lines = example("proxy_pass").splitlines()
        server = "\n".join(line for line in lines if not without or without not in line)
        for written, here in {
            "listen 443": f"listen {HOST}:{self.port}",
            "/etc/modrack": str(self.folder),
            "127.0.0.1:9502": f"{HOST}:{self.rack.http_port}",
        }.items():
            assert written in server
            server = server.replace(written, here)
        kinds = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
        temporary = "".join(f"{kind}_temp_path {kind};" for kind in kinds)
        config = bench.path("nginx.conf")
        config.write_text(
            "daemon off; master_process off; pid nginx.pid; events {}\n"
            f"http {{ access_log off; {temporary}\n{server}\n}}"
        )
        nginx = ["/usr/sbin/nginx", "-e", "stderr", "-p", str(self.folder), "-c", str(config)]
        bench.spawn("nginx", [*nginx], self._ready)

    def status(self, path: str) -> int:
        return probe(self.port, path, https=True)[0]

    def command(self, line: str, token: str = "state/admin.token") -> list[str]:
        reach = ["--url", f"https://{HOST}:{self.port}", "--ca-file", "ca.crt"]
        reach += ["--token-file", token]
        return ["env", "-C", str(self.folder), str(BINARY), *line.split(), *reach]

    def poll(self) -> None:
        assert run_tool("mbpoll", "-1", "-0", "-r", "1234", "-p", str(self.scada), HOST)[0] == 0

    def _ready(self) -> bool:
        try:
            return self.status("/healthz") == 200
        except ConnectionError:
            return False


@pytest.fixture
def proxy(bench: Bench) -> Proxy:
    return Proxy(bench)


PRIVATE = ("/", "/api/v1/modules/m/registers", "/api/v1/backup")


def test_the_token_is_required(proxy: Proxy) -> None:
    assert [proxy.status(path) for path in PRIVATE] == [401, 401, 401]
    assert run_tool(*proxy.command("write m 0 7", "read.token"))[0] == 4
    assert run_tool(*proxy.command("write m 0 7"))[0] == 0
    assert f'forwarded_for="{HOST}"' in proxy.rack.log()
    assert proxy.rack.get("/api/v1/modules/m/registers")[0] == 200


def test_the_key_covers_a_proxy_that_adds_no_header(bench: Bench) -> None:
    proxy = Proxy(bench, "X-Forwarded-For", tomllib.loads(example("behind_proxy"))["rack"])
    assert [proxy.status(path) for path in PRIVATE] == [401, 401, 401]
    assert run_tool(*proxy.command("status", "read.token"))[0] == 0


def test_a_browser_is_asked_for_the_token_and_the_read_token_shows_every_view(
    proxy: Proxy, bench: Bench
) -> None:
    browser = Browser(bench, proxy.port, https=True, password=READ_TOKEN)
    expect(browser.open().locator(".front-panel")).to_have_count(1)
    expect(browser.open("module=m").locator("main")).to_contain_text("scada")
    expect(browser.open("module=m&view=database&start=400").locator("main")).to_contain_text("410")
    traffic = browser.open("module=m&view=analyzer").locator("main")

    def shows_a_request() -> bool:
        proxy.poll()
        return "1234" in traffic.inner_text()

    wait_for(shows_a_request)


def test_the_analyzer_and_the_console_stream(proxy: Proxy, bench: Bench) -> None:
    output = bench.path("output.log")
    with output.open("wb") as file:
        viewer = subprocess.Popen(
            proxy.command("watch m scada", "read.token"), stdout=file, stderr=file
        )
        bench.callback(stop, viewer)
        wait_for(lambda: "watching" in output.read_text())
        proxy.poll()
        wait_for(lambda: "1234" in output.read_text())

        console = subprocess.Popen(proxy.command("console m"), stdin=subprocess.PIPE, stdout=file)
    bench.enter_context(console)
    bench.callback(stop, console)
    assert console.stdin
    console.stdin.write(b"V")
    console.stdin.flush()
    wait_for(lambda: "version" in output.read_text().lower())
    console.stdin.close()
    wait_for(console.poll, 0)
    assert "Console closed. The module keeps running." in output.read_text()


def test_a_large_upload_reaches_the_rack(proxy: Proxy) -> None:
    (proxy.folder / "large").write_bytes(b"x" * 2**22)
    status, text = run_tool(*proxy.command("restore large"))
    assert (status, "backup" in text) == (1, True), text
