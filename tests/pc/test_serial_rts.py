"""RTS on Linux's 8250 and ftdi_sio drivers, neither of which has RS-485 mode here.

In a recording, `<` is RTS going on, `>` is RTS going off, and `d` is one byte. Linux raises RTS
when a device is opened, so each open shows as `<>`.
"""

import re
from collections.abc import Callable

from emulator.lines import Adapter, Line, uart
from emulator.machine import Pc, wait_for
from harness.bench import Bench
from harness.data import registers
from harness.rack import Table
from serial_rack import PcRack, client_on, device_on, master, mcm, signals, slave, strace


def test_a_master_has_rts_up_only_around_each_whole_frame(
    bench: Bench, pc: Pc, modrack: str, line: Line
) -> None:
    device_on(bench, line)
    port = master(line, rs485=True, baud=1200, rts_on="20ms", rts_off="30ms")
    with signals(line) as seen:
        rack = PcRack(bench, pc, modrack, {"m": mcm(port)})
        rack.wait_for_replies(1)
        with strace(rack, line, "-e trace=write,ioctl") as calls:
            rack.wait_for_replies(4)
            log = calls()
        status = rack.port()
        rack.stop()
        # The stop waits for no read, so it may cut the last one short.
        assert re.fullmatch(r"<>(<d{8}>){5,}(<d*>)?", seen())
    assert (status["driver"]["keying"], status["faults"]) == ("modrack", [])
    assert "because the driver has no RS-485 mode" in status["driver"]["transmitter"]
    # The emulated hardware sends at once, so only the times show that RTS waits for a real line.
    events = re.findall(r"([\d.]+) (?:ioctl\(\d+, )?(TIOCMBIS|write|TIOCMBIC)", log)
    starts = [index for index, (_, call) in enumerate(events[:-2]) if call == "TIOCMBIS"]
    assert len(starts) >= 2
    for start in starts:
        up, data, down = (float(time) for time, _ in events[start : start + 3])
        assert data - up >= 0.020
        assert down - data >= 8 * 11 / 1200 + 0.030


def test_a_slave_and_a_text_port_switch_rts_too(
    bench: Bench, pc: Pc, modrack: str, line: Line
) -> None:
    with Bench(bench.folder) as first, signals(line) as seen:
        rack = PcRack(bench, pc, modrack, {"m": mcm(slave(line, rts=True))})
        rack.wait_until_up()
        assert registers(client_on(first, line), 0) == [0]
        wait_for(seen, "<><ddddddd>", "the signals")
    port = {"role": "text", "serial": line.device, "rs485": True, "baud": 2400}
    module: Table = {"model": "esi-062-10", "messages": {"1": "'TICKET',24X"}, "ports": {"1": port}}
    rack.reload({"text": module})
    rack.wait_until_up("text")
    with signals(line) as seen:
        rack.command("run-message text 1 write 1 0")
        wait_for(seen, f"<{'d' * 30}>", "the signals")


def test_a_second_opener_does_not_leave_rts_up(
    bench: Bench, pc: Pc, modrack: str, line: Line
) -> None:
    owner = PcRack(bench, pc, modrack, {"m": mcm(slave(line, rs485=True))})
    owner.wait_until_up()
    locked = f"modrack (process {owner.pid}) has it locked"
    with signals(line) as seen:
        second = PcRack(bench, pc, modrack, {"m": mcm(master(line))})
        second.wait_for_problem(locked)
        result = pc.run(f"{modrack} import --from {line.device} --model mvi56-mcm")
        assert result.status != 0
        assert locked in result.output
        refused = pc.run(f"runuser -u daemon -g dialout -- stty -F {line.device}")
        assert "busy" in refused.output
        assert seen() == ""
        pc.output(f": <{line.device}")
        wait_for(seen, "<>", "the signals")
    wait_for(owner.faults, {"other_program": 1}, "the faults")
    owner.stop()
    second.wait_until_up()


def test_rts_goes_off_when_the_rack_is_killed_or_stopped_with_it_on(
    bench: Bench, pc: Pc, modrack: str, line: Line
) -> None:
    # An earlier user may have turned off the setting with which Linux drops RTS at a close.
    pc.output(f"stty -F {line.device} -hupcl")
    for signal in ("KILL", "TERM"):
        rack = PcRack(bench, pc, modrack, {})
        with signals(line) as seen:
            rack.reload({"m": mcm(master(line, rts_on="60s"))})
            wait_for(lambda: seen().endswith("><"), True, "RTS is up")
            pc.output(f"kill -{signal} {rack.pid}")
            wait_for(lambda: seen()[-3:], "><>", "the last signals")
        rack.stop()


def test_an_adapter_that_joins_a_busy_line_is_opened_once(
    bench: Bench, pc: Pc, modrack: str, adapter: Callable[[str], Adapter]
) -> None:
    line = adapter("A1")
    rack = PcRack(bench, pc, modrack, {"m": mcm(slave(line, rs485=True))})
    talk = "while echo the traffic of other stations; do sleep 0.1; done"
    ends = [f"UNIX-CONNECT:{pc.folder / line.name}", f"SYSTEM:{talk}"]
    bench.spawn("talker", ["socat", *ends], lambda: True)
    with signals(line) as seen:
        line.plug(1)
        wait_for(lambda: "noise" in rack.faults(), True, "the port hears the line")
        # Linux echoes what the adapter delivers before the open has returned.
        at_first = seen()
        assert at_first.replace("d", "") == "<>"
        rack.wait_for_faults("noise", 2)
        assert seen() == at_first


def test_a_hung_driver_stalls_only_its_own_port(bench: Bench, pc: Pc, modrack: str) -> None:
    hung, healthy = uart(pc, "isa0"), uart(pc, "isa1")
    for line in (hung, healthy):
        device_on(bench, line)
    # The PC has one processor, so both modules share a thread.
    ports = {"m": master(hung, use_cts=True), "other": master(healthy, rts=True)}
    rack = PcRack(bench, pc, modrack, {module: mcm(port) for module, port in ports.items()})
    rack.wait_for_replies()
    with strace(rack, hung, "-e trace=ioctl -e inject=ioctl:delay_enter=1000s") as calls:
        wait_for(lambda: "ioctl" in calls(), True, "a call hangs")
        rack.wait_for_replies(10, "other")
        rack.wait_for_problem("the driver does not answer")
        rack.wait_for_replies(10, "other")
    rack.wait_for_replies()
    assert rack.faults("other") == {}


def test_a_device_with_two_files_still_has_one_user(bench: Bench, pc: Pc, modrack: str) -> None:
    """A container is often given its own file for a device, and a lock is on a file."""
    line = uart(pc, "isa0")
    pc.output(f"cp -a {line.device} /dev/twin")
    bench.callback(pc.output, "rm /dev/twin")
    owner = PcRack(bench, pc, modrack, {"m": mcm(slave(line, rs485=True))})
    owner.wait_until_up()
    with signals(line) as seen:
        second = PcRack(bench, pc, modrack, {"m": mcm(master(line, serial="/dev/twin"))})
        second.wait_for_problem("another program has it locked")
        assert seen() == ""
        as_root = pc.run(f"{modrack} import --from /dev/twin --model mvi56-mcm")
        assert "another program has it locked" in as_root.output
        assert "d" not in seen()
    pc.output(f"kill -KILL {owner.pid}")
    second.wait_until_up()
