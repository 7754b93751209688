"""Runs a rack on the PC's serial lines, and joins those lines to programs on the host."""

import itertools
import json
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from emulator.lines import Adapter, Line, trace
from emulator.machine import Pc, wait_for
from harness.bench import HOST, Bench
from harness.device import Device
from harness.link import Client, Link
from harness.rack import Table, toml

READ: Table = {"unit": 1, "function": 3, "address": 0, "count": 2, "db": 0, "every": "100ms"}

_rack_numbers = itertools.count(1)


def master(line: Line, **settings: object) -> Table:
    """A master port that polls unit 1. Its timeout allows for a busy host."""
    port = {"role": "master", "serial": line.device, "response_timeout": "20s", "commands": [READ]}
    return port | settings


def slave(line: Line, **settings: object) -> Table:
    return {"role": "slave", "serial": line.device} | settings


def mcm(port: Table) -> Table:
    return {"model": "mvi56-mcm", "ports": {"1": port}}


class PcRack:
    """A rack in the PC. It runs as a user whose only privilege is the group of serial devices."""

    def __init__(self, bench: Bench, pc: Pc, modrack: str, modules: Mapping[str, Table]) -> None:
        number = next(_rack_numbers)
        self.pc = pc
        self.modrack = modrack
        self.unit = f"rack{number}"
        self.address = f"{HOST}:{9600 + number}"
        self._write(modules)
        run = f"{modrack} run --config /tmp/{self.unit}.toml --state-dir /var/lib/{self.unit}"
        user = f"--uid nobody -p SupplementaryGroups=dialout -p StateDirectory={self.unit}"
        unit = f"--unit {self.unit} -p Type=notify -p StandardOutput=file:/tmp/{self.unit}.log"
        start = f"systemd-run --quiet --collect {unit} {user} {run}"
        self.pid = pc.output(f"{start}; systemctl show --value -p MainPID {self.unit}")
        bench.callback(self.stop)

    def _write(self, modules: Mapping[str, Table]) -> None:
        rack = {"listen": self.address, "watch": False}
        self.pc.put(f"rack = {toml(rack)}\nmodules = {toml(modules)}\n", f"/tmp/{self.unit}.toml")

    def reload(self, modules: Mapping[str, Table]) -> None:
        self._write(modules)
        self.command("reload")

    def stop(self) -> None:
        self.pc.run(f"systemctl stop {self.unit}")
        assert "panicked" not in self.log()

    def log(self) -> str:
        return self.pc.output(f"cat /tmp/{self.unit}.log")

    def command(self, arguments: str) -> str:
        """Runs a subcommand against this rack, and returns what it prints."""
        token = f"/var/lib/{self.unit}/admin.token"
        variables = f"MODRACK_URL=http://{self.address} MODRACK_TOKEN_FILE={token}"
        return self.pc.output(f"{variables} {self.modrack} {arguments}")

    def get(self, path: str) -> Any:
        return json.loads(self.pc.output(f"curl -sSf http://{self.address}/api/v1/modules/{path}"))

    def port(self, module: str = "m") -> Any:
        """Returns the status of the module's port 1."""
        return self.get(f"{module}/ports/1")

    def faults(self, module: str = "m") -> dict[str, int]:
        return {fault["cause"]: fault["count"] for fault in self.port(module)["faults"]}

    def wait_until_up(self, module: str = "m", up: bool = True) -> None:
        wait_for(lambda: self.port(module)["up"], up, f"port 1 of {module} is up")

    def wait_for_problem(self, text: str, module: str = "m") -> None:
        def problem() -> str:
            problem = str(self.port(module)["problem"])
            return text if text in problem else problem

        wait_for(problem, text, f"the problem of {module}")

    def wait_for_replies(self, count: int = 2, module: str = "m") -> None:
        """Waits until the port has received this many more replies."""
        wanted = self.port(module)["counters"]["responses"] + count
        wait_for(lambda: self.port(module)["counters"]["responses"] >= wanted, True, "replies")

    def wait_for_faults(self, cause: str, count: int) -> None:
        """Waits until the port has had this many more faults."""
        wanted = self.faults().get(cause, 0) + count
        wait_for(lambda: self.faults().get(cause, 0) >= wanted, True, f"{cause} faults")


def _bridge(bench: Bench, line: Line, tcp_end: str, ready: str) -> None:
    log = bench.path("bridge.log")
    ends = [f"UNIX-CONNECT:{line.pc.folder / line.name}", tcp_end]
    command = ["socat", "-d", "-d", "-lf", str(log), *ends]
    bench.spawn("socat", [*command], lambda: log.exists() and ready in log.read_text())


def device_on(bench: Bench, line: Line) -> Device:
    """Puts pymodbus on the line as a slave."""
    link = Link(bench, "rtu-socket")
    device = Device(link)
    _bridge(bench, line, f"TCP:{link.near_end}", "starting data transfer")
    return device


def client_on(bench: Bench, line: Line) -> Client:
    """Puts pymodbus on the line as a master."""
    link = Link(bench, "rtu-socket")
    _bridge(bench, line, f"TCP-LISTEN:{link.far_end},bind={HOST},reuseaddr", "listening on")
    return link.client()


@contextmanager
def signals(line: Line) -> Iterator[Callable[[], str]]:
    """Records what reaches the line's hardware. Gives a function that returns it as text, with `<`
    where RTS goes on, `>` where it goes off, and `d` for each byte that is sent."""
    if not isinstance(line, Adapter):
        with trace(line.pc, "serial_write") as events:
            yield lambda: _changes_only(_uart_signals(events()))
        return
    # QEMU does not trace an adapter's data, but the kernel's USB monitor does.
    monitor = "/sys/kernel/debug/usb/usbmon/0u"
    start = f"exec 3<{monitor}; cat <&3 >/tmp/usb 2>&1 & echo $!"
    pid = line.pc.output(f"modprobe usbmon; : >/tmp/usb; {start}")
    try:
        yield lambda: _changes_only(_usb_signals(line.pc.output("cat /tmp/usb").splitlines()))
    finally:
        line.pc.output(f"kill {pid}")


def _uart_signals(events: list[str]) -> Iterator[str]:
    """Register 0 takes the data, unless bit 7 of register 3 is set. RTS is bit 1 of register 4."""
    sets_divisor = False
    for event in events:
        register, value = (int(number, 16) for number in re.findall(r"0x(\w+)", event))
        if register == 3:
            sets_divisor = bool(value & 0x80)
        elif register == 4:
            yield "<" if value & 2 else ">"
        elif register == 0 and not sets_divisor:
            yield "d"


def _usb_signals(events: list[str]) -> Iterator[str]:
    """FTDI's request 1 sets RTS to bit 1 of its value, if bit 9 is set."""
    for event in events:
        if modem := re.search(r" S Co:\S+ s 40 01 (\w{4}) ", event):
            value = int(modem[1], 16)
            if value & 0x200:
                yield "<" if value & 2 else ">"
        elif data := re.search(r" S Bo:\S+ \S+ (\d+) ", event):
            yield "d" * int(data[1])


def _changes_only(events: Iterator[str]) -> str:
    return re.sub(r"([<>])\1+", r"\1", "".join(events)).lstrip(">")


@contextmanager
def strace(rack: PcRack, line: Line, options: str) -> Iterator[Callable[[], str]]:
    """Attaches strace to the rack's calls on one device. Gives a function that returns its log."""
    only = f"-P $(readlink -f {line.device})"
    start = f"strace -f -ttt {only} {options} -o /tmp/calls -p {rack.pid} >/tmp/strace 2>&1 &"
    attached = "until grep -q attached /tmp/strace; do sleep 0.1; done"
    pid = rack.pc.output(f": >/tmp/strace; {start} {attached}; echo $!")
    try:
        yield lambda: rack.pc.output("cat /tmp/calls")
    finally:
        rack.pc.output(f"kill -9 {pid}")
