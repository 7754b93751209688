"""Tests the Debian package and its unit under a real systemd.

The tests share one PC of their own. Each starts with the package installed, and starts the rack
that it needs.
"""

import json
import re
import subprocess
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import pytest

from emulator.image import start_pc
from emulator.machine import Pc, Result, wait_for

CONFIG = "/etc/modrack/rack.toml"
STATE = "/var/lib/modrack"
DROP_IN = "/run/systemd/system/modrack.service.d/test.conf"
NEEDRESTART_RULE = "/etc/needrestart/conf.d/modrack.conf"
# The file is not watched, so that only systemd causes a reload. Registers are saved only at a stop.
PLANT = """
[rack]
watch = false
save_every = "1h"

[modules.plant]
model = "mvi56-mcm"
ports.scada = { role = "slave", listen = "127.0.0.1:502" }
"""
MISSING_DEVICE = 'ports.meter = { role = "slave", serial = "/dev/absent" }\n'
ERROR, WARNING, INFO = 3, 4, 6


@dataclass(frozen=True)
class Entry:
    """An entry of the journal."""

    priority: int
    message: str


class Service:
    """The installed service."""

    def __init__(self, pc: Pc) -> None:
        self.pc = pc
        self._cursor = ""
        self._settings = ""

    def show(self, name: str) -> str:
        """Returns one of the unit's properties."""
        return self.pc.output(f"systemctl show --value --property={name} modrack")

    def restart(self, config: str = PLANT, settings: str = "") -> None:
        """Starts the rack anew with this file, and with these lines added to its unit.

        `journal` then leaves out what the old process has logged.
        """
        self.pc.put(config, CONFIG)
        if settings != self._settings:
            self._settings = settings
            self.pc.put(f"[Service]\n{settings}\n", DROP_IN)
            self.pc.output("systemctl daemon-reload")
        self.pc.output("systemctl stop modrack")
        self.forget_journal()
        self.pc.output("systemctl start modrack")

    def ensure_running(self) -> None:
        """Like `restart` without arguments, but saves the time if that rack is running already."""
        found = self.pc.run(f"systemctl --quiet is-active modrack; cat {CONFIG}")
        if self._settings or found != Result(0, PLANT):
            self.restart()

    def forget_journal(self) -> None:
        """Makes `journal` leave out the entries so far."""
        last = self.pc.output("journalctl --sync; journalctl --lines=1 --output=json")
        self._cursor = json.loads(last)["__CURSOR"]

    def journal(self, options: str = "") -> list[Entry]:
        """Returns what the rack's process has logged."""
        # Together with a filter, --after-cursor would skip the first entry that matches.
        lines = self.pc.output(
            f"journalctl --cursor='{self._cursor}' --output=json --all --quiet "
            f"--identifier=modrack {options}"
        )
        entries = [json.loads(line) for line in lines.splitlines()]
        later = [entry for entry in entries if entry["__CURSOR"] != self._cursor]
        return [Entry(int(entry["PRIORITY"]), entry["MESSAGE"]) for entry in later]

    def logged(self, text: str, options: str = "") -> Entry:
        """Waits for an entry that contains `text`, and returns the first."""
        found: list[Entry] = []

        def search() -> bool:
            found.extend(entry for entry in self.journal(options) if text in entry.message)
            return bool(found)

        wait_for(search, what=f"{text!r} in the journal")
        return found[0]

    def register(self) -> int:
        """Reads register 7 with Modbus TCP, from port 502."""
        request = r"\0\1\0\0\0\6\1\3\0\7\0\1"
        reply = self.pc.output(
            f"bash -c 'exec 3<>/dev/tcp/127.0.0.1/502; printf \"{request}\" >&3; head -c 11 <&3'"
            " | od -An -tx1"
        )
        return int.from_bytes(bytes.fromhex(reply)[9:])


@pytest.fixture(scope="module")
def pc() -> Iterator[Pc]:
    with start_pc() as pc:
        yield pc


@pytest.fixture(scope="module")
def newer(pc: Pc, package: Path, tmp_path_factory: pytest.TempPathFactory) -> str:
    """The path in the PC of the same package with a higher version.

    It is not compressed, because the emulated processor takes long to unpack xz.
    """
    tree = tmp_path_factory.mktemp("newer") / "tree"
    subprocess.run(["dpkg-deb", "--raw-extract", package, tree], check=True)
    control = tree / "DEBIAN/control"
    control.write_text(re.sub(r"(?m)^Version: .*", r"\g<0>+1", control.read_text()))
    subprocess.run(["dpkg-deb", "--root-owner-group", "-Znone", "--build", tree], check=True)
    return pc.share(tree.with_suffix(".deb"))


@pytest.fixture(scope="module")
def first_status(pc: Pc, package: Path) -> str:
    """Installs the package, and returns the unit's properties straight afterwards."""
    pc.output(f"dpkg --install {pc.share(package)}")
    return pc.output("systemctl show modrack")


@pytest.fixture(scope="module")
def installed(pc: Pc, first_status: str) -> Service:
    return Service(pc)


@pytest.fixture
def service(installed: Service) -> Service:
    """The service, whose journal starts with this test."""
    installed.forget_journal()
    return installed


def test_an_installation_starts_and_enables_the_service(first_status: str) -> None:
    expected = {
        "ActiveState=active",
        "UnitFileState=enabled",
        "StatusText=Running; modules: 0",
        "NRestarts=0",
        "WatchdogUSec=30s",
    }
    assert expected <= set(first_status.splitlines())


def test_a_start_returns_when_the_rack_is_ready_even_with_a_device_missing(
    pc: Pc, service: Service
) -> None:
    service.restart(PLANT + MISSING_DEVICE)
    assert pc.output("curl --silent http://127.0.0.1:9502/readyz") == "ready"
    assert service.show("StatusText") == "Running; modules: 1"


def test_the_unit_allows_port_502_and_serial_ports_without_root(pc: Pc, service: Service) -> None:
    service.restart(PLANT + MISSING_DEVICE.replace("absent", "ttyS0"))
    assert pc.output(f"ps -o user= -p {service.show('MainPID')}") == "modrack"
    pc.output("modrack write plant 7 502")
    assert service.register() == 502
    port_is_up = 'modrack_port_up{module="plant",port="meter"} 1'
    wait_for(lambda: port_is_up in pc.output("curl --silent http://127.0.0.1:9502/metrics"))


def test_port_502_without_the_capability_gets_remedies_that_work(pc: Pc, service: Service) -> None:
    link = """
[modules.linked]
model = "mvi56-mcm"
backplane = { link = "modbus-tcp", listen = "127.0.0.1:503" }
"""
    remedy = "AmbientCapabilities=CAP_NET_BIND_SERVICE"
    service.restart(PLANT + link, "AmbientCapabilities=")
    assert remedy in service.logged("scada").message
    assert remedy in service.logged("127.0.0.1:503").message
    assert remedy in pc.output("modrack status plant")
    pc.put(PLANT.replace(":502", ":504"), CONFIG)
    assert remedy in pc.run("modrack reload").output

    # The unit's own setting is the first remedy, which the other tests use. This is the second.
    setcap = pc.share(Path("/sbin/setcap"))
    pc.output(f"cp /usr/bin/modrack /opt/modrack; {setcap} cap_net_bind_service=ep /opt/modrack")
    pc.put(PLANT, CONFIG)
    pc.output(
        "systemctl stop modrack; systemd-run --unit=by-hand --uid=modrack --service-type=notify "
        f"/opt/modrack run --config {CONFIG} --state-dir {STATE}"
    )
    try:
        pc.output("modrack write plant 7 503")
        assert service.register() == 503
    finally:
        pc.output("systemctl stop by-hand")


def test_https_works_within_the_units_restrictions(
    pc: Pc, service: Service, tmp_path: Path
) -> None:
    """The cryptography library must not need a system call that the unit forbids."""
    openssl = (
        "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -noenc -subj /CN=localhost "
        "-addext subjectAltName=DNS:localhost -addext basicConstraints=CA:FALSE "
        "-keyout admin.key -out admin.crt"
    )
    subprocess.run(openssl.split(), cwd=tmp_path, check=True, capture_output=True)
    for name in ("admin.crt", "admin.key"):
        pc.output(f"install -m 640 -g modrack {pc.share(tmp_path / name)} /etc/modrack/")
    tls = '[rack]\ntls = { cert = "admin.crt", key = "admin.key" }'
    service.restart(PLANT.replace("[rack]", tls))
    # The PC's clock can be a little behind, and the certificate is then not valid yet.
    curl = "curl -sS --cacert /etc/modrack/admin.crt https://localhost:9502/readyz"
    wait_for(lambda: pc.run(curl).output.strip(), "ready")


def test_a_reload_applies_a_good_file_and_fails_for_a_bad_one(pc: Pc, service: Service) -> None:
    service.ensure_running()
    process = service.show("MainPID")
    pc.put(PLANT + '[modules.second]\nmodel = "mvi71-mcm"\n', CONFIG)
    pc.output("systemctl reload modrack")
    wait_for(lambda: service.show("StatusText"), "Running; modules: 2")

    pc.put(PLANT.replace("mvi56-mcm", "unheard-of"), CONFIG)
    assert pc.run("systemctl reload modrack").status != 0
    wait_for(lambda: "modules: 2; on the last good configuration" in service.show("StatusText"))
    assert service.logged("unheard-of", "--priority=err").priority == ERROR
    wait_for(lambda: service.show("ActiveState"), "active")
    assert service.show("MainPID") == process


def test_the_watchdog_is_fed_and_replaces_a_frozen_rack(pc: Pc, service: Service) -> None:
    service.restart(settings="WatchdogSec=9s")
    feeds = set()

    def count_feeds() -> int:
        feeds.add(service.show("WatchdogTimestampMonotonic"))
        return len(feeds)

    wait_for(lambda: count_feeds() >= 3, what="three feeds", interval=1)
    assert service.show("NRestarts") == "0"
    frozen = service.show("MainPID")
    pc.output(f"kill -STOP {frozen}")
    wait_for(lambda: service.show("MainPID") not in ("0", frozen), what="a new process", interval=1)
    wait_for(lambda: service.show("ActiveState"), "active")
    assert "Watchdog timeout" in pc.output("journalctl --unit=modrack --priority=err")
    pc.output("modrack write plant 7 9")
    assert service.register() == 9


@pytest.mark.parametrize("log_format", ["text", "json"])
def test_the_journal_has_priorities(service: Service, log_format: str) -> None:
    settings = "Environment=MODRACK_LOG_FORMAT=json" if log_format == "json" else ""
    service.restart(PLANT + MISSING_DEVICE, settings)
    running = service.logged("the rack is running")
    warning = service.logged("meter", "--priority=warning")
    assert (running.priority, warning.priority) == (INFO, WARNING)
    assert running not in service.journal("--priority=warning")
    if log_format == "json":
        assert json.loads(warning.message)["level"] == "WARN"
    else:
        assert not [entry for entry in service.journal() if re.search(r"\d\d:\d\d:", entry.message)]
        assert warning.message.lstrip().startswith("WARN ")


def test_every_line_of_a_fatal_error_is_an_error_in_the_journal(pc: Pc, service: Service) -> None:
    pc.put("[modules.a]\nmodel = 'one'\n[modules.b]\nmodel = 'two'\n", "/etc/modrack/bad.toml")
    command = "/usr/bin/modrack run --config /etc/modrack/bad.toml --state-dir /tmp/state"
    assert (
        pc.run(f"systemd-run --unit=bad-file --wait --property=PrivateTmp=yes {command}").status
        == 1
    )
    service.logged('"two"')
    entries = service.journal("--unit=bad-file")
    assert len(entries) >= 2
    assert {entry.priority for entry in entries} == {ERROR}


@pytest.mark.parametrize("name", ["marker", "store/db"])
def test_a_file_that_root_left_is_named_with_a_remedy_that_works(
    pc: Pc, service: Service, name: str
) -> None:
    service.ensure_running()
    pc.output(f"modrack write plant 7 {len(name)}; systemctl stop modrack")
    pc.output(f"chown root: {STATE}/{name}")
    assert pc.run("systemctl start modrack").status != 0
    entry = service.logged(f"{STATE}/{name} belongs to root", "--unit=modrack --priority=warning")
    assert entry.priority == ERROR
    [remedy] = re.findall("`(.*?)`", entry.message)
    assert remedy == f"chown -R modrack {STATE}"
    pc.output(f"systemctl stop modrack; {remedy}; systemctl start modrack")
    assert service.register() == len(name)


def test_a_run_as_root_warns_of_what_it_may_leave(pc: Pc, service: Service) -> None:
    service.ensure_running()
    pc.output(
        "systemctl stop modrack; systemd-run --unit=as-root --service-type=notify "
        f"/usr/bin/modrack run --config {CONFIG} --state-dir {STATE}; systemctl stop as-root"
    )
    entry = service.logged("runs as root, but the state folder belongs to modrack")
    assert entry.priority == WARNING
    pc.output(re.findall("`(.*?)`", entry.message)[0])


def test_an_upgrade_and_needrestart_leave_a_running_rack_alone(
    pc: Pc, service: Service, newer: str
) -> None:
    service.ensure_running()
    process = service.show("MainPID")
    assert "keeps running its old version" in pc.output(f"dpkg --install {newer}")
    assert pc.output(f"readlink /proc/{process}/exe").endswith("(deleted)")
    assert pc.output(f"cat {CONFIG}") == PLANT.rstrip()
    needrestart = "needrestart -l -r a -u NeedRestart::UI::stdio"
    assert "modrack.service" in pc.output(needrestart)
    assert service.show("MainPID") == process

    # Without the package's rule, the same command does restart the rack.
    pc.output(f"mv {NEEDRESTART_RULE} /tmp/rule; {needrestart}; mv /tmp/rule {NEEDRESTART_RULE}")
    assert service.show("MainPID") != process


def test_an_upgrade_leaves_a_stopped_rack_stopped(pc: Pc, service: Service, newer: str) -> None:
    service.ensure_running()
    pc.output("systemctl stop modrack")
    assert "stays stopped" in pc.output(f"dpkg --install {newer}")
    assert (service.show("ActiveState"), service.show("UnitFileState")) == ("inactive", "enabled")


def test_removal_and_purge_keep_the_registers(pc: Pc, service: Service, newer: str) -> None:
    service.ensure_running()
    pc.output("modrack write plant 7 1234; dpkg --remove modrack")
    assert pc.run("pgrep --exact modrack").status == 1
    pc.output(f"test -e {CONFIG}; test -e {STATE}/admin.token")
    pc.output(f"dpkg --install {newer}")
    assert service.register() == 1234

    assert "saved registers are kept" in pc.output("dpkg --purge modrack")
    assert pc.run("pgrep --exact modrack").status == 1
    assert pc.output(f"ls {STATE}").split() == ["lock", "marker", "store"]
    left = "find /etc /run -maxdepth 4 -name 'modrack.*' -o -name rack.toml"
    assert pc.output(f"{left} | sed '\\|^/run/systemd|d'") == ""
    pc.output(f"dpkg --install {newer}")
    service.restart()
    assert service.register() == 1234
