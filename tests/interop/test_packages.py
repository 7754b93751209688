"""Tests the Debian package, its systemd unit, and the rack's notifications to systemd.

The package is only unpacked into the test's folder. tests/pc installs it under a real systemd.
"""

import gzip
import re
import shlex
import signal
import socket
import subprocess
from pathlib import Path

import pytest

from harness.bench import HOST, SUITE, TIMEOUT, Bench, run_tool, stop, wait_for
from harness.rack import BINARY, Rack

ROOT = SUITE.parents[1]
UNIT = ROOT / "config/systemd/modrack.service"
# systemd-analyze rates a unit's exposure from 0 to 100. The unit cannot reach 0, because modrack
# needs the network, the serial devices and port 502.
MAX_EXPOSURE = 20


def output(*command: str | Path) -> str:
    """Runs a command that must succeed, and returns what it printed."""
    status, text = run_tool(*map(str, command))
    assert status == 0, text
    return text


@pytest.fixture(scope="module")
def package(tmp_path_factory: pytest.TempPathFactory) -> Path:
    folder = tmp_path_factory.mktemp("a folder")
    command = [ROOT / "config/debian/build", "--binary", BINARY, "--output", folder]
    return Path(subprocess.check_output(list(map(str, command)), text=True).strip())


@pytest.fixture
def tree(package: Path, tmp_path: Path) -> Path:
    """Unpacks the package with its control files, and returns the folder."""
    output("dpkg-deb", "--raw-extract", package, tmp_path / "tree")
    return tmp_path / "tree"


def run_demo(bench: Bench, binary: str | Path) -> None:
    """Runs the demo in an empty folder and environment, until it has printed some values."""
    command: list[str | Path] = ["env", "-i", "-C", bench.folder, binary, "demo"]
    demo = bench.spawn("demo", [*command, "--listen", f"{HOST}:{bench.port()}"], lambda: True)
    [log] = bench.folder.glob("*-demo.log")
    wait_for(lambda: len(set(re.findall(r"^\S.*\d.*$", log.read_text(), re.M))) >= 3, what="values")
    assert stop(demo) == 0


def test_the_binary_runs_the_demo(bench: Bench) -> None:
    run_demo(bench, BINARY)


def test_the_package_runs_the_demo(bench: Bench, tree: Path) -> None:
    run_demo(bench, tree / "usr/bin/modrack")


def test_the_package_is_complete(package: Path, tree: Path) -> None:
    assert re.search(r"libc6 \(>= ", output("dpkg-deb", "--field", package, "Depends"))
    in_etc = [f"/{path.relative_to(tree)}" for path in tree.glob("etc/**/*") if path.is_file()]
    assert (tree / "DEBIAN/conffiles").read_text().splitlines() == sorted(in_etc)
    output("env", "-C", tree, "md5sum", "--check", "DEBIAN/md5sums")
    output(tree / "usr/bin/modrack", "check", tree / "etc/modrack/rack.toml")
    assert (tree / "usr/lib/systemd/system/modrack.service").read_text() == UNIT.read_text()
    share = tree / "usr/share"
    assert b".TH modrack 1" in gzip.decompress((share / "man/man1/modrack.1.gz").read_bytes())
    assert b"==== sled v" in gzip.decompress((share / "doc/modrack/crate-licences.gz").read_bytes())
    expected_text = {
        "bash-completion/completions/modrack": "complete -F",
        "zsh/vendor-completions/_modrack": "#compdef modrack",
        "fish/vendor_completions.d/modrack.fish": "complete -c modrack",
        "modrack/dashboards/fleet.json": "modrack_",
        "modrack/prometheus/rules.yml": "alert:",
        "doc/modrack/copyright": "MIT License",
    }
    for path, text in expected_text.items():
        assert text in (share / path).read_text()


def test_a_purge_keeps_the_registers(tree: Path) -> None:
    """DPKG_ROOT confines the scripts to the unpacked tree."""
    script = ["env", f"DPKG_ROOT={tree}", "DPKG_MAINTSCRIPT_PACKAGE=modrack"]
    enabled = tree / "etc/systemd/system/multi-user.target.wants/modrack.service"
    output(*script, tree / "DEBIAN/postinst", "configure")
    assert "modrack:x:" in (tree / "etc/passwd").read_text()
    assert enabled.is_symlink()

    state = tree / "var/lib/modrack"
    (state / "store").mkdir(parents=True)
    (state / "admin.token").touch()
    output(*script, tree / "DEBIAN/prerm", "remove")
    output(*script, tree / "DEBIAN/postrm", "remove")
    assert (state / "admin.token").exists()
    assert "are kept" in output(*script, tree / "DEBIAN/postrm", "purge")
    assert [path.name for path in state.iterdir()] == ["store"]
    assert not enabled.is_symlink()


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [("--binary /nowhere", "not a program"), ("--binary /bin/true", "not modrack"), ("x", "usage")],
)
def test_the_build_refuses(arguments: str, reason: str) -> None:
    status, text = run_tool(str(ROOT / "config/debian/build"), *arguments.split())
    assert status == 2
    assert reason in text


def test_the_unit_is_valid_and_hardened(tmp_path: Path) -> None:
    unit = tmp_path / UNIT.name
    unit.write_text(UNIT.read_text().replace("/usr/bin/modrack", str(BINARY)))
    assert output("systemd-analyze", "verify", "--recursive-errors=yes", "--man=no", unit) == ""
    output("systemd-analyze", "security", "--offline=true", f"--threshold={MAX_EXPOSURE}", unit)
    # These settings would pass the checks above, but each would take away the serial adapters,
    # port 502 or the process metrics.
    harmful = "PrivateDevices|DeviceAllow|DevicePolicy|ProtectClock|PrivateUsers|ProcSubset"
    assert not re.findall(rf"^({harmful})=", UNIT.read_text(), re.M)


def test_the_containerfile_names_the_registry_of_each_image() -> None:
    images = re.findall(r"^FROM (\S+)", (ROOT / "Containerfile").read_text(), re.M)
    assert images
    assert all(re.fullmatch(r"\w+(\.\w+)+/\S+:\S+", image) for image in images), images


class FakeSystemd:
    """Starts a rack, and receives its notifications as systemd would."""

    def __init__(self, bench: Bench, patch: pytest.MonkeyPatch) -> None:
        self.socket = bench.enter_context(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM))
        self.socket.bind(str(bench.path("notify")))
        self.socket.settimeout(TIMEOUT)
        patch.setenv("NOTIFY_SOCKET", self.socket.getsockname())
        patch.setenv("MODRACK_RACK__WATCH", "false")
        self.rack = Rack(bench, {"plant": {"model": "mvi56-mcm"}})

    def receive(self) -> dict[str, str]:
        return dict(line.split("=", 1) for line in self.socket.recv(4096).decode().splitlines())

    def reload(self) -> tuple[bool, str]:
        """Runs the unit's ExecReload lines. Returns whether they succeeded, and the new status."""
        succeeded = True
        for line in re.findall(r"^ExecReload=(.*)$", UNIT.read_text(), re.M):
            line = line.replace("${MAINPID}", str(self.rack.process.pid))
            paths = {"/usr/bin/modrack": BINARY, "/etc/modrack/rack.toml": self.rack.config}
            command = [str(paths.get(word, word)) for word in shlex.split(line)]
            succeeded = succeeded and run_tool(*command)[0] == 0
        assert self.receive().keys() == {"RELOADING", "MONOTONIC_USEC"}
        done = self.receive()
        assert done["READY"] == "1"
        return succeeded, done["STATUS"]


def test_systemd_is_notified_of_the_start_each_reload_and_the_stop(
    bench: Bench, monkeypatch: pytest.MonkeyPatch
) -> None:
    systemd = FakeSystemd(bench, monkeypatch)
    assert systemd.receive() == {"READY": "1", "STATUS": "Running; modules: 1"}
    good = systemd.rack.config.read_text()
    systemd.rack.config.write_text(good.replace("model", "modle"))
    succeeded, status = systemd.reload()
    assert not succeeded
    assert re.match("Running; modules: 1; on the last good configuration.*mod", status)
    systemd.rack.config.write_text(good)
    assert systemd.reload() == (True, "Running; modules: 1")
    systemd.rack.process.send_signal(signal.SIGTERM)
    assert systemd.receive()["STOPPING"] == "1"
    assert systemd.rack.process.wait(TIMEOUT) == 0


def test_watchdog_notifications_are_sent(bench: Bench, monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setenv("WATCHDOG_USEC", "30000")
    systemd = FakeSystemd(bench, monkeypatch)
    assert "READY" in systemd.receive()
    assert [systemd.receive() for _ in range(5)] == [{"WATCHDOG": "1"}] * 5


def test_a_full_notification_socket_does_not_block_a_reload(
    bench: Bench, monkeypatch: pytest.MonkeyPatch
) -> None:
    systemd = FakeSystemd(bench, monkeypatch)
    path = systemd.socket.getsockname()

    def is_full() -> bool:
        # Each call uses a new sender. Otherwise the sender's own buffer might fill first.
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
            try:
                sender.sendto(b"", socket.MSG_DONTWAIT, path)
            except BlockingIOError:
                return True
        return False

    while not is_full():
        pass
    systemd.rack.config.write_text("not TOML")
    systemd.rack.process.send_signal(signal.SIGHUP)
    systemd.rack.wait_for_metric("modrack_config_last_reload_successful", 0)
