"""Talks to a rack over sockets that are already connected, in the PC or on the host."""

import json
import socket
import struct
from http.client import HTTPConnection
from typing import Any

from harness.bench import HOST

from .plant import Range

WRITE_REGISTERS = 16
DEVICE_FAILURE = 4


class Api:
    def __init__(self, connection: socket.socket, token: str) -> None:
        self._http = HTTPConnection(HOST)
        self._http.sock = connection
        # It must never connect by itself, because the host's port 80 is not the rack.
        self._http.auto_open = 0
        self._headers = {"Authorization": f"Bearer {token}"}

    def send(self, method: str, path: str, body: bytes | None = None) -> tuple[int, bytes]:
        self._http.request(method, path, body, self._headers)
        response = self._http.getresponse()
        return response.status, response.read()

    def demand(self, method: str, path: str, body: bytes | None = None) -> bytes:
        """Sends a request that must succeed, and returns the answer."""
        status, answer = self.send(method, path, body)
        assert status == 200, f"{method} {path}: {status} {answer!r}"
        return answer

    def get(self, path: str) -> Any:
        return json.loads(self.demand("GET", f"/api/v1/{path}"))

    def read(self, registers: Range) -> list[int]:
        where = f"start={registers.start}&count={registers.count}"
        words: list[int] = self.get(f"modules/{registers.module}/registers?{where}")["values"]
        return words

    def write(self, registers: Range, version: int) -> bool:
        """Returns False if the rack answers that the save failed or took too long."""
        body = json.dumps({"start": registers.start, "values": registers.words(version)}).encode()
        status, answer = self.send("PUT", f"/api/v1/modules/{registers.module}/registers", body)
        assert status in (200, 503), f"{status} {answer!r}"
        return status == 200


class Modbus:
    def __init__(self, connection: socket.socket) -> None:
        self._connection = connection

    def write(self, registers: Range, version: int) -> bool:
        """Returns False if the rack answers that the save failed or took too long."""
        count = registers.count
        head = struct.pack(">BHH", WRITE_REGISTERS, registers.start, count)
        pdu = head + struct.pack(f">B{count}H", 2 * count, *registers.words(version))
        self._connection.sendall(struct.pack(">HHHB", version, 0, len(pdu) + 1, 1) + pdu)
        transaction, _, length, _ = struct.unpack(">HHHB", self._receive(7))
        reply = self._receive(length - 1)
        assert transaction == version
        assert reply in (head, bytes([0x80 | WRITE_REGISTERS, DEVICE_FAILURE])), reply.hex()
        return reply == head

    def _receive(self, length: int) -> bytes:
        data = b""
        while len(data) < length:
            if not (more := self._connection.recv(length - len(data))):
                raise ConnectionError("the rack has closed the connection")
            data += more
        return data
