"""Speaks QMP, the protocol that controls a running QEMU."""

import json
import socket
from typing import Any


class Qmp:
    """Sends one command at a time, and keeps the events that arrive meanwhile."""

    def __init__(self, connection: socket.socket) -> None:
        self._connection = connection
        self._lines = connection.makefile("rb")
        self._events: list[dict[str, Any]] = []
        assert "QMP" in self._receive()
        self("qmp_capabilities")

    def __call__(self, command: str, arguments: dict[str, object] | None = None) -> Any:
        """Runs a command that must succeed, and returns its result."""
        message = {"execute": command, "arguments": arguments or {}}
        self._connection.sendall(json.dumps(message).encode() + b"\n")
        while "event" in (reply := self._receive()):
            self._events.append(reply)
        assert "return" in reply, f"{command}: {reply}"
        return reply["return"]

    def wait_for_event(self, name: str, **data: object) -> None:
        """Waits for an event that has these values, and then forgets that event."""
        while True:
            for event in self._events:
                if event["event"] == name and data.items() <= event.get("data", {}).items():
                    self._events.remove(event)
                    return
            self._events.append(self._receive())

    def close(self) -> None:
        self._lines.close()

    def _receive(self) -> dict[str, Any]:
        line = self._lines.readline()
        if not line:
            raise ConnectionError("QEMU has exited")
        message: dict[str, Any] = json.loads(line)
        return message
