"""Gives the far ends of the PC's serial lines, and traces what the driver does to a UART."""

import itertools
import socket
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from .machine import Pc

# The PC's name for each built-in line. Linux's 8250 driver runs them all.
UARTS = {"isa0": "/dev/ttyS0", "isa1": "/dev/ttyS1", "isa2": "/dev/ttyS2", "pci": "/dev/ttyS4"}
UART_EVENTS = ("serial_update_parameters", "serial_write")

_adapter_numbers = itertools.count(1)


class Line:
    """A serial line. `device` is its path in the PC."""

    def __init__(self, pc: Pc, name: str, device: str) -> None:
        self.pc = pc
        self.name = name
        self.device = device

    def connect(self) -> socket.socket:
        """Returns the far end. There is one at a time, and without one the PC's bytes are lost."""
        return self.pc.connect(self.name)

    def send_break(self) -> None:
        self.pc.qmp("chardev-send-break", {"id": self.name})


def uart(pc: Pc, name: str) -> Line:
    """Returns one of the built-in lines in UARTS."""
    return Line(pc, name, UARTS[name])


class Adapter(Line):
    """An FT232 USB adapter. Its far end stays connected while it is unplugged."""

    def __init__(self, pc: Pc, serial_number: str) -> None:
        device = f"/dev/serial/by-id/usb-QEMU_QEMU_USB_SERIAL_{serial_number}-if00-port0"
        super().__init__(pc, f"usb{next(_adapter_numbers)}", device)
        self.serial_number = serial_number
        self.plugged = False
        pc.add_socket(self.name)

    def plug(self, port: int) -> str:
        """Plugs it into a USB port from 1 to 8, and waits for udev. Returns its /dev/ttyUSBn."""
        names = {"id": self.name, "chardev": self.name, "serial": self.serial_number}
        place = {"bus": "usb.0", "port": str(port), "always-plugged": True}
        self.pc.qmp("device_add", {"driver": "usb-serial", **names, **place})
        self.plugged = True
        wait = f"until [ -e {self.device} ]; do sleep 0.2; done"
        return self.pc.output(f"{wait}; udevadm settle; readlink -f {self.device}")

    def unplug(self) -> None:
        """Pulls it out, and waits until udev has removed its name."""
        self.pc.qmp("device_del", {"id": self.name})
        self.pc.qmp.wait_for_event("DEVICE_DELETED", device=self.name)
        self.plugged = False
        self.pc.output(f"while [ -L {self.device} ]; do sleep 0.2; done; udevadm settle")


@contextmanager
def trace(pc: Pc, *events: str) -> Iterator[Callable[[], list[str]]]:
    """Records QEMU's trace events, by default UART_EVENTS. Gives a function that returns them.

    The events do not name the UART, so use only one while they are recorded.
    """
    log = pc.folder / "trace.log"
    start = log.stat().st_size if log.exists() else 0
    end = None

    def switch(enable: bool) -> None:
        for event in events or UART_EVENTS:
            pc.qmp("trace-event-set-state", {"name": event, "enable": enable})

    def lines() -> list[str]:
        # QEMU may be in the middle of the last line.
        return log.read_bytes()[start:end].decode().split("\n")[:-1]

    switch(True)
    try:
        yield lines
    finally:
        switch(False)
        end = log.stat().st_size
