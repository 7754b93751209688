"""Checks the emulated PC itself, so that a fault in it is not taken for one in modrack."""

from collections.abc import Callable

import pytest

from emulator.lines import UARTS, Adapter, Line, trace, uart
from emulator.machine import Pc, Result


def carries_bytes_both_ways(line: Line) -> None:
    with line.connect() as far_end, far_end.makefile("rb") as received:
        result = line.pc.start(
            f"exec 3<>{line.device}; stty raw -echo 19200 <&3; printf ping >&3; head -c 4 <&3"
        )
        assert received.read(4) == b"ping"
        far_end.sendall(b"pong")
        assert result() == Result(0, "pong")


def test_a_command_gives_its_status_and_output(pc: Pc) -> None:
    pc.put("one\n", "/tmp/a file")
    assert pc.run("cat '/tmp/a file'; echo two >&2; exit 3") == Result(3, "one\ntwo\n")


def test_the_pc_has_no_network(pc: Pc) -> None:
    assert pc.output("ls /sys/class/net") == "lo"


@pytest.mark.parametrize("name", UARTS)
def test_a_uart_carries_bytes_and_is_traced(pc: Pc, name: str) -> None:
    with trace(pc) as events:
        carries_bytes_both_ways(uart(pc, name))
    assert "serial_update_parameters baudrate=19200 parity='N' data=8 stop=1" in events()
    assert f"serial_write write addr 0x00 val {ord('p'):#04x}" in events()


def test_an_adapter_works_in_another_usb_port(adapter: Callable[[str], Adapter]) -> None:
    one = adapter("A1")
    for port in (1, 8):
        assert one.plug(port).startswith("/dev/ttyUSB")
        carries_bytes_both_ways(one)
        one.unplug()
