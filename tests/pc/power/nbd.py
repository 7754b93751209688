"""Serves a disk to QEMU with NBD, the network block device protocol, on a Unix socket."""

import socket
import struct

from .disk import Disk, Flush, Write

FIXED_NEWSTYLE = 1
OPTION_EXPORT_NAME = 1
OPTION_REPLY_MAGIC = 0x3E889045565A9
OPTION_UNSUPPORTED = 0x80000001
# The server offers nothing but flushes, so QEMU turns every other request into reads and writes.
HAS_FLAGS, SEND_FLUSH = 1, 4
REQUEST = struct.Struct(">IHHQQI")
REQUEST_MAGIC, REPLY_MAGIC = 0x25609513, 0x67446698
READ, WRITE, FLUSH = 0, 1, 3


def serve(connection: socket.socket, disk: Disk) -> None:
    """Answers one client until the power is cut. Raises ConnectionError if the client leaves."""

    def receive(length: int) -> bytes:
        data = connection.recv(length, socket.MSG_WAITALL) if length else b""
        if len(data) < length:
            raise ConnectionError("QEMU has closed the disk")
        return data

    connection.sendall(b"NBDMAGICIHAVEOPT" + struct.pack(">H", FIXED_NEWSTYLE))
    receive(4)
    while True:
        _, option, length = struct.unpack(">QII", receive(16))
        receive(length)
        if option == OPTION_EXPORT_NAME:
            break
        connection.sendall(struct.pack(">QIII", OPTION_REPLY_MAGIC, option, OPTION_UNSUPPORTED, 0))
    connection.sendall(struct.pack(">QH124x", disk.size, HAS_FLAGS | SEND_FLUSH))

    while True:
        magic, _, command, handle, offset, length = REQUEST.unpack(receive(REQUEST.size))
        assert magic == REQUEST_MAGIC
        assert command in (READ, WRITE, FLUSH), f"NBD command {command}"
        assert offset + length <= disk.size
        data = b""
        if command == READ:
            data = disk.read(offset, length)
        elif not disk.take(Write(offset, receive(length)) if command == WRITE else Flush()):
            return
        connection.sendall(struct.pack(">IIQ", REPLY_MAGIC, 0, handle) + data)
