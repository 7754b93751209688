"""Speeds, formats, errors and names on Linux's 8250 and ftdi_sio drivers."""

import json
from collections.abc import Callable

import pytest

from emulator.lines import Adapter, Line, trace, uart
from emulator.machine import Pc, wait_for
from harness.bench import Bench
from harness.data import ok, registers
from harness.device import HOLDING_REGISTERS
from harness.rack import Table
from serial_rack import READ, PcRack, client_on, device_on, master, mcm, signals, slave

PARAMETERS = ("serial_update_parameters", "usb_serial_set_baud", "usb_serial_set_data")


def test_the_hardware_gets_the_settings_and_both_roles_work(
    bench: Bench, pc: Pc, modrack: str, line: Line
) -> None:
    is_usb = isinstance(line, Adapter)
    rate = 250_000 if is_usb else 4800
    with Bench(bench.folder) as first, trace(pc, *PARAMETERS) as events:
        device_on(first, line)
        port = master(line, baud=rate, parity="odd", stop_bits=2)
        rack = PcRack(bench, pc, modrack, {"m": mcm(port)})
        rack.wait_for_replies()
        assert rack.get("m/registers?count=2")["values"] == HOLDING_REGISTERS[:2]
        if is_usb:
            assert [event for event in events() if "baud" in event][-1].endswith("250000")
            assert [event for event in events() if "data" in event][-1].endswith(
                "O, data bits 8, stop bits 2"
            )
        else:
            assert events()[-1].endswith("baudrate=4800 parity='O' data=8 stop=2")
        name = "ftdi_sio" if is_usb else "serial"
        shown = rack.command("status m 1")
        assert f"driver: {name}, running at {rate} baud; RTS is not switched" in shown
        assert "line errors: break 0, framing error 0, overrun 0, parity error 0" in shown
        rack.reload({"m": mcm(slave(line))})
    rack.wait_until_up()
    client = client_on(bench, line)
    ok(client.write_registers(5, [0xFFFF, 0x00FF]))
    assert registers(client, 5, 2) == [0xFFFF, 0x00FF]
    assert rack.faults() == {}


def test_mark_parity_reaches_a_uart_and_is_cleared_after(
    bench: Bench, pc: Pc, modrack: str
) -> None:
    line = uart(pc, "pci")
    rack = PcRack(bench, pc, modrack, {})
    for parity, line_control in [("mark", 0x2B), ("space", 0x3B), ("even", 0x1B)]:
        with trace(pc, "serial_write") as events:
            rack.reload({"m": mcm(slave(line, parity=parity))})
            rack.wait_until_up()
        assert [e for e in events() if "addr 0x03" in e][-1].endswith(f"{line_control:#04x}")


def test_a_setting_that_the_hardware_lacks_fails_with_both_numbers(
    bench: Bench, pc: Pc, modrack: str, line: Line
) -> None:
    cases: list[tuple[Table, str]] = [
        ({"baud": 76800}, "cannot do 76800 baud; it would run at 57600 baud"),
        ({"baud": 230400}, "cannot do 230400 baud; it would run at "),
    ]
    if isinstance(line, Adapter):
        cases = [
            ({"baud": 110}, "cannot do 110 baud; it would run at 275 baud"),
            ({"baud": 6_000_000}, "cannot do 6000000 baud; it would run at 9600 baud"),
            ({"data_bits": 5}, "5 data bits, even parity, 1 stop bit; its driver set"),
            ({"data_bits": 6}, "6 data bits, even parity, 1 stop bit; its driver set"),
        ]
    rack = PcRack(bench, pc, modrack, {})
    for settings, problem in cases:
        with signals(line) as seen:
            rack.reload({"m": mcm(master(line, rs485=True, **settings))})
            rack.wait_for_problem(problem)
            rack.wait_for_faults("open_failed", 5)
            assert seen() == "<>", "the port sends nothing, and its tries do not pulse RTS"
    rack.reload({"m": mcm(slave(line))})
    rack.wait_until_up()


def test_settings_that_stty_changes_are_set_again(
    bench: Bench, pc: Pc, modrack: str, line: Line
) -> None:
    rack = PcRack(bench, pc, modrack, {"m": mcm(slave(line, baud=9600))})
    rack.wait_until_up()
    before = pc.output(f"stty -g -F {line.device}")
    pc.output(f"stty -F {line.device} 1200 icanon crtscts")
    wait_for(rack.faults, {"other_program": 1}, "the faults")
    assert pc.output(f"stty -g -F {line.device}") == before
    assert registers(client_on(bench, line), 0) == [0]
    assert "the speed had been changed to 1200 baud" in rack.log()


def test_a_break_is_counted_and_is_not_stored_as_text(bench: Bench, pc: Pc, modrack: str) -> None:
    # The FTDI driver does not count the emulated adapter's breaks.
    line = uart(pc, "isa0")
    port = {"role": "text", "serial": line.device, "xon_xoff": False}
    module: Table = {"model": "esi-062-10", "messages": {"1": "2A2"}, "ports": {"1": port}}
    rack = PcRack(bench, pc, modrack, {"m": module})
    rack.wait_until_up()
    with line.connect() as far_end:
        far_end.sendall(b"A")
        wait_for(lambda: rack.port()["text"]["waiting"], 1, "characters waiting")
        line.send_break()
        wait_for(lambda: rack.port()["driver"]["errors"]["break"], 1, "breaks")
        far_end.sendall(b"\xff\0B")
        wait_for(lambda: rack.port()["text"]["waiting"], 4, "characters waiting")
    rack.command("run-message m 1 read 1 0")
    assert rack.get("m/registers?count=2")["values"] == [0x41FF, 0x0042]
    assert rack.faults() == {"break": 1}


def test_the_drivers_counts_change_the_advice(bench: Bench, pc: Pc, modrack: str) -> None:
    line = uart(pc, "isa0")
    rack = PcRack(bench, pc, modrack, {"m": mcm(slave(line))})
    rack.wait_until_up()

    def advice_after_noise() -> str:
        line.send_break()
        far_end.sendall(b"\x55")
        advice = {fault["cause"]: fault["advice"] for fault in rack.port()["faults"]}
        return str(advice.get("noise")).split(";")[0]

    with line.connect() as far_end:
        wait_for(advice_after_noise, "the driver counts breaks", "the advice for noise")


def test_a_guard_band_takes_frames_that_an_adapter_delivers_in_bursts(
    bench: Bench, pc: Pc, modrack: str, adapter: Callable[[str], Adapter]
) -> None:
    line = adapter("A1")
    latency = f"/sys/class/tty/{line.plug(1).removeprefix('/dev/')}/device/latency_timer"
    pc.output(f"echo 16 >{latency}")
    rack = PcRack(bench, pc, modrack, {"m": mcm(slave(line, baud=115200, guard_band=True))})
    rack.wait_until_up()
    assert pc.output(f"cat {latency}") == "1"
    client = client_on(bench, line)
    # The adapter passes on at most 62 bytes in a packet.
    for value in range(20):
        ok(client.write_registers(0, [value] * 120))
    assert (registers(client, 119), rack.faults()) == ([19], {})
    rack.stop()
    assert pc.output(f"cat {latency}") == "16"


def test_adapters_that_come_back_in_swapped_order_keep_their_lines(
    bench: Bench, pc: Pc, modrack: str, adapter: Callable[[str], Adapter]
) -> None:
    lines = {"a": adapter("A1"), "b": adapter("B2")}
    units = {"a": 1, "b": 2}
    names = [lines["a"].plug(1), lines["b"].plug(2)]
    devices = {module: device_on(bench, line) for module, line in lines.items()}
    ports = {m: master(lines[m], commands=[{**READ, "unit": units[m]}]) for m in lines}
    rack = PcRack(bench, pc, modrack, {module: mcm(port) for module, port in ports.items()})
    for module, line in lines.items():
        rack.wait_for_replies(module=module)
        line.unplug()
        rack.wait_until_up(module, up=False)
    assert [lines["b"].plug(1), lines["a"].plug(2)] == names
    for module, device in devices.items():
        rack.wait_for_replies(module=module)
        assert set(device.requests()) == {(units[module], 3)}


@pytest.mark.parametrize("user", ["root", "daemon"])
def test_ports_lists_names_drivers_and_holders_and_opens_nothing(
    bench: Bench, pc: Pc, modrack: str, adapter: Callable[[str], Adapter], user: str
) -> None:
    line = adapter("A1")
    name = line.plug(3)
    rack = PcRack(bench, pc, modrack, {"m": mcm(slave(line, rs485=True))})
    rack.wait_until_up()
    other = pc.output("sleep 1000 </dev/ttyS1 >/dev/null 2>&1 & echo $!")
    bench.callback(pc.output, f"kill {other}")
    command = f"runuser -u {user} -- {modrack} ports"
    with signals(line) as usb, signals(uart(pc, "isa0")) as uarts:
        ports = {port["path"]: port for port in json.loads(pc.output(f"{command} --json"))["ports"]}
        shown = pc.output(command)
        assert usb() + uarts() == ""
    assert list(ports) == ["/dev/ttyS0", "/dev/ttyS1", "/dev/ttyS2", "/dev/ttyS4", name]
    by_id, by_path = ports[name]["stable_names"]
    assert (by_id, by_path.split("-")[:2]) == (line.device, ["/dev/serial/by", "path/pci"])
    assert (ports[name]["driver"], ports[name]["serial_number"]) == ("ftdi_sio", "A1")
    assert f"held by  modrack (process {rack.pid}), which has locked it" in shown
    assert (f"held by  sleep (process {other})" in shown) == (user == "root")
    assert ("may not open it" in shown) == (user != "root")


def test_a_name_without_hardware_is_down_and_a_virtual_port_runs(
    bench: Bench, pc: Pc, modrack: str
) -> None:
    # A virtual terminal's driver ignores the speed and the format, as a USB gadget's does.
    pc.output("chmod 666 /dev/tty9")
    ports = {"m": "/dev/ttyS3", "virtual": "/dev/tty9"}
    modules = {name: mcm({"role": "slave", "serial": path}) for name, path in ports.items()}
    rack = PcRack(bench, pc, modrack, modules)
    rack.wait_for_problem("no serial hardware answers")
    rack.wait_until_up("virtual")
    assert "the driver ignores such settings" in rack.get("virtual")["problems"][0]
